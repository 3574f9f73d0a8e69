"""The spec's targets and goals, tied to the case's structures."""

import re
from dataclasses import replace

from .._anatomy.case import Case
from .._anatomy.structure import Structure
from .._errors import InputError
from .._evaluate.prescription import Prescription
from .._evaluate.summed_dose import Tolerance
from .._modalities.registry import modality_of
from .._spec.goal_text import WrittenGoal, parse_goal, structure_named_in
from .._spec.goals import (
    COVERAGE_RANK,
    DEFAULT_RANK,
    LIMIT_RANK,
    MAXIMUM,
    MINIMUM,
    WHOLE_PLAN,
    Goal,
    Restated,
)
from .._spec.plan_spec import PlanSpec, Target
from .._spec.style import MOST_RADIOSURGERY_FRACTIONS, style_of
from .parts import far_name
from .tolerances import tolerances, with_room


def ask(case: Case, spec: PlanSpec, *, is_audit: bool = False) -> Prescription:
    prescriptions: dict[str, float] = {}
    for target in spec.targets:
        if (name := _filled(case, target.name).name) in prescriptions:
            raise InputError(f"The target {target.name!r} is given twice; give it one prescription.")
        prescriptions[name] = target.prescription_gy
    for name in spec.spare:
        case.structure(name)
    for objective in spec.objectives:
        _filled(case, objective.structure)
    for entry in spec.errors.structures:
        for name in (entry.name, *entry.other_contours):
            _filled(case, name)
    by_tissue = tolerances(case, spec)

    def tied(text: str) -> Goal:
        return _tied(text, case, spec, prescriptions, by_tissue)

    for text in spec.analysis.metrics if spec.analysis else ():
        if parse_goal(text, prescription_gy=1).is_far or not tied(text).is_on_dose:
            raise InputError(f"The analysis cannot have {text!r} as a metric; give it as a goal.")
    # An audit's modality is the Gamma Knife unless it is told, and a long course shows that it is not.
    is_long = is_audit and spec.fractions > MOST_RADIOSURGERY_FRACTIONS
    return Prescription(
        structures=[structure for structure in case.structures if not structure.is_empty],
        targets=[Target(name, dose_gy) for name, dose_gy in prescriptions.items()],
        goals=[tied(text) for text in spec.goals],
        limits=[replace(tied(text), rank=LIMIT_RANK) for text in spec.limits],
        coverage=spec.coverage_percent / 100,
        confidence=spec.confidence_percent / 100,
        style=style_of(spec, is_peaked=modality_of(spec).has_peaked_dose and not is_long),
        prescribe=spec.prescribe,
        tolerances=by_tissue,
    )


def _filled(case: Case, name: str) -> Structure:
    structure = case.structure(name)
    if structure.is_empty:
        raise InputError(f"The structure {structure.name!r} is empty; contour it or choose another.")
    return structure


def _tied(
    text: str, case: Case, spec: PlanSpec, prescriptions: dict[str, float], by_tissue: dict[str, Tolerance]
) -> Goal:
    if (written := parse_goal(text, prescription_gy=1)).goal.metric.is_of_delivery:
        return _ranked(replace(written.goal, structure=WHOLE_PLAN), written, DEFAULT_RANK)
    structure, common = _filled(case, structure_named_in(text)), set(prescriptions.values())
    name = structure.name
    written = parse_goal(text, prescriptions.get(name, max(common) if len(common) == 1 else None))
    goal = replace(written.goal, structure=name)
    if written.is_far or goal.metric.is_of_isodoses:
        if name not in prescriptions:
            raise InputError(
                f"The goal {text!r} is for a target, and {name} is none; give it a prescription."
            )
        return replace(goal, structure=far_name(name)) if written.is_far else goal
    if name in prescriptions:
        goal = _ranked(goal, written, COVERAGE_RANK)
    elif spec.goals_at_confidence and not (goal.confidence or goal.is_as_planned):
        demand, rank = re.split(r"(?=[,;\s(]*rank\s*\d\W*$)|$", goal.text, maxsplit=1, flags=re.IGNORECASE)
        text = f"{demand} in {spec.confidence_percent:g} %{rank}"
        goal = replace(goal, text=text, confidence=spec.confidence_percent / 100)
    goal = _on_what_there_is(goal, structure.volume_cc)
    if written.is_critical_volume:
        goal = _as_volume_above(goal, structure.volume_cc)
    if written.is_bed:
        goal = _as_eqd2(goal, by_tissue[name].alpha_beta_gy)
    return with_room(goal, structure, by_tissue[name]) if goal.is_eqd2 else goal


def _ranked(goal: Goal, written: WrittenGoal, usual: int) -> Goal:
    return goal if written.has_rank else replace(goal, rank=usual)


def _on_what_there_is(goal: Goal, volume_cc: float) -> Goal:
    """Any dose would pass a goal on more volume than its structure has."""
    metric = goal.metric
    if not (metric.kind == "D" and metric.volume_unit == "cc" and metric.at > volume_cc):
        return goal
    label, whole = ("Dmax", MAXIMUM) if goal.at_most else ("Dmin", MINIMUM)
    return replace(goal, text=f"{goal.text} (as {label}: it has only {volume_cc:.2g} cc)", metric=whole)


def _as_volume_above(goal: Goal, volume_cc: float) -> Goal:
    """In 1,500 cc of liver, CV15Gy >= 700 cc is V15Gy <= 800 cc."""
    whole = 100 if goal.metric.volume_unit == "%" else volume_cc
    return replace(goal, at_most=not goal.at_most, bound=whole - goal.bound, restated=Restated(whole, -1))


def _as_eqd2(goal: Goal, alpha_beta_gy: float) -> Goal:
    ratio = 1 + 2 / alpha_beta_gy
    if goal.metric.kind == "V":
        return replace(goal, metric=replace(goal.metric, at=goal.metric.at / ratio))
    return replace(goal, bound=goal.bound / ratio, restated=Restated(0, ratio, "Gy BED"))
