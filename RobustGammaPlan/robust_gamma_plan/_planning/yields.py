"""The goals that a plan misses, in words: to which goal each yields, and what would have to give."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._evaluate.evaluation import DefaultGoalResult, Evaluation, GoalResult, holds_at
from .._evaluate.job import Job
from .._optimize.conflicts import Conflict
from .._spec.goals import LIMIT_RANK, Goal
from .reached import reached_by


@dataclass(frozen=True)
class Yield:
    goal: str
    yields_to: str | None
    other_would_reach: float | None  # in the other goal's unit, if this one were met; a coverage is a share
    text: str
    cause: str  # the same, without what the goal's own row shows


@dataclass(frozen=True)
class LimitCost:
    """A target's coverage, at the confidence asked for, with a limit and as estimated without it."""

    limit: str
    target: str
    coverage: float
    coverage_without: float


def yields(job: Job, found: Evaluation, conflicts: Sequence[Conflict]) -> list[Yield]:
    """One for each goal that the evaluation finds missed, from its chief conflict."""
    chief: dict[str, Conflict] = {}
    for one in sorted(conflicts, key=lambda one: one.goal.order):
        if one.goal.text not in chief and _is_missed(job, found, one.goal):
            chief[one.goal.text] = one
    return [_yield(job, found, one) for one in chief.values()]


def limit_costs(job: Job, found: Evaluation, conflicts: Sequence[Conflict]) -> list[LimitCost]:
    """A target's missing coverage, shared among the goals that conflict with it."""
    costs = []
    for one in conflicts:
        is_limit = one.yields_to is not None and one.yields_to.rank == LIMIT_RANK
        if (
            one.yields_to
            and one.share
            and is_limit
            and one.goal.is_coverage
            and _is_missed(job, found, one.goal)
        ):
            coverage = _reached(job, found, one.goal)
            without = coverage + one.share * (job.prescription.coverage - coverage)
            costs.append(LimitCost(one.yields_to.text, one.goal.structure, coverage, without))
    return costs


def _is_missed(job: Job, found: Evaluation, goal: Goal) -> bool:
    if goal.is_coverage:
        is_met = {one.lesion: one.met for one in found.lesions}.get(goal.structure) and goal.confidence
        return not is_met and _reached(job, found, goal) < job.prescription.coverage
    if goal.is_implied and goal.confidence:
        chance = next(one.pass_probability for one in found.goals if one.goal == goal.text)
        return not holds_at(goal.confidence, chance or 0)
    met = {one.goal: one.met for one in found.goals} | {one.goal: one.met for one in found.default_goals}
    return not met[goal.text]


def _reached(job: Job, found: Evaluation, goal: Goal) -> float:
    if goal.is_on_dose:
        return reached_by(job, goal, found.dose_for(goal))
    results: list[GoalResult | DefaultGoalResult] = [*found.goals, *found.default_goals]
    return next(one.nominal or 0 for one in results if one.goal == goal.text)


def _figure(goal: Goal, value: float) -> str:
    if goal.is_coverage:
        return f"{100 * value:.1f} %"
    when = f" in {100 * goal.confidence:g} % of treatments" if goal.confidence else ""
    # With as many digits as it takes to tell it from its bound.
    shown, bound = goal.as_stated(value), goal.as_stated(goal.bound)
    rounded = next((one for digits in (3, 4, 5) if (one := float(f"{shown:.{digits}g}")) != bound), shown)
    return f"{rounded:g} {goal.unit}".strip() + when


def _named(goal: Goal) -> str:
    if goal.is_coverage:
        return f"the coverage of {goal.structure}"
    return f"the {'limit' if goal.rank == LIMIT_RANK else 'goal'} {goal.text!r}"


def _yield(job: Job, found: Evaluation, conflict: Conflict) -> Yield:
    goal, other, price = conflict.goal, conflict.yields_to, conflict.other_would_reach
    named = f"The coverage of {goal.structure}" if goal.is_coverage else repr(goal.text)
    reaches, cause = f"reaches {_figure(goal, _reached(job, found, goal))}.", _cause(conflict)
    return Yield(
        goal.text,
        other.text if other else None,
        other.as_stated(price) if other and price is not None else None,
        f"{named} {reaches} {cause}",
        f"It {reaches} {cause}" if goal.confidence and not goal.is_coverage else cause,
    )


def _cause(conflict: Conflict) -> str:
    other = conflict.yields_to
    if conflict.is_unreachable:
        return "A replan that put it before all other goals did not meet it either."
    if other is None:
        return "No goal above it is in its way, but no usable plan was found that meets it."
    if conflict.other_would_reach is None:
        return (
            f"It seems to yield to {_named(other)}. What meeting it would cost is not known; to see that, "
            "give it a higher rank."
        )
    prices = [f"the latter would reach {_figure(other, conflict.other_would_reach)}"]
    prices += [f"{_named(one)} {_figure(one, value)}" for one, value in conflict.further]
    return f"It yields to {_named(other)}. A replan shows the price of meeting it: {', and '.join(prices)}."
