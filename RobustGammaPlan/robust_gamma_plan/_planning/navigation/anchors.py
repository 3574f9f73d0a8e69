"""The anchors: plans that each favour one figure, and keep the goals."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..._errors import LimitsError
from ..._evaluate.job import Job, Progress, part_of
from ..._modalities.registry import modality_of
from ..._optimize.ranking import ranked_goals
from ..._spec.goals import LAST_RANK, LIMIT_RANK, Goal
from ..._spec.plan_spec import Priorities
from ..drafting import Draft, planned_for
from ..reached import reached

FIRST = "as asked"
SPARED = 0.7  # of its figure in the first plan. Much further, and the mixtures between are poor plans.
SELECTIVITY, CONFORMAL_TIME, QUICK_TIME, QUICK_SMOOTHING = 3, 0.3, 6, 8  # factors on the spec's own


def organ_goals(job: Job) -> list[Goal]:
    """An upper bound on each figure of an organ that has one: the most important, at its confidence."""
    asked, found = job.prescription, dict[object, Goal]()
    for goal in ranked_goals(job):
        is_organ = goal.is_on_dose and goal.structure not in asked.covered_gy
        is_bound = goal.at_most and not goal.is_eqd2 and goal not in asked.default_goals
        if is_organ and is_bound and found.get(key := (goal.structure, goal.metric), goal).text == goal.text:
            found[key] = goal
    return list(found.values())


def anchors_around(first: Draft, progress: Progress) -> dict[str, Draft]:
    """By label, beginning with the plan itself. One that cannot keep the limits is left out."""
    wanted, drafts = list(_wanted(first)), {FIRST: first}
    for done, (label, job, goals) in enumerate(wanted):
        part = part_of(progress, done / len(wanted), (done + 1) / len(wanted))
        with suppress(LimitsError):
            draft = planned_for(replace(job, warnings=[*job.warnings]), goals, part, first.delivery)
            # Nobody asked for the lower bound, so it is no miss and no cause.
            asked = {None, *ranked_goals(job)}
            told = [one for one in draft.optimum.conflicts if {one.goal, one.yields_to} <= asked]
            if all(is_met for goal, is_met in draft.optimum.met.items() if goal.rank == LIMIT_RANK):
                drafts[label] = replace(draft, optimum=replace(draft.optimum, conflicts=told))
    return drafts


def _wanted(first: Draft) -> Iterator[tuple[str, Job, Sequence[Goal]]]:
    job, spec, goals = first.job, first.job.spec, ranked_goals(first.job)
    for name in dict.fromkeys(goal.structure for goal in organ_goals(job)):
        own = [goal for goal in organ_goals(job) if goal.structure == name]
        lower = [
            replace(goal, text=f"{goal.text}, and less", bound=SPARED * value, rank=LAST_RANK)
            for goal in own
            if (value := reached(job, goal, first.field, first.delivery))
        ]
        if lower:
            yield f"spares {name}", job, [*goals, *lower]
    conformal = reweighted(job, selectivity=SELECTIVITY, beam_on_time=CONFORMAL_TIME)
    yield "most conformal", _unspared(job, priorities=conformal), goals
    if (figure := modality_of(spec).delivery_figure) == "time":
        yield "fastest", _unspared(job, priorities=reweighted(job, beam_on_time=QUICK_TIME)), goals
    elif figure == "MU":
        smoother = replace(spec.imrt, smoothing=min(QUICK_SMOOTHING * max(spec.imrt.smoothing, 1), 1e4))
        yield "fewest MU", _unspared(job, imrt=smoother), goals


def reweighted(job: Job, **factors: float) -> Priorities:
    """The spec's priorities times these factors, within their allowed span."""
    given = vars(job.spec.priorities)
    weights = {name: min(max(given[name] * factor, 0.01), 100) for name, factor in factors.items()}
    return replace(job.spec.priorities, **weights)


def _unspared(job: Job, **changes: Any) -> Job:
    return replace(job, spec=replace(job.spec, sparing=0, **changes))
