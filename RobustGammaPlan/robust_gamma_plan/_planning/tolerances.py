"""What each structure can still take after earlier courses, checked before any long work."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._anatomy.case import Case
from .._anatomy.structure import Structure
from .._errors import InputError, LimitsError
from .._evaluate.dose_field import BoundedField, DoseField
from .._evaluate.prescription import Prescription
from .._evaluate.structure_dose import StructureDose
from .._evaluate.summed_dose import SummedField, Tolerance, physical_gy, prior_field
from .._spec.goal_text import parse_goal, structure_named_in
from .._spec.goals import Goal
from .._spec.plan_spec import PlanSpec

PROBES = 2000
LEAST_STAND_IN = 0.2  # of the room with no prior dose


def tolerances(case: Case, spec: PlanSpec) -> dict[str, Tolerance]:
    own = {case.structure(name).name: gy for name, gy in spec.alpha_beta_by_structure.items()}
    for text in (*spec.limits, *spec.goals):
        if stated_gy := parse_goal(text, prescription_gy=1).alpha_beta_gy:
            name = case.structure(structure_named_in(text)).name
            if own.setdefault(name, stated_gy) != stated_gy:
                raise InputError(
                    f"{name} has an α/β of {own[name]:g} Gy, but {text!r} has another; give it one."
                )
    courses = [(course, prior_field(course)) for course in case._prior_courses]
    return {
        structure.name: Tolerance(
            own.get(structure.name, spec.alpha_beta_gy),
            spec.fractions,
            [(course, field.around(structure)) for course, field in courses],
        )
        for structure in case.structures
    }


def with_room(goal: Goal, structure: Structure, tolerance: Tolerance) -> Goal:
    """With a dose of this course that is typical of what its level leaves.

    It only sets the optimiser's scale.
    """
    prior_gy = (
        float(tolerance.prior_at(structure.samples_mm(count=PROBES)).mean()) if tolerance.courses else 0
    )
    free_gy = float(physical_gy(goal.level_gy, tolerance.fractions, tolerance.alpha_beta_gy))
    return replace(
        goal, room_gy=max(float(tolerance.room_gy(goal.level_gy, prior_gy)), LEAST_STAND_IN * free_gy)
    )


def check_prior_doses(asked: Prescription) -> None:
    """A plan cannot be steered by a sum that is unknown, nor keep a limit that is already broken."""
    for goal in (goal for goal in (*asked.limits, *asked.goals) if goal.is_eqd2):
        structure, tolerance = asked.by_name[goal.structure], asked.tolerance(goal.structure)
        for number, (_, field) in enumerate(tolerance.courses, 1):
            if not field.covers(structure):
                raise InputError(
                    f"{structure.name} reaches beyond the grid of prior dose {number}, so {goal.text!r} "
                    "cannot be judged; export that dose on a wider grid, and check its registration."
                )
        if tolerance.courses and goal in asked.limits and goal.at_most:
            nothing = DoseField([tolerance.courses[0][0].dose]).scaled(0)
            before = StructureDose(structure, SummedField.within(structure, nothing, tolerance), share=0.2)
            if (value := before.nominal(goal.metric)) > goal.bound:
                raise LimitsError(
                    f"The earlier courses alone break {goal.text!r}, with {goal.as_stated(value):.3g} "
                    f"{goal.unit}; relax the limit."
                )


def _borrowed_alpha_betas(case: Case, spec: PlanSpec) -> Iterator[str]:
    """A structure has one α/β, so a goal that states it changes the meaning of the others."""
    given = {case.structure(name).name for name in spec.alpha_beta_by_structure}
    written = [parse_goal(text, prescription_gy=1) for text in (*spec.limits, *spec.goals)]
    sums = [(case.structure(one.goal.structure).name, one) for one in written if one.goal.is_eqd2]
    stated = {name: one for name, one in sums if one.alpha_beta_gy not in (None, spec.alpha_beta_gy)}
    for name, one in sums:
        if one.alpha_beta_gy is None and name in stated and name not in given:
            yield (
                f"{one.goal.text!r} takes its α/β from {stated[name].goal.text!r}, and not the usual "
                f"{spec.alpha_beta_gy:g} Gy."
            )


def prior_warnings(case: Case, spec: PlanSpec, asked: Prescription) -> Iterator[str]:
    has_sums = any(goal.is_eqd2 for goal in (*asked.limits, *asked.goals))
    if case._prior_courses and not has_sums:
        yield "No goal or limit is in EQD2, so none of them counts the earlier courses."
    if not (case._prior_courses or has_sums) and (spec.alpha_beta_by_structure or spec.alpha_beta_gy != 2):
        yield "α/β has no effect, since there is neither a prior dose nor a goal in EQD2."
    floors = [goal.text for goal in (*asked.limits, *asked.goals) if goal.is_eqd2 and not goal.at_most]
    for text in floors if case._prior_courses else ():
        yield f"{text!r} counts the earlier courses too. For a least dose of this course, give it in Gy."
    yield from _borrowed_alpha_betas(case, spec)
    centres = np.reshape([structure.centre_mm for structure in asked.structures], (-1, 3))
    for number, course in enumerate(case._prior_courses, 1):
        if len(centres) and course.dose.grid.clearance_mm(centres).max() < 0:
            yield f"Prior dose {number} holds the middle of no structure; check its registration."
        if isinstance(field := prior_field(course), BoundedField):
            beyond = ", ".join(one.name for one in asked.structures if not field.around(one).covers(one))
            yield (
                f"Prior dose {number} is still high where its grid ends. Beyond that it counts as nothing, "
                f"so the summed dose is too low there{f', as in part of {beyond}' if beyond else ''}."
            )
