"""Finished plans, recomputed by Monte Carlo. None of these cases entered the fit of a machine.

python -m venv mc && mc/bin/pip install opentps-core==2.0.0 ompmc==0.4.0
python Testing/benchmarks/monte_carlo/compare.py mc/bin/python [CASE...]
"""

import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

sys.path.insert(0, str(Path(__file__).parents[2]))
from benchmarks.monte_carlo import mcsquare
from robust_gamma_plan import (
    BeamSettings,
    Case,
    Grid,
    PlanSpec,
    ProtonSettings,
    Structure,
    Target,
    Volume,
    plan,
    read_case,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._modalities.gantry.geometry import read
from support import DATA

VOXEL_MM, PROTON_DEPTH_MM, SMOOTH_MM = 2.0, 1.0, 2.0
BONE_HU, LUNG_HU, AIR_HU = 1000, -740, -1000


def block(radius_mm, depth_mm, *inserts, half_mm=90):
    """Water with a round target that deep below its front. An insert is a test on L, P and S, and its HU."""
    grid = Grid.covering(
        (-half_mm - 4, -depth_mm - 4, -half_mm - 4), (half_mm + 4, 84, half_mm + 4), 2, through=1
    )
    x, y, z = grid.points_mm().T.reshape(3, *grid.shape)
    inside = (abs(x) < half_mm) & (abs(z) < half_mm) & (y > -depth_mm) & (y < 80)
    hu = np.where(inside, 0, AIR_HU).astype(np.int16)
    for where, value in inserts:
        hu[inside & where(x, y, z)] = value
    target = ellipsoid("Target", (0, 0, 0), radius_mm, spacing_mm=1)
    return Case([target, Structure("Body", Volume(inside, grid))], Volume(hu, grid))


def protons(case, gantry=(0,), target="Target", **settings):
    beams, own = BeamSettings(gantry_deg=gantry), ProtonSettings(**settings)
    spec = PlanSpec(targets=[Target(target, 54)], modality="protons", fractions=27, beams=beams, protons=own)
    return case, spec


def photons(case, gantry=(0, 120, 240)):
    spec = PlanSpec(
        targets=[Target("Target", 54)], modality="imrt", fractions=3, beams=BeamSettings(gantry_deg=gantry)
    )
    return case, spec


def lung(radius_mm, hu=LUNG_HU):
    return lambda x, y, z: (np.maximum(abs(x), abs(y)) < 56) & (x**2 + y**2 + z**2 > radius_mm**2), hu


def head():
    with tempfile.TemporaryDirectory() as folder:
        shutil.unpack_archive(DATA / "head-phantom/ct.tar.xz", folder)
        return read_case(DATA / "head-phantom/rtstruct.dcm", folder)


CASES = {
    "small": lambda: protons(block(10, 120)),
    "large": lambda: protons(block(35, 100), (0, 90)),
    "shallow": lambda: protons(block(12, 24)),
    "wide gap": lambda: protons(block(10, 32), air_gap_mm=120),
    "deep": lambda: protons(block(18, 240)),
    "behind bone": lambda: protons(block(15, 90, (lambda x, y, z: abs(y + 50) < 10, BONE_HU))),
    "behind an edge": lambda: protons(block(15, 90, (lambda x, y, z: (abs(y + 50) < 15) & (x > 0), BONE_HU))),
    "head": lambda: protons(head(), (90, 270), "CTV"),
    "tumour in lung": lambda: photons(block(7, 80, lung(7), half_mm=80), (30, 100, 190, 280)),
    "lung as target": lambda: photons(block(10, 80, lung(0), half_mm=80)),
    "tumour in light lung": lambda: photons(block(9, 80, lung(9, -900), half_mm=80)),
}


def proton_dose(python, beam, weights, points_mm, protons):
    """Each beam is simulated by itself, in a block of the patient that is square to it."""
    geometry, view = beam.geometry, beam.geometry.view
    axes, density = view.axes * [[1], [1], [-1]], geometry.density
    inside = (density.grid.to_mm(np.argwhere(density.values > 0)) - view.isocentre_mm) @ axes.T
    local = (points_mm - view.isocentre_mm) @ axes.T
    # The range shifter is placed by the gap of the spot above the targets' centre.
    x_mm, y_mm, _ = local.mean(axis=0)
    gaps_mm = np.broadcast_to(beam.air_gap_mm, (len(geometry.x_mm), len(geometry.y_mm)))
    gap_mm = gaps_mm[np.abs(geometry.x_mm - x_mm).argmin(), np.abs(geometry.y_mm - y_mm).argmin()]
    heights = np.arange(inside[:, 2].min() - 3, local[:, 2].mean(), 0.1)
    line = (
        view.isocentre_mm
        + np.column_stack([np.tile(local.mean(axis=0)[:2], (len(heights), 1)), heights]) @ axes
    )
    skin_mm = heights[np.argmax(read(density, line) > 0.4)]
    low, high = local.min(axis=0) - 60, local.max(axis=0) + np.array([60, 60, 10])
    low[2] = max(inside[:, 2].min() - 3, skin_mm - gap_mm + 1 if beam.has_range_shifter else -np.inf)
    voxel_mm = np.array([VOXEL_MM, VOXEL_MM, PROTON_DEPTH_MM])
    own = Grid.covering(low, high, voxel_mm, through=voxel_mm / 2)
    grid = Grid(own.shape, view.isocentre_mm + own.origin_mm @ axes, axes.T * voxel_mm)
    layers = {
        energy.mev: np.column_stack([geometry.x_mm[a], geometry.y_mm[b], layer[a, b]])
        for energy, layer in zip(beam.energies, weights, strict=True)
        for a, b in [np.nonzero(layer)]
        if len(a)
    }
    stopping = read(density, grid.points_mm()).reshape(grid.shape)
    shifter_at_mm = gap_mm - skin_mm if beam.has_range_shifter else None
    isocentre_mm = voxel_mm / 2 - own.origin_mm
    dose = mcsquare.simulate(
        python, beam.machine, layers, stopping, voxel_mm, isocentre_mm, shifter_at_mm, protons
    )
    return beam.machine.rbe * Volume(dose, grid).at(points_mm)


def ompmc(python, **job):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "job.npz"), **job)
        side = Path(__file__).with_name("ompmc_side.py")
        command, seconds = [python, side, "job.npz", "dose.npy"], 20 + job["photons"] / 25_000
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=seconds)
        return np.load(Path(folder, "dose.npy"))


