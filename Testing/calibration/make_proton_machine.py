"""Make the generic proton machine: `python Testing/calibration/make_proton_machine.py PYTHON_WITH_OPENTPS`.

MCsquare stands in for a water tank: its single spots are fitted as a physicist's scans would be. No plan,
range shifter or heterogeneity enters the fit.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.monte_carlo.mcsquare import simulate
from robust_gamma_plan._fitting import protons
from robust_gamma_plan._fitting.machine_fit import machine_text
from robust_gamma_plan._fitting.scans import Scan
from robust_gamma_plan._modalities.proton.machine import BUILT_IN, FORMAT_VERSION, read_machine
from robust_gamma_plan._records import to_plain

ENERGIES_MEV, DEPTH_SHARES = range(70, 251, 30), (0.02, 0.2, 0.4, 0.6, 0.8, 0.9, 0.98)
VOXEL_MM, HALF, WIDEST_MM, PROTONS = 2, 60, 75, 2e5
PROVENANCE = (
    "Bragg curves, scatter and halo are fitted by make_proton_machine.py to single spots in water, "
    "simulated by MCsquare. Spot sizes, energy spread, ripple filter, source distance, range shifter, "
    "smallest spot and the HU table are typical values, unverified."
)


def with_usual_spots(machine):
    energies = [replace(one, spot_sigma_mm=round(2.2 + 250 / one.mev, 2)) for one in machine.energies]
    return replace(machine, energies=tuple(energies))


def first_guess(energy):
    """So that the result does not depend on the file that it replaces."""
    return replace(
        energy,
        scatter_sigma_mm=0.022 * energy.range_mm,
        halo_shares=tuple(energy.mev / 2200 * np.array([0.02, 0.3, 0.6, 0.8, 0.95, 0.8])),
        halo_sigmas_mm=tuple((energy.range_mm / 20 + 3) * np.array([1.3, 1.3, 1.3, 1.25, 1.1, 0.8])),
    )


def spot_in_water(python, machine, energy):
    tank, middle = (
        np.ones((2 * HALF + 1, 2 * HALF + 1, int(1.06 * energy.range_mm + 8))),
        VOXEL_MM * (HALF + 0.5),
    )
    layers = {energy.mev: np.array([[0, 0, 1.0]])}
    return simulate(
        python, machine, layers, tank, (VOXEL_MM, VOXEL_MM, 1), (middle, middle, 0), None, PROTONS
    )


def scans_of(dose, energy):
    depths = np.arange(dose.shape[2]) + 0.5
    yield Scan("idd-gy-mm2", {"energy_mev": energy.mev}, depths, dose.sum(axis=(0, 1)) * VOXEL_MM**2)
    radii = VOXEL_MM * np.hypot(*(np.indices(dose.shape[:2]) - HALF))
    rings = np.rint(np.where(radii < 12, 10 * radii, 10 * np.rint(radii / 2) * 2)).astype(int)
    labels = np.unique(rings[radii < WIDEST_MM])
    for share in DEPTH_SHARES:
        layer = np.abs(depths / energy.range_mm - share) < max(0.02, 0.6 / energy.range_mm)
        places, readings = (
            ndimage.mean(values, rings, labels) for values in (radii, dose[..., layer].sum(axis=2))
        )
        settings = {"energy_mev": energy.mev, "depth_mm": depths[layer].mean()}
        yield Scan(
            "profile", settings, np.append(-places[:0:-1], places), np.append(readings[:0:-1], readings)
        )


def main(python):
    machine = with_usual_spots(read_machine())
    measured = [one for one in machine.energies if one.mev in ENERGIES_MEV]
    scans = [scan for one in measured for scan in scans_of(spot_in_water(python, machine, one), one)]
    start = replace(machine, energies=tuple(map(first_guess, machine.energies)))
    machine, fitted = protons.fit(start, scans, has_background=False)
    machine = replace(with_usual_spots(machine), provenance=PROVENANCE)  # the voxels widened them
    BUILT_IN.write_text(machine_text({"format_version": FORMAT_VERSION, **to_plain(machine)}))
    for kind in ("idd-gy-mm2", "profile"):
        worst = max(np.sqrt(np.mean(one.differences_percent**2)) for one in fitted if one.scan.kind == kind)
        print(f"The worst {kind} is off by {worst:.2f} % of its maximum (RMS)")


if __name__ == "__main__":
    main(sys.argv[1])
