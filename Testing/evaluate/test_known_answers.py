"""Audits of doses whose figures and verdict follow from geometry."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import norm

from robust_gamma_plan import Case, ErrorModel, Grid, PlanSpec, Structure, Target, Volume, evaluate
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.console import account
from robust_gamma_plan._report.page import report

STILL = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0)


def dose(formula, half_mm=34, step_mm=0.8, turn=(0, 0, 0)):
    steps, count = step_mm * Rotation.from_rotvec(turn).as_matrix(), round(2 * half_mm / step_mm) + 1
    grid = Grid((count,) * 3, steps @ np.full(3, (1 - count) / 2), steps)
    return Volume(formula(grid.points_mm()).reshape(grid.shape).astype(np.float32), grid)


def cone(peak_gy, slope, centre=(0, 0, 0)):
    return lambda points: np.maximum(peak_gy - slope * np.linalg.norm(points - centre, axis=1), 0)


def audit(structures, volume, targets=(), errors=STILL, **settings):
    spec = PlanSpec(targets=[Target(*one) for one in targets], errors=errors, **settings)
    return evaluate(Case(structures), spec, volume)


def ball_cc(radius_mm):
    return np.pi / 750 * radius_mm**3


def found(result, words):
    verdict = result.summary["verdict"]
    return not verdict["passes"] and any(words in finding for finding in verdict["findings"])


@pytest.mark.few_scenarios
def test_nested_targets_each_have_the_whole_isodose():
    balls = [ellipsoid("Boost", (1, 0, 0), 4), ellipsoid("Bed", 0, 9)]
    targets = audit(balls, dose(cone(36, 1.5)), [("Boost", 24), ("Bed", 18)]).summary["targets"]
    assert targets["Boost"]["paddick"] == pytest.approx((4 / 8) ** 3, rel=0.03)
    assert targets["Boost"]["gradient_index"] == pytest.approx((16 / 8) ** 3, rel=0.015)
    assert targets["Bed"]["gradient_index"] == pytest.approx((18 / 12) ** 3, rel=0.015)
    assert targets["Boost"]["v12gy_cc"] == pytest.approx(ball_cc(16), rel=0.01)


@pytest.mark.few_scenarios
def test_a_small_neighbour_takes_nothing_of_an_isodose_that_it_does_not_touch():
    large, small = cone(32, 1.6, (-10, 0, 0)), cone(40, 10, (12, 0, 0))
    balls = [ellipsoid("Large", (-10, 0, 0), 4), ellipsoid("Small", (12, 0, 0), 1.5)]
    result = audit(
        balls, dose(lambda p: np.maximum(large(p), small(p)), 28, 0.4), [("Large", 16), ("Small", 20)]
    )
    targets = result.summary["targets"]
    assert targets["Large"]["half_prescription_volume_cc"] == pytest.approx(ball_cc(15), rel=0.01)
    assert targets["Small"]["half_prescription_volume_cc"] == pytest.approx(ball_cc(3), rel=0.02)


@pytest.mark.few_scenarios
def test_targets_in_one_hill_of_dose_each_have_all_of_it():
    grid = Grid.covering((-8, -8, -8), (8, 8, 8), 0.5)
    radii = np.linalg.norm(grid.points_mm(), axis=1).reshape(grid.shape)
    shapes = [ellipsoid("Core", 0, 4), Structure("Wall", Volume((radii >= 4) & (radii < 7), grid))]
    targets = [("Core", 20), ("Wall", 20), ("Beside", 12)]
    result = audit([*shapes, ellipsoid("Beside", (11, 0, 0), 2)], dose(cone(40, 2)), targets)
    core = result.summary["targets"]["Core"]
    assert (core["paddick"], core["gradient_index"]) == pytest.approx((0.4**3, 1.5**3), rel=0.03)
    assert any("merge" in warning for warning in result.warnings)


@pytest.mark.few_scenarios
def test_a_bridge_between_two_hills_is_parted_halfway():
    balls = [ellipsoid("Left", (8, 0, 0), 3), ellipsoid("Right", (-8, 0, 0), 3)]
    volume = dose(lambda p: np.maximum(cone(30, 2, (8, 0, 0))(p), cone(30, 2, (-8, 0, 0))(p)), 24, 0.5)
    cap_cc = np.pi / 3000 * 2**2 * (3 * 10 - 2)
    for target in audit(balls, volume, [("Left", 20), ("Right", 20)]).summary["targets"].values():
        assert target["half_prescription_volume_cc"] == pytest.approx(ball_cc(10) - cap_cc, rel=0.015)


@pytest.mark.few_scenarios
def test_a_volume_larger_than_the_organ_is_no_excuse():
    given = dose(cone(12, 1), 6)
    (goal,) = audit([ellipsoid("O", 0, 1.5)], given, goals=["O: D0.035cc <= 9 Gy"]).summary["goals"]
    assert (goal["nominal"], goal["met"]) == (pytest.approx(given.values.max(), abs=0.01), False)


@pytest.mark.few_scenarios
def test_v12_leaves_out_the_air():
    # Two balls 30 mm apart share a lens.
    body, apart, r, big = ellipsoid("Body", (-30, 0, 0), 33, 1), 30, 10, 33
    lens = (
        np.pi
        * (big + r - apart) ** 2
        * (apart**2 + 2 * apart * (r + big) - 3 * (big - r) ** 2)
        / (12 * apart)
    )
    result = audit([ellipsoid("T", 0, 2), body], dose(cone(22, 1)), [("T", 19)])
    assert result.summary["targets"]["T"]["v12gy_cc"] == pytest.approx(lens / 1000, rel=0.03)


@pytest.mark.parametrize("turn", [(0, 0, 0), (0.3, -0.2, 0.5)])
@pytest.mark.few_scenarios
def test_an_isodose_that_the_grid_cuts_has_no_volume(turn):
    result = audit([ellipsoid("T", 0, 5)], dose(cone(28, 2), 9, 0.6, turn), [("T", 16)])
    target = result.summary["targets"]["T"]
    assert target["paddick"] == pytest.approx((5 / 6) ** 3, rel=0.03)
    assert target["gradient_index"] is None and target["v12gy_cc"] == pytest.approx(ball_cc(8), rel=0.015)
    assert found(result, "gradient index unknown")


@pytest.mark.few_scenarios
def test_an_organ_in_the_corner_of_an_oblique_grids_box_has_no_dose():
    volume = dose(lambda p: 3 + 0 * p[:, 0], 20, 2, (0, 0, np.pi / 4))
    organs = [ellipsoid("Eye", (23, 23, 0), 3), ellipsoid("Nerve", (20, 0, 0), 3)]
    result = audit(organs, volume, goals=["Eye: Dmax <= 5 Gy", "Nerve: Dmax <= 5 Gy"])
    assert [(g["nominal"], g["met"]) for g in result.summary["goals"]] == [(None, False), (3, True)]
    assert result.summary["structures"]["Eye"]["mean_gy"] is None and found(result, "beyond the dose grid")
    assert "unknown" in report(result) and "unknown" in account(result.summary, result.spec)


@pytest.mark.few_scenarios
def test_a_goal_is_judged_where_the_part_beyond_the_grid_cannot_change_it():
    organ, goals = ellipsoid("Gland", (0, 0, 16), 6), ["Gland: D50% <= 4 Gy", "Gland: Dmax <= 2 Gy"]
    result = audit([organ], dose(lambda p: 3 + 0 * p[:, 0], 20, 1), goals=goals)
    assert [(g["nominal"], g["met"]) for g in result.summary["goals"]] == [(3, True), (None, False)]


def test_treatments_that_leave_the_grid_neither_pass_nor_fail():
    errors = ErrorModel(setup_sd_mm=(0, 2, 0), rotation_sd_deg=0, truncate_sd=6)
    organ, volume = ellipsoid("Lens", (0, -15.5, 0), 3), dose(lambda p: 3 + 0 * p[:, 0], 20, 1)
    (goal,) = audit([organ], volume, errors=errors, goals=["Lens: Dmax <= 4 Gy in 95 %"]).summary["goals"]
    assert (goal["met"], goal["pass_probability"]) == (False, None)
    assert goal["pass_probability_interval"] == pytest.approx((norm.cdf(1), 1), abs=0.04)


@pytest.mark.few_scenarios
def test_extremes_are_exact_at_a_node_and_on_the_surface():
    volume = dose(lambda p: 50 + p @ (0.6, 0, 0.8), 30, 1.5)
    volume.values[22, 17, 23] = 2
    grid = Grid.covering((-22, -22, -22), (22, 22, 22), 0.25)
    ball = Structure("Ball", Volume(np.linalg.norm(grid.points_mm(), axis=1).reshape(grid.shape) < 21, grid))
    figures = audit([ball], volume).summary["structures"]["Ball"]
    assert figures["min_gy"] == pytest.approx(2, abs=1e-3)
    assert figures["max_gy"] == pytest.approx(71, abs=0.08)


@pytest.mark.parametrize("mask_mm", [0.4, 0.8, 1.2])
@pytest.mark.few_scenarios
def test_coverage_is_that_of_the_shape_behind_the_mask(mask_mm):
    ball = ellipsoid("T", (0.11, -0.23, 0.37), 9, mask_mm)
    result = audit([ball], dose(cone(29.6, 2, (0.11, -0.23, 0.37)), 16, 0.4), [("T", 12)])
    assert result.summary["targets"]["T"]["coverage"] == pytest.approx(
        ball_cc(8.8) / ball.volume_cc, abs=0.004
    )


@pytest.mark.rough
def test_a_sound_dose_passes():
    result = audit([ellipsoid("T", 0, 5)], dose(cone(28, 2)), [("T", 16)])
    assert result.summary["verdict"] == {"passes": True, "findings": []}
    assert "All goals met" in report(result) and "100.0 %," not in account(result.summary, result.spec)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (cone(25, 8, (0, 20, 0)), "hot spot of 25.0 Gy"),
        (lambda p: -cone(14, 12, (0, 0, 4))(p), "cold spot: 6.0 Gy"),
        (cone(30, 10), "far above"),
    ],
)
@pytest.mark.rough
def test_what_nobody_asked_about_fails_the_verdict(extra, words):
    result = audit([ellipsoid("T", 0, 5)], dose(lambda p: cone(28, 2)(p) + extra(p), 24), [("T", 16)])
    assert result.summary["targets"]["T"]["met"] and found(result, words)
    assert "All goals met" not in report(result) + account(result.summary, result.spec)


@pytest.mark.rough
def test_a_lower_target_at_the_higher_ones_dose_is_named():
    balls = [ellipsoid("High", (-9, 0, 0), 8), ellipsoid("Low", (9, 0, 0), 8)]
    volume = dose(lambda p: np.minimum(cone(200, 7)(p), 51))
    result = audit(balls, volume, [("High", 50), ("Low", 40)], fractions=25)
    assert found(result, "Low is far above") and not found(result, "High is far above")


@pytest.mark.parametrize("confidence", [80, 88])
def test_targets_and_goals_meet_a_confidence_by_one_rule(confidence):
    # Both hold unless the shift is over one SD down the ramp, which is so in 84 % of treatments.
    errors = ErrorModel(setup_sd_mm=(1, 0, 0), rotation_sd_deg=0, truncate_sd=6)
    goals = [f"T: D50% >= 19 Gy in {confidence} %", "T: Dmean >= 19 Gy"]
    settings = {"coverage_percent": 50, "confidence_percent": confidence, "goals": goals}
    result = audit([ellipsoid("T", 0, 3)], dose(lambda p: 20 + p[:, 0], 12), [("T", 19)], errors, **settings)
    summary = result.summary
    assert summary["targets"]["T"]["met"] == summary["goals"][0]["met"] == (confidence == 80)
    assert summary["goals"][1]["met"] and found(result, "holds as planned, but") == (confidence == 88)
