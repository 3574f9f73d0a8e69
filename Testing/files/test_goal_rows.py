"""What the report and the command say of doses whose figures follow from geometry, and how often."""

import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

from robust_gamma_plan import Case, ErrorModel, Grid, PlanSpec, Target, Volume, evaluate
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.console import account
from robust_gamma_plan._evaluate.verdict import beside_bound, chance
from robust_gamma_plan._report.goal_rows import goal_rows, headline, other_findings
from robust_gamma_plan._report.page import report
from robust_gamma_plan._report.wording import prescription_line, target_rows, title

pytestmark = pytest.mark.rough
GRID = Grid.covering((-24,) * 3, (24,) * 3, 1)
STILL = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0)


def audit(formula, prescription_gy, errors=STILL, **settings):
    """Of a ball with a radius of 5 mm."""
    dose = Volume(formula(GRID.points_mm()).reshape(GRID.shape), GRID)
    spec = PlanSpec(targets=[Target("T", prescription_gy)], errors=errors, **settings)
    return evaluate(Case([ellipsoid("T", 0, 5)]), spec, dose)


def plateau(points):
    """63 Gy at the centre, rising by 0.2 Gy a mm to the left, and falling off from 9 mm."""
    return (63 + 0.2 * points[:, 0]) * np.clip(2 - np.linalg.norm(points, axis=1) / 9, 0, 1)


def cone(points):
    return np.maximum(80 - 7 * np.linalg.norm(points, axis=1), 0)


def rows_of(summary):
    return goal_rows(summary, 98, 95)


def both(result):
    page = unescape(re.sub(r"<[^>]*>", " ", report(result)))
    return page, account(result.summary, result.spec)


@pytest.fixture
def fragile():
    """The mean stays over 62.9 Gy unless the shift is half an SD to the right, so in 69 % of treatments."""
    errors = ErrorModel(setup_sd_mm=(1, 0, 0), rotation_sd_deg=0)
    return audit(plateau, 60, errors, fractions=30, goals=["T: Dmean >= 62.9 Gy", "T: Dmax <= 62 Gy"])


@pytest.mark.parametrize(
    ("value", "bound", "is_met", "shown"),
    [
        (0.0204, 0.02, False, "0.0204"),
        (66.499, 66.5, False, "66.499"),
        (0.0249, 0.0245, False, "0.025"),  # 0.02 would seem to be met
        (0.0151, 0.016, True, "0.015"),  # and here to be missed
        (3.9999, 4, True, "4.00"),
        (31.024, 26, False, "31.02"),
    ],
)
def test_rounding_keeps_a_value_on_its_side_of_the_bound(value, bound, is_met, shown):
    assert beside_bound(value, bound, is_met=is_met) == shown


def test_a_chance_just_under_the_confidence_does_not_print_as_it():
    assert (chance(0.9497, 0.95), chance(0.9502, 0.95)) == ("94.97 %", "95.0 %")


def test_a_goal_just_missed_shows_by_how_much():
    result = audit(lambda points: np.full(len(points), 60.001), 60, fractions=30, goals=["T: Dmean <= 60 Gy"])
    assert "The goal 'T: Dmean <= 60 Gy' is not met: 60.001 Gy." in result.summary["verdict"]["findings"]
    assert all("60.001 Gy" in text for text in both(result))


def test_each_goal_is_said_once_and_no_tick_stands_against_a_finding(fragile):
    rows = rows_of(fragile.summary)
    assert [row.state for row in rows] == ["pass", "partly", "fail"]
    assert headline(fragile.summary, rows) == "✗ 1 of 3 goals not met; 1 only partly met"
    assert [goal["met"] for goal in fragile.summary["goals"]] == [True, False]
    for text in both(fragile):
        assert text.count("Dmean >= 62.9") == text.count("Dmax <= 62") == text.count("holds as planned") == 1


def test_a_summary_of_an_earlier_release_has_the_same_states(fragile):
    old = {key: one for key, one in fragile.summary.items() if key not in ("findings", "style", "prescribe")}
    kept = ("goal", "is_limit", "nominal", "unit", "met", "pass_probability", "pass_probability_interval")
    old["goals"] = [{key: goal[key] for key in kept} for goal in old["goals"]]
    for key in ("covered_gy", "skin_mm", "r50", "median_gy", "d2_gy"):
        del old["targets"]["T"][key]
    rows = rows_of(old)
    assert [row.state for row in rows] == ["pass", "partly", "fail"] and not other_findings(old, rows)
    assert "R50" not in target_rows(old)[0] and not prescription_line(old)


