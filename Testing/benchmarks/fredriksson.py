"""Fredriksson's C-shape study (Med Phys 39:5169), on one slice.

python Testing/benchmarks/fredriksson.py [PICTURE.png]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from beam_phantoms import MACHINE
from robust_gamma_plan import Grid, Volume
from robust_gamma_plan._compute import single_threaded_blas
from robust_gamma_plan._modalities.gantry.geometry import View, stored_density
from robust_gamma_plan._modalities.gantry.influence import BeamLookUps, SamplePoints
from robust_gamma_plan._modalities.proton.beam import place_spots
from robust_gamma_plan._optimize.first_order import FirstOrderProblem, Penalty
from robust_gamma_plan._optimize.objectives import UniformDose
from robust_gamma_plan._optimize.risk import NO_RISK, Risk
from robust_gamma_plan._uncertainty.scenarios import NOMINAL, rigid

SLICE = Grid((81, 81, 1), (-80, -80, 0), 2 * np.eye(3))
EVERYWHERE = SLICE.points_mm()
POINTS = EVERYWHERE[np.linalg.norm(EVERYWHERE, axis=1) <= 80]
RADII = np.linalg.norm(POINTS, axis=1)
ORGAN = RADII <= 10


def c_shape(margin_mm=0):
    """Open toward the back, away from the beams."""
    x, y, _ = POINTS.T
    return (abs(RADII - 32.5) <= 17.5 + margin_mm) & ((y <= 0) | (abs(x) >= 15 - margin_mm))


TARGET = c_shape()


def beams():
    grid = Grid.covering((-82, -82, -40), (82, 82, 40), 1)
    water = np.hypot(*grid.points_mm().T[:2]).reshape(grid.shape) <= 80
    density, found = stored_density(Volume(water.astype(np.float32), grid)), []
    for gantry_deg in (315, 0, 45):
        beam = place_spots(
            MACHINE, View(gantry_deg, 0, "HFS", np.zeros(3), 0), density, POINTS[TARGET], (2.5, 2.5), (8, 0.1)
        )
        row = len(beam.geometry.y_mm) // 2  # one row of spots, in the slice
        found.append(
            replace(
                beam,
                geometry=replace(beam.geometry, y_mm=beam.geometry.y_mm[[row]]),
                is_on=beam.is_on[:, :, [row]],
            )
        )
    return found


def likeliest(axes, share):
    """The most probable points of a lattice that make up this share, and their probabilities."""
    points = np.stack(np.meshgrid(*(values for values, _ in axes), indexing="ij"), axis=-1).reshape(
        -1, len(axes)
    )
    chance = np.exp(-((points / [sd for _, sd in axes]) ** 2).sum(axis=1) / 2)
    order = np.argsort(-chance, kind="stable")
    last = chance[order][np.searchsorted(np.cumsum(chance[order]), share * chance.sum())]
    kept = chance >= last * (1 - 1e-9)
    return points[kept], chance[kept] / chance[kept].sum()


def shifted(shifts_mm):
    shifts_mm = np.pad(shifts_mm, ((0, 0), (0, 1)))
    return rigid(shifts_mm, 0 * shifts_mm, np.zeros(3))


def systematic():
    """His 89: five density scalings and a 2.5 mm grid of shifts, the most probable kept."""
    steps = np.arange(-3, 4)
    points, chance = likeliest(
        [(2.5 * steps, 2.5), (2.5 * steps, 2.5), (0.035 * steps[1:-1], 0.035)], 1 - 1e-12
    )
    kept = np.argsort(-chance, kind="stable")[:89]
    return replace(shifted(points[kept, :2]), range_factors=1 + points[kept, 2]), chance[kept] / chance[
        kept
    ].sum()


def optimum(model, risk, target=TARGET, mixing=None):
    regions = ((target, 1, 100), (ORGAN, 0, 10), (~target & ~ORGAN, 0, 1))
    level, weights = (sum(mask * own[k] / (mask.sum() if k else 1) for mask, *own in regions) for k in (0, 1))
    found = np.ones(sum(beam.is_on.sum() for beam in BEAMS))
    found /= model.doses(found)[0][:, TARGET].mean()
    problem = FirstOrderProblem(model, [([Penalty(UniformDose(level, weights), 0, mixing)], risk)], 0 * found)
    for _ in range(8):
        found = problem.descend(found, 60)
    return found.weights


def systematic_study():
    scenarios, chance = systematic()
    model, none = BeamLookUps(BEAMS).influence([SamplePoints(POINTS, scenarios)]), 0 * chance
    plans = {
        "5 mm margin": optimum(AT_REST, NO_RISK, c_shape(5) & ~ORGAN),
        "expected value": optimum(model, Risk(chance, chance)),
        "CVaR 50 %": optimum(model, Risk(none, 2 * chance)),
        "worst case": optimum(model, Risk(none, none + 1)),
    }
    print(f"{len(chance)} systematic scenarios   target D95: worst, mean   organ D25: worst, mean")
    for name, weights in plans.items():
        doses = model.doses(weights)[0]
        d95, d25 = np.quantile(doses[:, TARGET], 0.05, axis=1), np.quantile(doses[:, ORGAN], 0.75, axis=1)
        print(
            f"{name:28} {d95.min():14.3f} {chance @ d95:6.3f} {d25.max():17.3f} {chance @ d25:6.3f}",
            flush=True,
        )
    return plans


def random_study():
    """Infinitely many fractions: the course's dose is the mean over the random shifts."""
    shifts, _ = likeliest([(2.5 * np.arange(-7, 8), 5)] * 2, 0.99)
    chances = np.exp(-(shifts**2).sum(axis=1) / (2 * np.linspace(1e-3, 5, 5)[:, None] ** 2))
    chances /= chances.sum(axis=1, keepdims=True)
    model = BeamLookUps(BEAMS).influence([SamplePoints(POINTS, shifted(shifts))])
    plans = {
        "SD fixed at 5 mm": optimum(model, NO_RISK, mixing=chances[-1:]),
        "SD from 0 to 5 mm": optimum(model, Risk.cvar(5, 0.5), mixing=chances),
    }
    print(
        f"{len(shifts)} random shifts   ripple (SD of the planned dose in the target)   worst D95 "
        "over the SDs"
    )
    for name, weights in plans.items():
        d95 = np.quantile((chances @ model.doses(weights)[0])[:, TARGET], 0.05, axis=1)
        print(f"{name:28} {AT_REST.doses(weights)[0][0, TARGET].std():20.3f} {d95.min():30.3f}", flush=True)
    return plans


def draw(plans, path):
    from matplotlib.figure import Figure

    figure, whole = (
        Figure((12, 8), layout="constrained"),
        BeamLookUps(BEAMS).influence([SamplePoints(EVERYWHERE)]),
    )
    for axes, (name, weights) in zip(figure.subplots(2, 3).flat, plans.items(), strict=True):
        axes.imshow(whole.doses(weights)[0].reshape(81, 81).T, vmin=0, vmax=1.5, cmap="turbo")
        axes.set(title=name, xticks=[], yticks=[])
    figure.savefig(path, dpi=70)


if __name__ == "__main__":
    BEAMS = beams()
    AT_REST = BeamLookUps(BEAMS).influence([SamplePoints(POINTS, NOMINAL)])
    with single_threaded_blas():
        found = systematic_study() | random_study()
    for picture in sys.argv[1:]:
        draw(found, picture)
