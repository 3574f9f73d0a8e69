"""The goals that a plan misses, in words: to which goal each yields, and what would have to give."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._evaluate.evaluation import Evaluation
from .._evaluate.job import Job
from .._optimize.conflicts import Conflict
from .._spec.goals import LIMIT_RANK, Goal, Metric

EDGE_SHARE = 0.1  # of a target. More than this is its plateau, which would not fall with its edge


@dataclass(frozen=True)
class Yield:
    goal: str
    yields_to: str | None
    text: str


@dataclass(frozen=True)
class LimitCost:
    """A target's coverage, at the confidence asked for, with a limit and as estimated without it."""

    limit: str
    target: str
    coverage: float
    coverage_without: float


def yields(job: Job, found: Evaluation, conflicts: Sequence[Conflict]) -> list[Yield]:
    """One for each goal that the evaluation finds missed, from its chief conflict."""
    chief = {
        conflict.goal: conflict for conflict in reversed(conflicts) if _is_missed(job, found, conflict.goal)
    }
    return [
        Yield(goal.text, one.yields_to.text if one.yields_to else None, _explained(job, found, one))
        for goal, one in reversed(chief.items())
    ]


def limit_costs(job: Job, found: Evaluation, conflicts: Sequence[Conflict]) -> list[LimitCost]:
    """A target's missing coverage, shared among the goals that pull against it."""
    costs = []
    for one in conflicts:
        is_limit = one.yields_to is not None and one.yields_to.rank == LIMIT_RANK
        if one.yields_to and is_limit and one.goal.is_coverage and _is_missed(job, found, one.goal):
            coverage = _coverage(job, found, one.goal, one.goal.bound)
            without = coverage + one.share * (job.prescription.coverage - coverage)
            costs.append(LimitCost(one.yields_to.text, one.goal.structure, coverage, without))
    return costs


def _is_missed(job: Job, found: Evaluation, goal: Goal) -> bool:
    if goal.is_coverage:
        is_met = {one.lesion: one.met for one in found.lesions}.get(goal.structure) and goal.confidence
        return not is_met and _coverage(job, found, goal, goal.bound) < job.prescription.coverage
    met = {one.goal: one.met for one in found.goals} | {one.goal: one.met for one in found.default_goals}
    return not met[goal.text]


def _coverage(job: Job, found: Evaluation, goal: Goal, dose_gy: float) -> float:
    """The share of a target that gets a dose, as planned or at the goal's confidence."""
    return _value(job, found, goal, Metric("V", dose_gy)) / 100


def _value(job: Job, found: Evaluation, goal: Goal, metric: Metric) -> float:
    dose = found.dose_for(goal)
    if goal.confidence is None:
        return dose.nominal(metric)
    share = goal.confidence if goal.at_most else 1 - goal.confidence
    return dose.quantile(metric, job.scenarios("report"), share)[0]


def _explained(job: Job, found: Evaluation, conflict: Conflict) -> str:
    goal, other = conflict.goal, conflict.yields_to
    if goal.is_coverage:
        named = (
            f"The coverage of {goal.structure} reaches {100 * _coverage(job, found, goal, goal.bound):.1f} %"
        )
    else:
        named = f"{goal.text!r} reaches {_value(job, found, goal, goal.metric):.3g} {goal.unit}"
    if other is None:
        return f"{named}. No other goal is in its way; more would take much spill or time."
    give_gy = min(conflict.give, 1) * other.level_gy
    whom = f"the {'limit' if other.rank == LIMIT_RANK else 'goal'} {other.text!r}"
    cost, is_telling = f"{give_gy:.2g} Gy of that bound", give_gy >= 0.05
    if other.is_coverage:
        whom, cost = f"the coverage of {other.structure}", f"{give_gy:.2g} Gy of its D{other.metric.at:g}%"
        # If the dose at the edge fell by so much, what now lies just above the prescription would be lost.
        before, after = (_coverage(job, found, other, other.bound + gy) for gy in (0, give_gy))
        if before - after < EDGE_SHARE:
            cost, is_telling = f"{100 * (before - after):.1f} % of that coverage", before - after >= 0.0005
    price = f" All else being equal, meeting it would cost about {cost} or more." if is_telling else ""
    return f"{named}, and yields to {whom}.{price}"
