"""Organs beyond their goals, goals at the plan's confidence, and what a conflict is said to cost."""

from dataclasses import replace

import numpy as np
import pytest

from robust_gamma_plan import Case, DefaultGoals, ErrorModel, InputError, PlanSpec, Target, plan, write_result
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._optimize.ranking import ranked_goals
from robust_gamma_plan._planning.preparation import prepare
from support import ball_points, values_at, water_head

STILL = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0, range_sd_percent=0)
SPEC = PlanSpec(targets=[Target("Tumour", 15)], robustness="none", errors=STILL)


def beside(gap_mm):
    """A ball of 5 mm radius, and one of 2 mm behind it."""
    return Case([ellipsoid("Tumour", 0, 5), ellipsoid("Organ", (0, 7 + gap_mm, 0), 2), water_head()])


def organ_doses(result, gap_mm, shift=0):
    return values_at(result.dose, ball_points((0, 7 + gap_mm, 0), 2, 4000) + shift)


@pytest.mark.slow
def test_an_organ_far_within_its_goal_is_still_spared_for_little_conformity_and_time():
    """Over three seeds, since on so small a ball one shot more or less changes the time by a fifth."""
    spec = replace(SPEC, goals=["Organ: Dmean <= 9 Gy"])

    def figures(sparing, seed):
        result = plan(beside(1), replace(spec, sparing=sparing, seed=seed))
        summary, tumour = result.summary, result.summary["targets"]["Tumour"]
        assert summary["verdict"]["passes"] and tumour["coverage"] >= 0.98
        return organ_doses(result, 1).mean(), tumour["paddick"], summary["beam_on_min"]

    off, on = (np.mean([figures(sparing, seed) for seed in range(3)], axis=0) for sparing in (0, 1))
    organ_gy, paddick, minutes = on / off
    assert organ_gy < 0.8 and paddick > 0.98 and minutes < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("modality", ["protons", "imrt"])
def test_a_gantry_spares_an_organ_that_is_only_named(modality):
    organ = ellipsoid("Organ", (0, 24, 0), (8, 8, 14))
    case = Case([ellipsoid("Tumour", 0, 13, 1), organ, ellipsoid("Body", 0, (70, 60, 50), 2.5)])
    spec = replace(SPEC, modality=modality, targets=[Target("Tumour", 60)], fractions=30)
    off, on = (plan(case, replace(spec, **own)).summary for own in ({"sparing": 0}, {"spare": ["organ"]}))
    assert on["structures"]["Organ"]["mean_gy"] < 0.8 * off["structures"]["Organ"]["mean_gy"]
    assert on["verdict"]["passes"] and on.get("monitor_units", 0) <= 1.1 * off.get("monitor_units", 0)


def test_an_unknown_organ_to_spare_is_named():
    with pytest.raises(InputError, match="No structure is named 'Orgen'"):
        prepare(beside(1), replace(SPEC, spare=["Orgen"]))


def test_a_robust_plan_takes_its_confidence_to_all_that_does_not_say_otherwise():
    goals = ["Organ: Dmean <= 5 Gy", "Organ: D50% <= 6 Gy in 80 %", "Organ: D10% <= 7 Gy as planned rank 5"]
    spec = PlanSpec(targets=SPEC.targets, goals=goals, limits=["Organ: Dmax <= 9 Gy"], confidence_percent=90)
    for robustness, expected in (("cvar", [0.9, 0.8, None, 0.9, None]), ("none", [None, 0.8, None, None])):
        found = ranked_goals(prepare(beside(1), replace(spec, robustness=robustness)))
        assert [goal.confidence for goal in found if goal.structure == "Organ"] == expected


@pytest.mark.slow
def test_a_limit_holds_as_often_as_the_coverage_unless_it_says_as_planned():
    spec = PlanSpec(targets=SPEC.targets, errors=ErrorModel(setup_sd_mm=0.4, rotation_sd_deg=0), sparing=0)
    shifts, chances = np.random.default_rng(4).normal(0, 0.4, (300, 3)), []
    for suffix in ("", " as planned"):
        result = plan(beside(2), replace(spec, limits=[f"Organ: Dmean <= 3.2 Gy{suffix}"]))
        chances.append(np.mean([organ_doses(result, 2, shift).mean() <= 3.2 for shift in shifts]))
        assert result.summary["verdict"]["passes"]
    assert chances[0] > 0.92 and chances[1] < 0.8


@pytest.mark.slow
def test_a_goal_that_can_hold_only_as_planned_does_so_and_says_so():
    spec = PlanSpec(targets=SPEC.targets, goals=["Organ: Dmax <= 15 Gy"], errors=ErrorModel(setup_sd_mm=0.6))
    result = plan(beside(1), spec)
    assert organ_doses(result, 1).max() <= 15 and result.summary["targets"]["Tumour"]["met"]
    assert any("holds as planned, but in only" in text for text in result.summary["verdict"]["findings"])
    assert result.summary["yields"][0]["yields_to"].startswith("Tumour: ")


@pytest.mark.slow
def test_a_goal_that_would_take_too_long_yields_to_the_default_goal_on_time():
    # 700 % of the 5 min in which 3 Gy/min give 15 Gy.
    spec = replace(SPEC, goals=["Organ: Dmean <= 0.9 Gy"])
    free, bound = (
        plan(beside(1.5), replace(spec, default_goals=DefaultGoals(time_percent=own))).summary
        for own in (0, 700)
    )
    assert free["goals"][0]["met"] and free["beam_on_min"] > 35 >= bound["beam_on_min"]
    for told in bound["yields"]:
        assert told["yields_to"] == "Plan: time <= 35 min"
        assert told["other_would_reach"] == pytest.approx(free["beam_on_min"], rel=0.25)
    assert bound["goals"][0]["met"] != bool(bound["yields"])


@pytest.mark.rough
def test_the_order_of_the_goals_changes_nothing_and_the_trace_is_written(tmp_path):
    goals = ["Organ: Dmean <= 3 Gy", "Organ: Dmax <= 8 Gy", "Tumour: D50% >= 19 Gy"]
    one, other = (plan(beside(1), replace(SPEC, goals=own, trace=True)) for own in (goals, goals[::-1]))
    assert one.shots == other.shots
    last = [row for row in one.tables["trace"] if row["goal"] == goals[0]][-1]
    assert last["bound"] == 3 and last["stage"] == "deliver"
    assert last["value"] == pytest.approx(organ_doses(one, 1).mean(), rel=0.05)
    write_result(one, tmp_path)
    assert (tmp_path / "trace.csv").read_text("utf-8-sig").startswith("round,stage,goal,")
