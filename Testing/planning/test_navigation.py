"""Mixtures of plans: on made-up anchors whose answers are plain, and on each modality's written dose."""

import json
from dataclasses import replace

import numpy as np
import pytest

from robust_gamma_plan import Case, InputError, PlanSpec, Target, trade_offs
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli import options
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._planning.navigation.figures import Figure
from robust_gamma_plan._planning.navigation.mixtures import Guard, Mixtures
from support import ball_points, goal_of, small_case, small_spec, values_at


def mean_of(name, *anchors_gy):
    return Figure(
        goal_of(f"{name}: Dmean <= 9 Gy"),
        np.array(anchors_gy, float),
        np.float32(anchors_gy)[:, None, None],
        np.ones(1),
    )


# The first plan, one that spares A at B's cost, and one that spares A at C's.
ORGANS = [mean_of("A", 4, 2, 2), mean_of("B", 4, 8, 4), mean_of("C", 4, 4, 6)]


@pytest.mark.parametrize(
    ("bounds", "guards", "expected"),
    [
        ({0: 3}, [], [3, 5, 4.5]),  # each of the others gives a quarter of its span
        ({0: 3, 1: 4}, [], [3, 4, 5]),  # B is locked
        ({0: 1}, [], [2, 6, 5]),  # beyond reach
        ({0: 3, 1: 4}, [Guard(True, *np.array([[0.9, 0.9, 1.3]] * 2))], [3.49, 4, 4.51]),  # a limit stops it
    ],
)
def test_the_others_share_the_price_unless_they_are_locked_or_limited(bounds, guards, expected):
    mixtures = Mixtures(ORGANS, [], guards, 0.95)
    assert mixtures.moved(mixtures.first, bounds, 0.95, dragged=0).values == pytest.approx(expected, abs=0.02)


def test_a_mixture_is_normalised_to_cover_at_its_confidence():
    """The target gets 10 to 20 Gy, evenly over the scenarios: 11 Gy in 90 % of them, and 15 Gy in half."""
    goal = replace(goal_of("T: D98% >= 11 Gy"), confidence=0.9, follows_plan=True)
    covering = Figure(goal, np.array([11.0]), np.linspace(10, 20, 1001)[None, :, None], np.ones(1))
    mixtures = Mixtures([mean_of("A", 3)], [covering], [Guard(True, *np.array([[0.92], [0.95]]))], 0.9)
    found = mixtures.moved(mixtures.first, {}, 0.5)
    assert found.values[0] == pytest.approx(3 * 11 / 15, rel=1e-3)
    assert found.chances[1] == pytest.approx(0.5, abs=0.01)
    # 95 % take 11 / 10.5 of the dose, for 0.99 of the limit; 97 % take 11 / 10.3, for 1.015 of it.
    assert mixtures.confidences == (0.5, 0.95)


def test_another_confidence_scales_the_mixture_and_does_not_change_it():
    goal = replace(goal_of("T: D98% >= 11 Gy"), confidence=0.9, follows_plan=True)
    covering = Figure(
        goal, np.full(3, 11.0), np.tile(np.linspace(10, 20, 1001)[:, None], (3, 1, 1)), np.ones(1)
    )
    mixtures = Mixtures(ORGANS, [covering], [], 0.9)
    mixed = mixtures.moved(mixtures.first, {0: 3}, 0.9, dragged=0)
    assert mixtures.moved(mixed, {}, 0.5).weights == pytest.approx(mixed.weights * 11 / 15, rel=1e-3)


@pytest.fixture(scope="module")
def navigable():
    spec = small_spec(goals=["Nerve: Dmean <= 9 Gy as planned"], limits=["Tumour: Dmax <= 27 Gy as planned"])
    return trade_offs(small_case(), spec, "navigate")


@pytest.mark.slow
def test_a_picked_plan_keeps_its_goal_the_limit_and_the_coverage(navigable):
    assert navigable.labels == ("as asked", "spares Nerve", "most conformal", "fastest")
    nerve = small_case().structure("Nerve").samples_mm()
    first_gy, spared_gy = (values_at(one.dose, nerve).mean() for one in navigable.plans[:2])
    goal = f"Nerve: Dmean <= {(bound_gy := round((first_gy + spared_gy) / 2, 2)):.2f} Gy as planned"
    picked = navigable.plan_at([goal])
    assert 0.95 * bound_gy < values_at(picked.dose, nerve).mean() <= 1.005 * bound_gy < 0.95 * first_gy
    assert (
        picked.dose.values.max() <= 27
        and picked.summary["verdict"]["passes"]
        and picked.spec.goals == (goal,)
    )
    assert len(picked.shots) <= 1.1 * max(len(one.shots) for one in navigable.plans)
    assert min(shot.minutes for shot in picked.shots) >= 0.1


