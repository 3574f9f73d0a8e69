"""What a missed goal would cost, as a replan that puts it first shows."""

from dataclasses import replace
from functools import cache

from .._errors import LimitsError
from .._evaluate.job import Job, Progress, part_of
from .._modalities.registry import modality_of
from .._optimize.conflicts import Conflict
from .._spec.goals import COVERAGE_RANK, LIMIT_RANK, Goal
from .drafting import Draft, planned_for
from .reached import reached


def explained(draft: Draft, progress: Progress) -> Draft:
    """With the cause and the price of its first few missed goals; or a replan that turns out to be better."""
    job, tried = draft.job, set[str]()
    # With several targets, a replan takes minutes.
    count = modality_of(job.spec).replans if job.spec.automatic and len(job.targets) == 1 else 0
    for turn in range(count):
        if (suspected := _first_missed(draft, tried)) is None:
            break
        tried.add(suspected.goal.text)
        draft = _after_replan(draft, suspected, part_of(progress, turn / count, (turn + 1) / count))
    return draft


def _first_missed(draft: Draft, tried: set[str]) -> Conflict | None:
    """The loop leaves room for sampling error, so some goals that it calls missed are met in the report."""
    for one in sorted(draft.optimum.conflicts, key=lambda one: one.goal.order):
        if one.goal.is_on_dose and one.goal.text not in tried:
            value = reached(draft.job, one.goal, draft.field, draft.delivery)
            if not _keeps(draft.job, one.goal, value):
                return one
    return None


def _after_replan(draft: Draft, suspected: Conflict, progress: Progress) -> Draft:
    job, goal, was_met = draft.job, suspected.goal, draft.optimum.met
    trial = _with_goal_first(draft, goal, progress)
    if trial is None or not trial.optimum.met[goal]:
        return _told(draft, replace(suspected, is_unreachable=True))

    @cache
    def value(other: Goal) -> float:
        return reached(job, other, trial.field, trial.delivery)

    above = [one for one in was_met if one != goal and one.precedence <= goal.precedence]
    other = next((one for one in above if was_met[one] and not _keeps(job, one, value(one))), None)
    # A goal above that was missed already may have lost more.
    other = other or next((one for one in above if not _keeps(job, one, value(one))), None)
    if other is None:
        return trial
    return _told(draft, Conflict(goal, other, share=1, other_would_reach=value(other)))


def _with_goal_first(draft: Draft, goal: Goal, progress: Progress) -> Draft | None:
    """From a fresh start, as a user's own replan would be. Conformity and time are left free."""
    job, was_met = draft.job, draft.optimum.met
    # A user cannot raise the coverage, only lower what stands above it.
    first = COVERAGE_RANK if goal.is_coverage else LIMIT_RANK
    ranks = {one: one.rank if one.is_coverage else max(one.rank, first + 1) for one in was_met} | {
        goal: first
    }
    originals = {replace(one, rank=rank): one for one, rank in ranks.items() if one.is_on_dose}
    try:
        # Its warnings would repeat those of the plan.
        trial = planned_for(replace(job, warnings=[]), list(originals), progress, None)
    except LimitsError:
        return None
    met = was_met | {originals[one]: is_met for one, is_met in trial.optimum.met.items()}
    conflicts = [
        Conflict(originals.get(one.goal, one.goal), one.yields_to and originals.get(one.yields_to), one.share)
        for one in trial.optimum.conflicts
    ]
    return replace(trial, job=job, optimum=replace(trial.optimum, met=met, conflicts=conflicts))


def _keeps(job: Job, goal: Goal, value: float) -> bool:
    bound = job.prescription.coverage if goal.is_coverage else goal.bound
    return value <= bound if goal.at_most else value >= bound


def _told(draft: Draft, chief: Conflict) -> Draft:
    """It takes the place of what the multipliers said of the same two goals."""
    known = draft.optimum.conflicts
    same = [one for one in known if one.goal == chief.goal and one.yields_to in (chief.yields_to, None)]
    share = next((one.share for one in same if one.yields_to), chief.share)
    conflicts = [replace(chief, share=share), *(one for one in known if one not in same)]
    return replace(draft, optimum=replace(draft.optimum, conflicts=conflicts))
