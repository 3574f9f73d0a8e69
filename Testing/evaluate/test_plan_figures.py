"""The further kinds of goal in an audit, on a cone of dose whose figures are known."""

import numpy as np
import pytest

from robust_gamma_plan import (
    Case,
    ErrorModel,
    Grid,
    InputError,
    PlanSpec,
    Target,
    Volume,
    evaluate,
    with_prior_course,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._report.goal_rows import goal_rows

GRID = Grid((81, 81, 81), np.full(3, -40.0), np.eye(3))
# 20 Gy at a radius of 10 mm, 10 Gy at 20 mm, and none from 30 mm on.
CONE = Volume((30 - np.linalg.norm(GRID.points_mm(), axis=1)).clip(0).reshape(GRID.shape), GRID)
CASE = Case([ellipsoid("Tumour", 0, 8), ellipsoid("Liver", 0, 20, 1), ellipsoid("Body", 0, 36, 1)])
BALL_CC = 4 * np.pi / 3000


def audited(*goals, gy=20, setup_sd_mm=0, **settings):
    errors = ErrorModel(setup_sd_mm=setup_sd_mm, rotation_sd_deg=0)
    return evaluate(
        CASE, PlanSpec(targets=[Target("Tumour", gy)], goals=goals, errors=errors, **settings), CONE
    ).summary


@pytest.mark.few_scenarios
def test_each_figure_is_that_of_the_cone():
    radii = np.linspace(0, 20, 2001)

    def eud(exponent):
        return np.average((30 - radii) ** exponent, weights=radii**2) ** (1 / exponent)

    expected = {
        "Tumour: Paddick >= 0.6": (0.8**3, False),
        "Tumour: GI <= 9": (8, True),
        "Tumour: R50 <= 15": (2.5**3, False),
        "Tumour: D2cm <= 15 %": (2, True),
        "Liver: CV15Gy >= 15 cc": (BALL_CC * (20**3 - 15**3), True),
        "Liver: CV15Gy >= 60 %": (100 * (1 - 0.75**3), False),
        "Liver: CV15Gy >= 700 cc": (BALL_CC * (20**3 - 15**3), False),
        "Liver: gEUD8 <= 20 Gy(RBE)": (eud(8), True),
        "Liver: gEUD-10 >= 13 Gy": (eud(-10), False),
        "Tumour: Dmin >= 40 Gy BED10": (22 * (1 + 22 / 2 / 10), True),
        "Tumour: V56.25Gy BED10 <= 20 %": (100 * (5 / 8) ** 3, False),  # which is 25 Gy
    }
    for found in audited(*expected, fractions=2)["goals"]:
        value, is_met = expected[found["goal"]]
        edge_gy = 0.3 if "D2cm" in found["goal"] else 0  # that tissue's edge is drawn on voxels, in 1 Gy/mm
        assert found["nominal"] == pytest.approx(value, rel=0.03, abs=edge_gy), found
        assert found["met"] == is_met, found


def test_errors_change_paddicks_index_but_not_the_gradient_index():
    # At 22 Gy the isodose is the tumour. A shift d leaves 1 − 3d/32 + d³/8192 of it covered: 0.9 at 1.068 mm.
    paddick, gradient = audited("Tumour: Paddick >= 0.81", "Tumour: GI <= 20", gy=22, setup_sd_mm=0.7)[
        "goals"
    ]
    shifts = np.linalg.norm(np.random.default_rng(0).normal(0, 0.7, (20_000, 3)), axis=1)
    assert paddick["pass_probability"] == pytest.approx(np.mean(shifts < 1.068), abs=0.07)
    assert gradient["met"] and gradient["pass_probability_interval"] is None


@pytest.mark.few_scenarios
def test_a_dose_does_not_tell_its_time():
    summary = audited("Plan: time <= 30 min")
    assert summary["goals"][0]["nominal"] is None and not summary["verdict"]["passes"]


@pytest.mark.few_scenarios
@pytest.mark.parametrize(
    ("prescribe", "right_gy", "covered"), [("median", 30 - 8 / 2 ** (1 / 3), 0.95), ("maximum", 30, 0.5)]
)
def test_an_audit_holds_a_dose_to_its_prescribed_level(prescribe, right_gy, covered):
    for factor in (0.97, 1, 1.03):
        summary = audited(gy=factor * right_gy, prescribe=prescribe)
        assert all(goal["met"] for goal in summary["default_goals"]) == (factor == 1)
        assert summary["targets"]["Tumour"]["covered_gy"] == pytest.approx(covered * factor * right_gy)


def test_a_structure_has_one_alpha_beta():
    with pytest.raises(InputError, match="has another"):
        audited("Liver: Dmax <= 90 Gy BED3", "Liver: Dmean <= 40 Gy BED10")


@pytest.mark.few_scenarios
@pytest.mark.parametrize(
    ("radius_mm", "settings", "is_found"),
    [
        (8, {}, True),  # half the dose reaches 20 mm, and 8 + 5 + 0.6 × 8 are allowed
        (10, {}, False),
        (8, {"style": "conventional"}, False),
        (8, {"goals": ["Tumour: R50 <= 20"]}, False),
    ],
)
def test_a_stereotactic_dose_that_falls_off_slowly_is_a_finding(radius_mm, settings, is_found):
    case = Case([ellipsoid("Tumour", 0, radius_mm), CASE.structure("Body")])
    spec = PlanSpec(
        targets=[Target("Tumour", 20)], errors=ErrorModel(setup_sd_mm=0, rotation_sd_deg=0), **settings
    )
    findings = evaluate(case, spec, CONE).summary["verdict"]["findings"]
    assert any("falls off too slowly" in text for text in findings) == is_found


@pytest.mark.few_scenarios
def test_a_goal_that_takes_its_alpha_beta_from_another_says_so():
    warnings = audited("Liver: Dmean <= 90 Gy BED3", "Liver: Dmax <= 200 Gy EQD2")["warnings"]
    assert any(text.startswith("'Liver: Dmax <= 200 Gy EQD2' takes its α/β from") for text in warnings)


@pytest.mark.few_scenarios
def test_a_least_bed_that_counts_an_earlier_course_says_so():
    spec = PlanSpec(targets=[Target("Tumour", 20)], goals=["Tumour: Dmin >= 100 Gy BED10"])
    summary = evaluate(with_prior_course(CASE, CONE, fractions=1), spec, CONE).summary
    assert any("counts the earlier courses too" in text for text in summary["warnings"])
    assert goal_rows(summary, 98, 95)[1].goal.endswith("(α/β 10 Gy, all courses)")


@pytest.mark.few_scenarios
def test_a_row_has_its_bound_in_gy_and_no_chance_without_errors():
    still, moving = (goal_rows(audited("Tumour: D99% >= 90 %", setup_sd_mm=mm), 98, 95)[1] for mm in (0, 1))
    assert still.goal.endswith("90 % (18 Gy)") and not still.chance and moving.chance