def beamlets(beam, fluence, parts=4):
    """Their corners, sides and weights. ompMC's source is a point, so the fluence is blurred for it."""
    view, step_mm = beam.geometry.view, beam.beamlet_mm / parts
    fine = np.kron(np.pad(fluence[0], 1), np.ones((parts, parts)))
    fine = ndimage.gaussian_filter(fine, beam.machine.sigmas_mm[0] / step_mm)
    first = np.array([beam.geometry.x_mm[0], beam.geometry.y_mm[0]]) - 1.5 * beam.beamlet_mm
    corners = view.isocentre_mm + (first + step_mm * np.argwhere(fine >= 0)) @ view.axes[:2]
    return corners, *(np.tile(step_mm * axis, (fine.size, 1)) for axis in view.axes[:2]), fine.ravel()


def photon_dose(python, delivery, density, points_mm, photons):
    """On no absolute scale. The voxels are fine around the points, and coarse elsewhere."""
    edges = []
    for low, high, own in zip(*density.grid.bounds_mm, points_mm.T, strict=True):
        fine = VOXEL_MM * np.arange(np.floor(own.min() / VOXEL_MM) - 3, np.ceil(own.max() / VOXEL_MM) + 4)
        coarse = np.arange(8 * np.floor(low / 8), high + 8, 8)
        edges.append(np.concatenate([coarse[coarse < fine[0]], fine, coarse[coarse > fine[-1]]]))
    centres = np.stack(np.meshgrid(*[(one[1:] + one[:-1]) / 2 for one in edges], indexing="ij"), axis=-1)
    corners, sides_x, sides_y, weights = zip(*map(beamlets, delivery.beams, delivery.weights), strict=True)
    views = [beam.geometry.view for beam in delivery.beams]
    dose = ompmc(
        python,
        density=read(density, centres),
        **dict(zip(("edges_x", "edges_y", "edges_z"), edges, strict=True)),
        beams=np.repeat(range(len(views)), list(map(len, weights))),
        sources=[view.isocentre_mm + view.axes[2] / view.divergence_per_mm for view in views],
        corners=np.vstack(corners),
        sides_x=np.vstack(sides_x),
        sides_y=np.vstack(sides_y),
        weights=np.hstack(weights),
        photons=photons,
    )
    return dose[tuple(np.searchsorted(one, own) - 1 for one, own in zip(edges, points_mm.T, strict=True))]


def as_water(delivery):
    """The same segments on a patient of water.

    Monte Carlo is scaled to agree there, so only the densities count.
    """
    density = delivery.beams[0].geometry.density
    water = Volume((density.values > 0).astype(np.float32), density.grid)
    return replace(
        delivery, beams=[replace(b, geometry=replace(b.geometry, density=water)) for b in delivery.beams]
    )


def without_noise(differences, points_mm):
    """Averaged over a few mm. The noise of single voxels would pass for a lower D98."""
    index = tuple(np.rint((points_mm - points_mm.min(axis=0)) / VOXEL_MM).astype(int).T)
    sums = np.zeros((2, *(own.max() + 1 for own in index)))
    sums[:, *index] = differences, np.ones(len(differences))
    total, count = (
        ndimage.gaussian_filter(one, SMOOTH_MM / VOXEL_MM, mode="constant")[index] for one in sums
    )
    return total / count


def compare(python, name):
    case, spec = CASES[name]()
    result, target = plan(case, spec), case.structure(spec.targets[0].name)
    delivery, points = result._delivery, Grid.covering(*target.bounds_mm, VOXEL_MM, through=1).points_mm()
    points = points[target.contains(points)]
    ours = delivery.dose_at(points)
    if spec.modality == "protons":
        count = min(2e5 * np.cbrt(target.volume_cc) ** 2, 2.5e6) / len(delivery.beams)
        pairs = zip(delivery.beams, delivery.weights, strict=True)
        theirs = sum(proton_dose(python, beam, weights, points, count) for beam, weights in pairs)
    else:
        water = as_water(delivery)
        theirs, in_water = (
            photon_dose(python, one, one.beams[0].geometry.density, points, count)
            for one, count in ((delivery, 1.5e6), (water, 3e5))
        )
        theirs *= water.dose_at(points).mean() / in_water.mean()
    theirs = ours + without_noise(theirs - ours, points)
    figures = [
        (label, of(ours), of(theirs))
        for label, of in (("mean", np.mean), ("D98", lambda gy: np.quantile(gy, 0.02)))
    ]
    print(
        f"{name}, {target.volume_cc:.1f} cc:",
        "; ".join(
            f"{label} {one:.1f} Gy for {other:.1f} ({one / other - 1:+.1%})" for label, one, other in figures
        ),
        f"| 95 % of voxels within {np.quantile(np.abs(ours / theirs - 1), 0.95):.1%}",
        *(f"\n    {warning}" for warning in result.warnings),
        flush=True,
    )


if __name__ == "__main__":
    for case_name in sys.argv[2:] or CASES:
        compare(sys.argv[1], case_name)