def test_a_cause_stands_in_the_row_of_the_goal_that_is_missed():
    """A goal of the user's may have the very text under which a coverage yields."""
    result = audit(plateau, 63, fractions=30, goals=["T: Dmean >= 50 Gy", "T: Dmax <= 62 Gy"])
    causes = [{"goal": "T: Dmax <= 62 Gy", "text": "<One>"}, {"goal": "T: Dmean >= 50 Gy", "text": "Two"}]
    result = replace(result, _facts={"yields": causes}, warnings=("<One>", "Two"))
    assert [row.why for row in rows_of(result.summary)] == ["Two", "", "<One>"]
    assert report(result).count("&lt;One&gt;") == both(result)[1].count("<One>") == 1


@pytest.mark.parametrize(("floor_gy", "state"), [(50, "fail"), (30, "partly")])
def test_a_cold_spot_and_the_goal_on_it_are_one_thing(floor_gy, state):
    def holed(points):
        return plateau(points) - 23 * (points == 0).all(axis=1)

    result = audit(holed, 60, fractions=30, goals=[f"T: Dmin >= {floor_gy} Gy"])
    rows = rows_of(result.summary)
    assert (rows[1].state, rows[1].planned, rows[1].why) == (state, "40.00 Gy", "That is a cold spot.")
    assert not other_findings(result.summary, rows)


@pytest.mark.parametrize(("median_gy", "state"), [(63, "pass"), (62, "fail"), (64, "fail")])
def test_a_prescribed_median_is_one_row(median_gy, state):
    summary = audit(plateau, median_gy, fractions=30, prescribe="median").summary
    covered, median = rows_of(summary)
    assert covered.goal == f"T: 98 % gets {0.95 * median_gy:g} Gy"
    assert median.goal == f"T: a median of {median_gy} Gy ± 1 % (prescription)" and median.state == state
    assert float(median.planned.split()[0]) == pytest.approx(63, abs=0.03)
    assert "median, and the coverage is of 95 %" in prescription_line(summary)


def test_a_conventional_dose_has_its_median_in_words_and_no_figures_of_radiosurgery():
    result = audit(plateau, 60, fractions=30)
    for text in both(result):
        assert "Conventional style" in text and "63.0 Gy in T (105 % of 60 Gy)" in text
        assert not re.search("V12|Gradient|R50|lesion", text)
    # 2 % of a ball lies beyond 0.832 of its radius along an axis.
    figures = dict(zip(target_rows(result.summary)[0], *target_rows(result.summary)[1], strict=True))
    assert (figures["D98 (Gy)"], figures["D2 (Gy)"], figures["Homogeneity"]) == ("62.2", "63.8", "0.03")


def test_a_low_isodose_beyond_the_grid_does_not_fail_a_conventional_dose():
    result = audit(lambda points: np.maximum(plateau(points), 35), 60, fractions=30)
    assert result.summary["targets"]["T"]["v12gy_cc"] is None and result.summary["verdict"]["passes"]


def test_a_prescribed_maximum_has_isodoses_at_its_covering_dose():
    page, console = both(audit(cone, 80, prescribe="maximum", goals=["T: R50 <= 9"]))
    assert "40 Gy (50 %)" in page and "80 Gy (100 %)" not in page
    assert all("Stereotactic style" in text and "V12Gy" in text for text in (page, console))
    r50 = re.search(r"met: T: R50 <= 9; ([\d.]+) as planned\n", console)[1]  # with no chance
    assert float(r50) == pytest.approx((60 / 7 / 5) ** 3, rel=0.03)


def test_a_goal_in_bed_states_its_alpha_beta():
    (_, row) = rows_of(audit(plateau, 60, fractions=30, goals=["T: Dmean >= 70 Gy BED10"]).summary)
    assert row.goal.endswith("(α/β 10 Gy)")
    assert float(row.planned.split()[0]) == pytest.approx(63 * (1 + 2.1 / 10), abs=0.05)


def test_only_a_robust_plan_is_called_one(small_plan, fragile):
    assert title(small_plan.summary, small_plan.spec) == "Robust plan"
    assert title(small_plan.summary, replace(small_plan.spec, robustness="none")) == "Plan without robustness"
    assert title(fragile.summary, fragile.spec) == "Robustness audit"
