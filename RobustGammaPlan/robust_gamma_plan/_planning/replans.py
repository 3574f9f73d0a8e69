"""What a missed goal would cost, as a replan that puts it first shows."""

from dataclasses import replace

from .._errors import LimitsError
from .._evaluate.job import Job, Progress, part_of
from .._modalities.registry import modality_of
from .._optimize.conflicts import Conflict
from .._spec.goals import COVERAGE_RANK, LIMIT_RANK, ORGAN_RANK, Goal
from .default_goals import default_goals_for
from .drafting import Draft, planned_for
from .reached import reached

HAIR, ROOM = 0.005, 0.1  # of a bound


def explained(draft: Draft, progress: Progress) -> Draft:
    """With the cause and the price of its first few missed goals; or a replan that turns out to be better."""
    job, tried = draft.job, set[str]()
    # With several targets, a replan takes minutes.
    count = modality_of(job.spec).replans if job.spec.automatic and len(job.targets) == 1 else 0
    told = 0
    # A replan that becomes the plan has told no price, so it earns one more turn.
    for turn in range(count + 1):
        if told == count or (suspected := _first_missed(draft, tried)) is None:
            break
        tried.add(suspected.goal.text)
        before = draft.delivery
        draft = _after_replan(
            draft, suspected, part_of(progress, turn / (count + 1), (turn + 1) / (count + 1))
        )
        told += draft.delivery is before
    return draft


def _first_missed(draft: Draft, tried: set[str]) -> Conflict | None:
    """The loop leaves room for sampling error, so some goals that it calls missed are met in the report."""
    for one in sorted(draft.optimum.conflicts, key=lambda one: one.goal.order):
        if one.goal.text not in tried:
            value = reached(draft.job, one.goal, draft.field, draft.delivery)
            if not _keeps(draft.job, one.goal, value):
                return one
    return None


def _after_replan(draft: Draft, suspected: Conflict, progress: Progress) -> Draft:
    job, goal, was_met = draft.job, suspected.goal, draft.optimum.met
    trial = _with_goal_first(draft, goal, progress)
    if trial is None or not trial.optimum.met[goal]:
        return _told(draft, replace(suspected, is_unreachable=True))

    # Those that were met come first. One that was missed already may have lost more.
    above = [one for one in was_met if one.text != goal.text and one.precedence <= goal.precedence]
    above.sort(key=lambda one: not was_met[one])
    values = {one: reached(job, one, trial.field, trial.delivery) for one in above}
    broken = [one for one in above if not _keeps(job, one, values[one])]
    if not broken:
        return trial
    # A goal that is missed by a hair is no cause while another has had to give way in earnest.
    other, *further = [one for one in broken if not _keeps(job, one, values[one], HAIR)] or broken[:1]
    # Each text once. Where nothing is covered any more, the other figures tell nothing.
    by_text = {one.text: one for one in further if was_met[one] and one.text != other.text and values[other]}
    others = tuple((one, values[one]) for one in by_text.values())
    return _told(draft, Conflict(goal, other, share=1, other_would_reach=values[other], further=others))


def _with_goal_first(draft: Draft, goal: Goal, progress: Progress) -> Draft | None:
    """From a fresh start, as a user's own replan would be."""
    job, was_met = draft.job, draft.optimum.met
    # A user cannot raise the coverage, only lower what stands above it.
    first = COVERAGE_RANK if goal.is_coverage else LIMIT_RANK
    # A lesser goal that is just met may be what holds this one back, so it is given some room.
    eased = [
        one
        for one, is_met in was_met.items()
        if is_met and one.is_on_dose and one.rank >= ORGAN_RANK > goal.rank
    ]

    def in_trial(one: Goal) -> Goal:
        if one.text == goal.text:  # in a robust plan a goal stands twice: as planned, and at the confidence
            return replace(one, rank=first)
        return (
            one.eased(ROOM)
            if one in eased
            else one
            if one.is_coverage
            else replace(one, rank=max(one.rank, first + 1))
        )

    # A user's replan would not have these either.
    dropped = default_goals_for(goal, job, modality_of(job.spec))
    originals = {in_trial(one): one for one in was_met if one not in dropped}
    try:
        # Its warnings would repeat those of the plan.
        trial = planned_for(replace(job, warnings=[]), list(originals), progress, None)
    except LimitsError:
        return None
    met = was_met | {originals[one]: is_met for one, is_met in trial.optimum.met.items()}
    lost = [one for one in eased if not _keeps(job, one, reached(job, one, trial.field, trial.delivery))]
    conflicts = [
        Conflict(originals.get(one.goal, one.goal), one.yields_to and originals.get(one.yields_to), one.share)
        for one in trial.optimum.conflicts
    ]
    conflicts += [Conflict(one, goal, share=1) for one in lost]
    optimum = replace(trial.optimum, met=met | dict.fromkeys(lost, False), conflicts=conflicts)
    return replace(trial, job=job, optimum=optimum)


def _keeps(job: Job, goal: Goal, value: float, tolerance: float = 0) -> bool:
    bound = job.prescription.coverage if goal.is_coverage else goal.bound
    return value <= bound * (1 + tolerance) if goal.at_most else value >= bound * (1 - tolerance)


def _told(draft: Draft, chief: Conflict) -> Draft:
    """It takes the place of what the multipliers said of the same two goals."""
    known = draft.optimum.conflicts
    same = [one for one in known if one.goal == chief.goal and one.yields_to in (chief.yields_to, None)]
    share = next((one.share for one in same if one.yields_to), chief.share)
    conflicts = [replace(chief, share=share), *(one for one in known if one not in same)]
    return replace(draft, optimum=replace(draft.optimum, conflicts=conflicts))
