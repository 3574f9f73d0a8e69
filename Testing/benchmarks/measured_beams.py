"""The beam models beside measurements and other people's Monte Carlo.

    python Testing/benchmarks/measured_beams.py

The tests hold the same figures.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from beam_phantoms import MACHINE, dose_at, square_field, water_tank
from robust_gamma_plan._modalities.gamma_knife.dose import DoseEngine, Isocentre
from robust_gamma_plan._modalities.gamma_knife.machine import read_machine
from robust_gamma_plan._modalities.gantry.geometry import BeamGeometry, View, stored_density
from robust_gamma_plan._modalities.proton.beam import ProtonBeam
from robust_gamma_plan._modalities.proton.delivery import ProtonDelivery
from support import DATA

# The isocentre's depth and the air gap of each of the Danish centre's plans.
DCPT_MM = {"plan01": (102.5, 0), "plan02": (22.5, 0), "plan06": (43.7, 77)}
CODES = "topas_gy", "shieldhit_gy"
RIPPLE_MM = 1.4  # of the generic machine. Theirs has no such filter


def table(name):
    return np.genfromtxt(DATA / name, delimiter=",", names=True, dtype=None, encoding="ascii")


def crossings(places, profile, level):
    """Where it rises through that share of its maximum, and where it falls through it."""
    above = profile - level * profile.max()
    ends = np.flatnonzero(np.diff(above > 0))[[0, -1]]
    return places[ends] + np.diff(places)[ends] * above[ends] / (above[ends] - above[ends + 1])


def widths(places, profile):
    """The full width at half maximum, and the mean penumbra from 80 to 20 %."""
    half, high, low = (np.ptp(crossings(places, profile, level)) for level in (0.5, 0.8, 0.2))
    return np.array([half, (low - high) / 2])


def perfexion_widths(size_mm, axis):
    """Ours and the measured. The detector stays at the sphere's centre, and the shot moves."""
    rows = table("gk-microdiamond/scans.csv")
    rows = np.sort(rows[(rows["collimator_mm"] == size_mm) & (rows["axis"] == axis)], order="shot_leksell_mm")
    engine, offsets = DoseEngine(read_machine(), 1), rows["shot_leksell_mm"] - 100
    shots = []
    for focus in np.outer(offsets, np.eye(3)["xyz".index(axis)]):
        along = engine.directions @ focus
        shots.append(Isocentre(focus, np.sqrt(80**2 - focus @ focus + along**2) - along))
    rates = engine.sector_rates(shots, np.zeros((1, 3))).reshape(len(shots), *engine.settings_shape)
    ours = rates[..., engine.machine.sizes_mm.index(size_mm)].sum(axis=1)
    return widths(offsets, ours), widths(offsets, rows["current_pa"])


def depth_dose_points():
    """Ours less the measured, beyond the maximum."""
    rows = table("6mv-microdiamond/scans.csv")
    rows = rows[rows["scan"] == "pdd"]
    ours = dose_at(square_field(), np.outer(rows["depth_mm"], (0, 1, 0)))
    return 100 * (ours / ours.max() - rows["reading"] / rows["reading"].max())[rows["depth_mm"] >= 14]


def beside_the_field(scan):
    """Ours over the measured, from 5 mm outside the edge to the scan's end."""
    rows = table("6mv-microdiamond/scans.csv")
    offsets, readings = (rows[rows["scan"] == scan][key] for key in ("offset_mm", "reading"))
    offsets = offsets - crossings(offsets, readings, 0.5).mean()
    ours = dose_at(square_field(isocentre_depth_mm=100), [(x, 100, 0) for x in offsets])
    middle = np.abs(offsets) < 10
    return (ours / ours[middle].mean() / (readings / readings[middle].mean()))[np.abs(offsets) >= 55]


def output_factor(side_mm):
    own, usual = (dose_at(square_field(None, 100, mm), [(0, 100, 0)])[0] for mm in (side_mm, 100))
    return own / usual


def their_energy(mev):
    """The nearest of the generic machine's, moved to that energy's range, and without the ripple filter."""
    energy = MACHINE.energies[round(mev) - 70]
    further_mm = (
        np.interp(mev, *np.transpose([(e.mev, e.range_mm) for e in MACHINE.energies])) - energy.range_mm
    )
    sigmas = np.sqrt(np.maximum(np.square(energy.sigmas_mm) - RIPPLE_MM**2, 0.3))
    heights, centres = energy.heights * (energy.sigmas_mm / sigmas), further_mm + np.array(energy.centres_mm)
    return replace(energy, sigmas_mm=tuple(sigmas), heights=tuple(heights), centres_mm=tuple(centres))


