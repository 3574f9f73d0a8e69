"""Each way of saving work gives what the long way gives."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.special import ndtr

from robust_gamma_plan import Case, ErrorModel, Grid, Move, PlanSpec, Volume, evaluate
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._evaluate.dose_field import DoseField
from robust_gamma_plan._evaluate.metrics import bound_in_courses
from robust_gamma_plan._evaluate.screening import screened
from robust_gamma_plan._evaluate.structure_dose import StructureDose
from robust_gamma_plan._evaluate.tiles import Tiles
from robust_gamma_plan._spec.goals import Metric
from robust_gamma_plan._uncertainty.drawing import draw_scenarios
from support import goal_of

GRID = Grid((41, 37, 35), (-10, -9, -8.5), 0.5 * np.eye(3))
OBLIQUE = Grid((30, 30, 30), (-8, -9, -8), [[0.48, -0.14, 0], [0.14, 0.48, 0], [0, 0, 0.6]])


def lumpy(grid):
    """A ball of 20 Gy with a steep edge and a cold lump, off centre."""
    points = grid.points_mm()
    ball = 20 / (1 + np.exp(np.linalg.norm(points, axis=1) - 7))
    doses = ball - 5 * np.exp(-np.sum((points - (4, 1, 0)) ** 2, axis=1) / 3)
    return Volume(doses.astype(np.float32).reshape(grid.shape), grid)


def drawn(count, fractions=1, **errors):
    return draw_scenarios(
        ErrorModel(**errors), count, np.array([20.0, -40, 30]), np.random.default_rng(1), fractions
    )


@pytest.mark.parametrize("grid", [GRID, OBLIQUE])
@pytest.mark.parametrize("fractions", [1, 3])
def test_tiles_give_the_interpolated_dose_at_the_moved_nodes(grid, fractions):
    dose, scenarios = lumpy(grid), drawn(16, fractions, random_sd_mm=0.2 * (fractions > 1))
    tiles = Tiles(grid, scenarios)
    assert tiles.are_worthwhile
    cloud, seen = tiles.cloud(DoseField([dose])), np.zeros(grid.shape, int)
    for tile in tiles.all():
        points = grid.points_mm().reshape(*grid.shape, 3)[tile].reshape(-1, 3)
        moved = grid.to_indices([one.moved(points) for one in scenarios.fractions()])
        known = ndimage.map_coordinates(dose.values, np.moveaxis(moved, -1, 0), order=1, mode="nearest")
        errors = tiles.doses(cloud, tile) - known.mean(axis=0)
        assert np.abs(errors).max() < 0.15 and errors.std() < 0.01
        seen[tile] += 1
    assert (seen == 1).all()


def test_large_rotations_are_not_tiled():
    assert not Tiles(GRID, drawn(16, rotation_sd_deg=2)).are_worthwhile


def test_screening_decides_every_scenario_as_a_close_look_does():
    rng, looked = np.random.default_rng(0), []
    true = rng.normal(12, 0.5, (1, 2048))
    rough = true + rng.normal(0.1, 0.03, true.shape)
    found = screened(
        rough, lambda which: looked.extend(which) or true[:, which], lambda _: np.array([11.2]), np.arange(1)
    )
    assert ((found > 11.2) == (true > 11.2)).all() and len(looked) == len(set(looked)) < 400


@pytest.mark.parametrize(("metric", "is_target"), [(Metric("D", 98), True), (Metric("D", 5), False)])
@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_a_screened_quantile_is_that_of_all_scenarios(metric, is_target, share):
    ball = ellipsoid("Ball", (0 if is_target else 6, 0, 0), 5 if is_target else 2.5)
    dose, scenarios = StructureDose(ball, DoseField([lumpy(GRID)]), is_target, share=0.25), drawn(1024)
    every = dose.simulated([metric], scenarios)[0]
    assert dose.quantile(metric, scenarios, share)[0] == pytest.approx(np.quantile(every, share), abs=1e-4)


@pytest.mark.parametrize(
    "text", ["T: D90% >= 1 Gy in 80 %", "T: D10% <= 1 Gy in 95 %", "T: Dmax <= 1 Gy in 60 %"]
)
def test_a_bound_in_courses_is_the_sorted_one(text):
    goal, doses = goal_of(text), np.random.default_rng(0).normal(10, 1, (100, 501))
    sign = 1 if goal.at_most else -1
    worse = np.sort(sign * doses, axis=1)[:, -1 if goal.is_extreme else -51]
    known = sign * np.sort(worse)[round(100 * goal.confidence) - 1]
    assert bound_in_courses(goal, doses, np.ones(501)) == pytest.approx(known, abs=0.002)


@pytest.mark.parametrize("seed", [30, 78])
def test_a_rare_move_is_read_in_full(seed):
    """Counted on a fine lattice, the three moves give the organ a V8Gy of 0, 0.107 and 0.093 cc.

    With these seeds, a fair sample of the treatments lacks one of the moves.
    """
    grid = Grid.covering((-25, -30, -30), (60, 30, 30), 0.8, through=(-25, -30, -30))
    radii = np.linalg.norm(grid.points_mm(), axis=1).reshape(grid.shape)
    dose = Volume(16 * ndtr((7 - radii) / 1.2) + 5 / (1 + (radii / 9) ** 2), grid)
    table = ((0, 0, 0), 0.92), ((-3, 0, 0), 0.04), ((-3, 0, 3), 0.04)
    moves = [Move(shift_mm=shift_mm, probability=share) for shift_mm, share in table]
    errors = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0, moves=moves)
    spec = PlanSpec(targets=[], goals=["Organ: V8Gy <= 0.1 cc"], errors=errors, seed=seed)
    result = evaluate(Case([ellipsoid("Organ", (28, 0, 0), 20, 0.7)]), spec, dose)
    assert result.summary["goals"][0]["pass_probability"] == pytest.approx(0.96, abs=0.005)
