"""The goals that nobody should have to ask for, as the style, the modality and the user's spec have them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._anatomy.clearance import part_clear_of
from .._anatomy.structure import Structure
from .._evaluate.job import Job
from .._evaluate.prescription import Prescription
from .._modalities.modality import Modality
from .._spec.goal_text import parse_goal
from .._spec.goals import DEFAULT_RANK, HIGHEST_BOUND_GY, HOT_SPOT_RANK, Goal
from .._spec.plan_spec import DefaultGoals
from .parts import body_of

CLEAR_MM = 10.0  # so far from a higher target, a lower one's dose can be its own
LEVEL_TOLERANCE = 0.01  # of a prescribed median or maximum


def with_prescribed_levels(asked: Prescription) -> Prescription:
    """A prescribed median or maximum is two goals, which an audit has too."""
    if asked.prescribe == "coverage":
        return asked
    goals, parts = [], []
    for target in asked.target_structures:
        if part := _clear_of_higher(target, asked):
            dose_gy = asked.prescriptions_gy[target.name]
            label = "Dmedian" if asked.prescribe == "median" else "Dmax"
            for relation, sign in ((">=", -1), ("<=", 1)):
                goal = _goal(
                    part, f"{label} {relation}", dose_gy * (1 + sign * LEVEL_TOLERANCE), HOT_SPOT_RANK
                )
                goals.append(replace(goal, normalised_gy=dose_gy))
            parts.append(part)
    return _with_further(asked, goals, parts)


def with_default_goals(job: Job, modality: Modality[Any]) -> Prescription:
    asked, body = job.prescription, body_of(job.outline)
    percents = _percents(job, modality)
    goals, parts = list[Goal](), list[Structure]()

    def add(part: Structure | None, label: str, percent: float | None, dose_gy: float, rank: int) -> None:
        if percent and part:
            goals.append(_goal(part, label, percent / 100 * dose_gy, rank))
            parts.append(part)

    add(body, "Dmax <=", percents.hot_spot_percent, max(asked.prescriptions_gy.values()), HOT_SPOT_RANK)
    wholes = {lesion.structure.name: lesion.target.name for lesion in asked.lesions}
    for target in asked.target_structures:
        is_cropped = asked.depth_mm(target.name) > 0
        # So near to the skin, or beyond it, the beams cannot give a target its dose.
        depths = [(body, -modality.build_up_mm)] if modality.build_up_mm and not is_cropped else []
        deep = part_clear_of(target, "below the skin", depths)
        add(deep, "Dmin >=", percents.cold_spot_percent, asked.covered_gy[target.name], DEFAULT_RANK)
        clear, dose_gy = _clear_of_higher(target, asked), asked.prescriptions_gy[target.name]
        add(clear, "D2% <=", percents.evenness_percent, dose_gy, DEFAULT_RANK)
        add(clear, "Dmax <=", percents.target_maximum_percent, dose_gy, DEFAULT_RANK)
    # A user's own goal or limit on the same figure takes its place.
    own = {
        (one.structure, one.metric, one.at_most) for one in (*asked.goals, *asked.limits) if not one.is_eqd2
    }
    kept = [
        goal
        for goal in (*goals, *modality.plan_goals(job, percents))
        if (wholes.get(goal.structure, goal.structure), goal.metric, goal.at_most) not in own
    ]
    return _with_further(asked, kept, parts)


def default_goals_for(goal: Goal, job: Job, modality: Modality[Any]) -> set[Goal]:
    """Those that a plan has only on account of this goal."""
    asked, percents = job.prescription, _percents(job, modality)
    others = replace(asked, goals=[one for one in asked.goals if one.text != goal.text])
    without = modality.plan_goals(replace(job, prescription=others), percents)
    return set(modality.plan_goals(job, percents)) - set(without)


def _percents(job: Job, modality: Modality[Any]) -> DefaultGoals:
    spec = job.spec
    usual = modality.default_goals(spec, job.prescription.style) if spec.automatic else DefaultGoals()
    given = {name: percent for name, percent in vars(spec.default_goals).items() if percent is not None}
    return replace(usual, **given)


def _goal(structure: Structure, label: str, bound_gy: float, rank: int) -> Goal:
    text = f"{structure.name}: {label} {min(bound_gy, HIGHEST_BOUND_GY):.4g} Gy"
    return replace(parse_goal(text).goal, structure=structure.name, rank=rank)


def _with_further(asked: Prescription, goals: Sequence[Goal], parts: Sequence[Structure]) -> Prescription:
    new = {part.name: part for part in parts if part.name not in asked.by_name}
    return replace(
        asked, default_goals=[*asked.default_goals, *goals], derived=[*asked.derived, *new.values()]
    )


def _clear_of_higher(target: Structure, asked: Prescription) -> Structure | None:
    higher = [asked.by_name[name] for name, gy in asked.doses_gy.items() if gy > asked.doses_gy[target.name]]
    near = [(one, CLEAR_MM) for one in higher if _are_near(one, target)]
    return part_clear_of(target, "away from higher targets", near)


def _are_near(first: Structure, second: Structure) -> bool:
    (low, high), (other_low, other_high) = first.bounds_mm, second.bounds_mm
    return bool(((other_low < high + CLEAR_MM) & (other_high > low - CLEAR_MM)).all())
