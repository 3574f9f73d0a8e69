"""From a job to a normalised plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import Floats
from .._errors import LimitsError
from .._evaluate.dose_field import DoseField
from .._evaluate.job import Job, Progress, part_of
from .._modalities.delivery import Delivery, for_each_fraction
from .._modalities.registry import modality_of
from .._optimize.check import IndependentCheck
from .._optimize.conflicts import Conflict
from .._optimize.loop import Optimum, optimise
from .._optimize.normalisation import met_after, normalisation, tightest_bound
from .._optimize.own_objectives import raises_dose
from .._optimize.ranking import constrained_goals, coverage_goals, ranked_goals
from .._optimize.terms import Region
from .._optimize.wish_list import TraceRow
from .._records import Table
from .._spec.goals import LIMIT_RANK, Goal

# Is shown the dose after each solve, as a function of points, and whether that is the final one.
Watch = Callable[[Job, Callable[[Floats], Floats], bool], None]


@dataclass(frozen=True, eq=False)
class Draft:
    """A normalised plan that has not been judged yet."""

    job: Job
    optimum: Optimum[Delivery]
    delivery: Delivery  # the optimum's, normalised
    field: DoseField
    factor: float
    covers: bool  # every target, at the confidence


def drafted(job: Job, progress: Progress, start: Delivery | None = None, watch: Watch | None = None) -> Draft:
    goals = constrained_goals(job, partial(modality_of(job.spec).has_term_for, job))
    draft = planned_for(job, goals, progress, start, watch)
    if watch:
        watch(job, draft.field.at, True)
    return draft


def planned_for(
    job: Job, goals: Sequence[Goal], progress: Progress, start: Delivery | None, watch: Watch | None = None
) -> Draft:
    optimiser = modality_of(job.spec).optimiser(job, start, part_of(progress, 0, 0.1))

    def rough_dose(points_mm: Floats) -> Floats:
        return optimiser.rough_dose(Region("", points_mm, np.ones(len(points_mm))))

    def solved(stage: str, share: float) -> None:
        part_of(progress, 0.1, 1)(stage, share)
        if watch:
            watch(job, rough_dose, False)

    try:
        return normalised(job, optimise(job, optimiser, goals, solved))
    except LimitsError as error:
        limits = limits_in_words(job) or "so low a dose"
        raise LimitsError(f"Nothing deliverable keeps {limits}; allow a higher dose.") from error


def normalised(job: Job, optimum: Optimum[Delivery]) -> Draft:
    """On the final dose; again if that makes a shot too short to deliver."""
    asked, delivery, factor = job.prescription, optimum.delivery, 1.0
    if job.spec.automatic:
        in_pieces = [target for target in asked.whole_targets if target not in asked.targets]
        binding = [*optimum.binding, *coverage_goals(job, in_pieces)]
    else:
        binding = [
            goal for goal in ranked_goals(job) if goal.rank == LIMIT_RANK and not goal.metric.is_of_isodoses
        ]
    while len(delivery):
        field = modality_of(job.spec).field(job, delivery)
        checked = IndependentCheck(job).values(field, [goal for goal in binding if goal.is_on_dose])
        delivered = for_each_fraction(delivery.facts(), job.spec.fractions)
        values_gy = {
            goal: checked[goal].assured_gy if goal.is_on_dose else delivered[goal.metric.kind]
            for goal in binding
        }
        step = normalisation(values_gy, raises_dose(job))
        met = met_after(values_gy, step)
        scaled, factor = delivery.scaled(step), factor * step
        if (delivery := scaled.deliverable()) is scaled and len(delivery):
            short = [goal for goal in binding if not met[goal]]
            # The loop left these to the normalisation, and knew of no conflict.
            untold = [goal for goal in short if all(one.goal != goal for one in optimum.conflicts)]
            held = [Conflict(goal, _in_the_way(goal, values_gy, step), share=1) for goal in untold]
            left = [one for one in optimum.conflicts if not met.get(one.goal)]
            met = {goal: met.get(goal, was_met) for goal, was_met in optimum.met.items()}
            optimum = replace(optimum, met=met, conflicts=left + held)
            covers = not any(goal.is_coverage for goal in short)
            return Draft(job, optimum, delivery, field.scaled(step), factor, covers)
    raise LimitsError("No shot, spot or segment is left.")


def _in_the_way(goal: Goal, values_gy: dict[Goal, float], step: float) -> Goal | None:
    """The goal that keeps the normalisation from meeting this one."""
    other = tightest_bound(values_gy, step, at_most=not goal.at_most)
    return other if other and other.precedence <= goal.precedence else None


def limits_in_words(job: Job) -> str:
    return " and ".join(repr(limit.text) for limit in job.prescription.limits)


def trace_table(rows: Sequence[TraceRow]) -> Table:
    cells = [[float(f"{one:.5g}") if isinstance(one, float) else one for one in row] for row in rows]
    return Table(TraceRow._fields, cells)