def dcpt_dose(plan, depths_mm, stopping_power):
    """Each spot is shared among its neighbours on a lattice of 2 mm."""
    spots, line = table("dcpt-protons/spots.csv"), np.arange(-64, 65, 2.0)
    spots = spots[spots["plan"] == plan]
    energies_mev, layers = np.unique(spots["energy_mev"], return_inverse=True)
    places, weights = (
        np.array([spots["x_mm"] + 64, spots["y_mm"] + 64]) / 2,
        np.zeros((len(energies_mev), 65, 65)),
    )
    for corner in np.reshape(list(np.ndindex(2, 2)), (4, 2, 1)):
        shares = np.where(corner, places % 1, 1 - places % 1).prod(axis=0)
        np.add.at(weights, (layers, *(places.astype(int) + corner)), shares * spots["gigaprotons"])
    tank, (isocentre_mm, gap_mm) = water_tank(220), DCPT_MM[plan]
    tank.values[:] = stopping_power
    view = View(0, 0, "HFS", np.array([0, isocentre_mm, 0]), 1 / np.sqrt(2000 * 2560))
    energies = tuple(map(their_energy, energies_mev))
    machine = replace(MACHINE, rbe=1, range_shifter_mm=34.3)
    geometry = BeamGeometry(view, line, line, 10, stored_density(tank), 3)
    beam = ProtonBeam(geometry, machine, energies, bool(gap_mm), weights > 0, gap_mm)
    across = np.arange(-8, 9, 4.0)
    points = np.stack(np.meshgrid(across, depths_mm, across, indexing="ij"), axis=-1)
    doses = ProtonDelivery([beam], [weights], 1).dose_at(points.reshape(-1, 3))
    return doses.reshape(points.shape[:3]).mean(axis=(0, 2))


def dcpt_errors(plan, code):
    """Depths before the distal 80 %, and ours over theirs less 1, up to where theirs begins to fall.

    The phantom's stopping power is not given, and differs between the codes. It is set by their range.
    """
    rows = table("dcpt-protons/depth-dose.csv")
    depths, theirs = (rows[rows["plan"] == plan][key] for key in ("depth_mm", code))
    range_mm = crossings(np.append(0, depths), np.append(0, theirs), 0.8)[1]
    in_water_mm = crossings(np.append(0, depths), np.append(0, dcpt_dose(plan, depths, 1)), 0.8)[1]
    ours = dcpt_dose(plan, depths, in_water_mm / range_mm)
    kept = (theirs > 0) & (depths <= depths[theirs >= 0.97 * theirs.max()][-1])
    return range_mm - depths[kept], ours[kept] / theirs[kept] - 1


def dcpt_mean_errors(plan):
    """The same against the mean of the two codes, which differ by 1 % and are both noisy."""
    (before_mm, one), (other_mm, other) = (dcpt_errors(plan, code) for code in CODES)
    return before_mm, (one + np.interp(-before_mm, -other_mm, other)) / 2


if __name__ == "__main__":
    for size in (4, 8, 16):
        print(
            size,
            "mm, FWHM and penumbra less the measured:",
            *(np.subtract(*perfexion_widths(size, a)).round(2) for a in "xyz"),
        )
    print(f"6 MV depth dose: within {np.abs(depth_dose_points()).max():.2f} points")
    print("Output factors:", *(f"{output_factor(mm):.3f}" for mm in (40, 200)))
    for name in ("crossplane", "inplane"):
        print(
            f"Beside the field, {name}: {beside_the_field(name).min():.2f} to "
            f"{beside_the_field(name).max():.2f}"
        )
    for name in DCPT_MM:
        found = {code: dcpt_errors(name, code) for code in CODES} | {"both": dcpt_mean_errors(name)}
        for code, (before_mm, errors) in found.items():
            worst = [np.abs(errors[before_mm > mm]).max() for mm in (0, 8)]
            print(
                f"{name}, {code}: mean {errors.mean():+.1%}, within {worst[0]:.1%}; but for the last 8 mm "
                f"{worst[1]:.1%}"
            )