@pytest.mark.slow
def test_less_confidence_takes_less_dose(navigable):
    target = navigable.plan_at(confidence_percent=70).summary["targets"]["Tumour"]
    assert 0.7 <= target["coverage_probability"] < 0.78
    assert target["paddick"] > navigable.plans[0].summary["targets"]["Tumour"]["paddick"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("goals", "said"),
    [
        (["Plan: time <= 1 min"], "No mixture of these plans keeps 'Plan: time <= 1 min': the nearest has"),
        (["Nerve: Dmax <= 5 Gy"], "cannot be navigated to; bound each of 'Nerve: Dmean', 'Tumour: Paddick'"),
        ("Nerve: Dmean <= 5 Gy", "goals"),
    ],
)
def test_what_cannot_be_picked_is_refused(navigable, goals, said):
    with pytest.raises(InputError, match=said):
        navigable.plan_at(goals)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"modality": "conformal"}, "can be navigated"),
        ({"gamma_knife": {"max_shots": 4}}, "bound on the shots"),
    ],
)
def test_a_plan_that_cannot_be_mixed_is_refused_at_once(settings, said):
    with pytest.raises(InputError, match=said):
        trade_offs(small_case(), small_spec(**settings), "navigate")


@pytest.mark.slow
def test_a_limit_is_judged_at_the_picked_confidence_and_one_on_isodoses_is_kept(navigable):
    most = round(1.02 * navigable.plans[0].summary["targets"]["Tumour"]["gradient_index"], 2)
    spec = small_spec(limits=["Nerve: Dmean <= 9 Gy", f"Tumour: GI <= {most}"], goals_at_confidence=True)
    nerve, index = trade_offs(small_case(), spec, "navigate").plan_at(confidence_percent=90).summary["goals"]
    assert nerve["confidence"] == 0.9 and nerve["met"] and index["nominal"] <= most


@pytest.mark.slow
@pytest.mark.parametrize("modality", ["protons", "imrt"])
def test_a_gantrys_picked_plan_keeps_its_goal_and_can_be_delivered(modality):
    case = Case(
        [ellipsoid("Tumour", 0, 12, 1), ellipsoid("Organ", (0, 23, 0), 7), ellipsoid("Body", 0, 45, 2.5)]
    )
    still = {"setup_sd_mm": 0, "rotation_sd_deg": 0, "range_sd_percent": 0}
    spec = PlanSpec(
        targets=[Target("Tumour", 60)],
        goals=["Organ: Dmean <= 50 Gy"],
        fractions=30,
        modality=modality,
        robustness="none",
        errors=still,
        sparing=0,  # which leaves the anchor something to gain
    )
    found, organ = trade_offs(case, spec, "navigate"), ball_points((0, 23, 0), 7, 4000)
    means_gy = [one.summary["structures"]["Organ"]["mean_gy"] for one in found.plans[:2]]
    picked = found.plan_at([f"Organ: Dmean <= {(bound_gy := np.mean(means_gy)):.2f} Gy"])
    assert values_at(picked.dose, organ).mean() <= 1.02 * bound_gy < 0.97 * means_gy[0]
    assert picked.summary["verdict"]["passes"] and picked._delivery.deliverable() is picked._delivery


@pytest.mark.slow
def test_the_command_writes_the_picked_plan(navigable, tmp_path, monkeypatch):
    monkeypatch.setattr(options, "read_case", lambda *_, **__: small_case())
    minutes = round(np.mean([navigable.plans[at].summary["beam_on_min"] for at in (0, -1)]), 1)
    flags = [
        "--structures",
        "-",
        "--target",
        "Tumour=14",
        "--at",
        f"Plan: time <= {minutes} min",
        "--out",
        tmp_path / "out",
    ]
    assert main(["trade-offs", "navigate", *map(str, flags)]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["beam_on_min"] <= minutes and summary["verdict"]["passes"]
