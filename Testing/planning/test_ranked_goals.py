"""Ranks, default goals, and what a goal that yields says."""

from dataclasses import replace

import numpy as np
import pytest

from robust_gamma_plan import (
    BeamSettings,
    Case,
    DefaultGoals,
    ErrorModel,
    Grid,
    PlanSpec,
    Structure,
    Target,
    Volume,
    plan,
    read_goals,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import build_parser
from robust_gamma_plan._cli.options import spec_from_flags
from robust_gamma_plan._planning.preparation import prepare
from support import ball_points, small_case, small_spec, values_at, water_head

STILL = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0)
# A nerve that is 8 % of the tumour cannot get under 14 Gy while 98 % of the tumour gets that.
TANGLED = Case([ellipsoid("Tumour", 0, 4.5), ellipsoid("Nerve", (3, 0, 0), 2), water_head()])
GOAL = "Nerve: Dmean <= 11 Gy"


def conventional(case, **settings):
    return plan(case, small_spec(robustness="none", errors=STILL, **settings))


@pytest.mark.few_scenarios
@pytest.mark.slow
def test_a_goal_yields_to_coverage_unless_it_outranks_it_and_says_what_that_would_cost():
    off = DefaultGoals(cold_spot_percent=0)
    low, high = (
        conventional(TANGLED, goals=[g], default_goals=off).summary for g in (GOAL, f"{GOAL} rank 1")
    )
    assert low["targets"]["Tumour"]["coverage"] >= 0.98 and not low["goals"][0]["met"]
    assert high["goals"][0]["met"] and high["targets"]["Tumour"]["coverage"] < 0.98
    (said,), (other,) = low["yields"], high["yields"]
    assert (said["goal"], said["yields_to"]) == (other["yields_to"][: len(GOAL)], other["goal"])
    assert said["other_would_reach"] == pytest.approx(high["targets"]["Tumour"]["coverage"], abs=0.03)
    assert other["other_would_reach"] == pytest.approx(low["goals"][0]["nominal"], rel=0.1)


@pytest.mark.slow
def test_goals_that_can_be_met_are_met_at_their_confidence_and_no_more():
    goals = ["Nerve: Dmax <= 9 Gy", "Nerve: Dmean <= 3 Gy in 80 %"]
    tumour, _, head = small_case().structures
    case = Case([tumour, ellipsoid("Nerve", (27.5, -12, 8), (1.6, 3, 1.6), spacing_mm=0.1), head])
    result = plan(case, small_spec(goals=goals, goals_at_confidence=True))
    assert result.summary["verdict"]["passes"]
    shifts = np.random.default_rng(2).normal(0, 0.31, (400, 3))  # with the rotation's part
    nerve = ball_points((27.5, -12, 8), (1.6, 3, 1.6), 10_000)
    doses = np.array([values_at(result.dose, nerve + shift) for shift in shifts])
    reached = np.quantile(doses.max(axis=1), 0.95) / 9, np.quantile(doses.mean(axis=1), 0.8) / 3
    assert 0.93 < max(reached) <= 1.01


@pytest.mark.slow
def test_a_tip_is_not_abandoned_unless_that_default_is_off():
    points = np.vstack([ball_points(0, 5, 20_000), ball_points((6.5, 0, 0), (3.8, 0.7, 0.7), 2000)])
    ball, spike = ellipsoid("A", 0, 5), ellipsoid("B", (6.5, 0, 0), (4, 0.8, 0.8))
    case = Case([joined("Tumour", ball, spike), water_head()])
    kept, off = (conventional(case, default_goals=DefaultGoals(cold_spot_percent=p)) for p in (None, 0))
    assert values_at(off.dose, points).min() < 0.75 * 14 and values_at(kept.dose, points).min() > 0.78 * 14
    assert (
        kept.summary["default_goals"][0]["goal"] == "Tumour: Dmin >= 11.2 Gy"
        and kept.summary["verdict"]["passes"]
    )
    assert any("cold spot" in finding for finding in off.summary["verdict"]["findings"])


def joined(name, *parts):
    grid = Grid.covering((-12, -12, -12), (12, 12, 12), 0.25)
    inside = np.any([part.contains(grid.points_mm()) for part in parts], axis=0)
    return Structure(name, Volume(inside.reshape(grid.shape), grid))


@pytest.mark.parametrize(("modality", "gantry"), [("imrt", (0, 72, 144, 216, 288)), ("protons", (0, 180))])
@pytest.mark.slow
def test_targets_side_by_side_each_get_their_own_dose(modality, gantry):
    places = {"High": (-15, 0, 0), "Low": (17, 0, 0)}
    case = Case(
        [*(ellipsoid(n, p, 11, 1) for n, p in places.items()), ellipsoid("Body", 0, (60, 55, 40), 2.5)]
    )
    targets, beams = [Target("High", 66), Target("Low", 40)], BeamSettings(gantry_deg=gantry, voxel_mm=3)
    result = plan(case, PlanSpec(targets=targets, modality=modality, beams=beams, robustness="none"))
    for target in targets:
        doses = values_at(result.dose, ball_points(places[target.name], 11, 20_000)) / target.prescription_gy
        assert 0.99 < np.quantile(doses, 0.02) < 1.02 and doses.mean() < 1.08
    assert result.dose.values.max() <= 1.12 * 66


@pytest.mark.slow
def test_a_warm_start_at_twice_the_dose_is_as_good_as_a_cold_one():
    first, spec = conventional(small_case()), small_spec(robustness="none", targets=[Target("Tumour", 28)])
    warm, cold = (
        plan(small_case(), spec, start=start).summary["targets"]["Tumour"] for start in (first, None)
    )
    assert warm["gradient_index"] < 1.03 * cold["gradient_index"] and warm["paddick"] > 0.98 * cold["paddick"]


def test_the_default_order_and_the_ways_to_change_it(tmp_path):
    (tmp_path / "goals.csv").write_text("Structure;Goal;Rank\nNerve;Dmax <= 9 Gy;1\nNerve;Dmean <= 4 Gy;\n")
    words = "plan --structures - --out - --target Tumour=10 --modality imrt --fractions 5"
    words += " --default-goal evenness=off"
    spec = spec_from_flags(build_parser().parse_args([*words.split(), "--default-goal", "hot-spot=120"]))
    goals = [*read_goals(tmp_path / "goals.csv"), "Tumour: D50% >= 10.2 Gy"]
    asked = prepare(small_case(), replace(spec, goals=goals, limits=["Nerve: Dmax <= 11 Gy"])).prescription
    assert [goal.rank for goal in (*asked.limits, *asked.goals)] == [0, 1, 4, 2]
    assert [(goal.text, goal.rank) for goal in asked.default_goals] == [
        ("The body: Dmax <= 12 Gy", 1),
        ("Tumour: Dmin >= 8 Gy", 3),
    ]


@pytest.mark.parametrize(("ranks", "said"), [(("1.0", ""), " rank 1"), (("1", "7"), ""), (("A", "B"), "")])
def test_a_sheets_rank_column_counts_only_on_our_scale(tmp_path, ranks, said):
    (tmp_path / "g.csv").write_text("ROI,Goal,Rank\nA,Dmax < 5 Gy,{}\nB,Dmax < 6 Gy,{}\n".format(*ranks))
    assert read_goals(tmp_path / "g.csv") == (f"A: Dmax < 5 Gy{said}", "B: Dmax < 6 Gy")
