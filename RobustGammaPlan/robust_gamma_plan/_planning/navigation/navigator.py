"""A plan's anchors, their mixtures, and the deliverable plan of a chosen one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._compute import map_each
from ..._errors import InputError
from ..._evaluate.job import Job, Progress, part_of
from ..._modalities.registry import modality_of
from ..._optimize.check import IndependentCheck
from ..._optimize.loop import QUICK, Optimum
from ..._optimize.ranking import ranked_goals
from ..._spec.goals import LIMIT_RANK, WHOLE_PLAN, Goal, Metric
from ..drafting import Draft, normalised
from ..preparation import prepare
from ..reached import reached
from ..result import PlanResult
from .anchors import anchors_around, organ_goals
from .figures import figure_of
from .mixtures import CONFIDENCES, Guard, Mixtures

GUARD_MARGIN = 0.01
NEARLY_COVERED = 0.985  # of the prescription, in a quick check
MARGINS = (0.015, 0.035, 0.07)  # inside a goal's bound, tried in turn: the deliverable plan differs a little


def why_not_navigable(job: Job) -> str:
    """Blank if it is."""
    if not modality_of(job.spec).is_mixable:
        return "Only plans of the sector Gamma Knife, protons and IMRT can be navigated; choose one of those."
    if job.spec.gamma_knife.max_shots and job.spec.modality == "gamma-knife":
        return "A mixture of plans needs more shots than each of them; remove the bound on the shots."
    if not job.spec.automatic:
        return "A program without the automatic aims has none to trade; turn them on."
    return ""


def draft_of(plan: PlanResult) -> Draft:
    """As much of it as an anchor needs."""
    optimum = Optimum(plan._delivery, None, [], {}, [], [])
    return Draft(plan._job, optimum, plan._delivery, plan._field, factor=1, covers=True)


class Navigator:
    def __init__(self, first: Draft, progress: Progress) -> None:
        self.job = first.job
        self.anchors = anchors_around(first, part_of(progress, 0, 0.9))
        progress("Mixing the plans", 0.9)
        self.mixtures = _mixtures_of(list(self.anchors.values()))
        self.confidences = self.mixtures.confidences  # which also loads the solver ahead of need

    def kept(self, weights: Floats, job: Job) -> Draft:
        """Deliverable and normalised. The job may have other goals and another confidence."""
        anchors = list(self.anchors.values())
        used = np.flatnonzero(weights)
        parts = [anchors[index].delivery.scaled(weights[index]) for index in used]
        # The anchors' limits may hold only as planned, and then so do the mixture's.
        pairs = zip(job.prescription.limits, self.job.prescription.limits, strict=True)
        limits = [replace(own, is_as_planned=theirs.is_as_planned) for own, theirs in pairs]
        job = replace(job, prescription=replace(job.prescription, limits=limits), doubts=self.job.doubts)
        goals = ranked_goals(job)
        near = {goal.text for anchor in anchors for goal in anchor.optimum.binding}
        near |= {goal.text for goal in job.prescription.goals if goal not in self.job.prescription.goals}
        binding = [
            goal
            for goal in goals
            if not goal.metric.is_of_isodoses
            and (goal.is_coverage or goal.rank == LIMIT_RANK or goal.text in near)
        ]
        delivery = modality_of(job.spec).mixed(job, parts)
        return normalised(job, Optimum(delivery, None, binding, dict.fromkeys(goals, True), [], []))

    def draft_at(self, texts: Sequence[str], confidence_percent: float | None) -> Draft:
        """The mixture that keeps these goals. Each takes the place of the spec's own on the same figure."""
        job, asked = self._job_with(texts, confidence_percent)
        mixtures, confidence = self.mixtures, job.prescription.confidence
        low, high = self.confidences
        if confidence != mixtures.confidence and not low <= confidence <= high:
            raise InputError(
                f"These plans reach a confidence of {100 * low:g} to {100 * high:g} %; plan anew for "
                f"{100 * confidence:g} %."
            )
        for margin in MARGINS:
            bounds = {index: _inside(goal, margin) for index, goal in asked.items()}
            mixture = mixtures.moved(mixtures.first, bounds, confidence)
            for index, goal in asked.items():
                if not goal.is_met_by(value := float(mixture.values[index])):
                    raise InputError(
                        f"No mixture of these plans keeps {goal.text!r}: the nearest has "
                        f"{f'{goal.as_stated(value):.3g} {goal.unit}'.strip()}. Plan anew with that goal."
                    )
            draft = self.kept(mixture.weights, job)
            if all(_is_met(goal, draft) for goal in asked.values()):
                break
        return draft

    def _job_with(
        self, texts: Sequence[str], confidence_percent: float | None
    ) -> tuple[Job, dict[int, Goal]]:
        """And the new goals, by the numbers of their figures."""
        earlier, spec = self.job, self.job.spec
        if confidence_percent is not None:
            spec = replace(spec, confidence_percent=confidence_percent)
        changes: dict[str, Any] = {"goals": texts}  # as given, so that the spec checks their type
        with_new = prepare(earlier.case, replace(spec, **changes), earlier)
        figures, asked = self.mixtures.figures, dict[int, Goal]()
        for goal in with_new.prescription.goals:
            index = next((at for at, one in enumerate(figures) if _kind(one.goal) == _kind(goal)), None)
            if index is None or index in asked:
                labels = ", ".join(repr(one.label) for one in figures)
                raise InputError(
                    f"{goal.text!r} cannot be navigated to; bound each of {labels} once at most."
                )
            asked[index] = goal
        new = set(map(_kind, asked.values()))
        pairs = zip(spec.goals, earlier.prescription.goals, strict=True)
        others = [text for text, goal in pairs if _kind(goal) not in new]
        return prepare(earlier.case, replace(spec, goals=(*others, *with_new.spec.goals)), earlier), asked


def _kind(goal: Goal) -> tuple[object, ...]:
    return goal.structure, goal.metric, goal.at_most, goal.is_eqd2


def _inside(goal: Goal, margin: float) -> float:
    share = margin / 3 if goal.metric.is_of_isodoses else margin  # all conformity lies within a few percent
    return goal.bound * (1 - share if goal.at_most else 1 + share)


def _is_met(goal: Goal, draft: Draft) -> bool:
    if goal.metric.is_of_isodoses:
        return goal.is_met_by(
            IndependentCheck(draft.job).assured_figure(draft.field, replace(goal, is_as_planned=True))
        )
    return all(is_met for one, is_met in draft.optimum.met.items() if one.text == goal.text)


def _mixtures_of(anchors: Sequence[Draft]) -> Mixtures:
    job = anchors[0].job
    asked, goals = job.prescription, [_following(goal, job) for goal in ranked_goals(job)]

    def in_anchors(goal: Goal) -> list[float]:
        return map_each(lambda one: reached(job, goal, one.field, one.delivery), anchors)

    sliding = [_following(goal, job) for goal in (*organ_goals(job), *_plan_figures(job))]
    figures = [figure_of(goal, anchors, in_anchors(goal)) for goal in sliding]
    levels = [replace(one, bound=one.normalised_gy) for one in goals if one.normalised_gy and not one.at_most]
    normalising = levels or [goal for goal in goals if goal.is_coverage]
    guarded = [
        goal
        for goal in goals
        if goal.is_on_dose
        and not (goal.is_coverage or goal.normalised_gy)
        and (goal.rank == LIMIT_RANK or goal in asked.default_goals or not goal.at_most)
    ]
    surest = {goal: replace(goal, confidence=CONFIDENCES[-1]) for goal in guarded if goal.follows_plan}
    check = IndependentCheck(job, QUICK)
    checked = [check.values(one.field, [*normalising, *guarded, *surest.values()]) for one in anchors]

    def assured_gy(goal: Goal) -> list[float]:
        return [own[goal].assured_gy for own in checked]

    guards = [_guard(goal, assured_gy(goal), assured_gy(surest.get(goal, goal))) for goal in guarded]
    for limit in (goal for goal in goals if goal.rank == LIMIT_RANK and not goal.is_on_dose):
        # A mixture's isodoses are not bounded by its anchors', so they get some room.
        bound = _inside(limit, MARGINS[1]) if limit.metric.is_of_isodoses else limit.bound
        used = (np.array(in_anchors(limit)) / bound) ** (1 if limit.at_most else -1)
        guards.append(Guard(True, used / max(used[0], 1), used / max(used[0], 1)))
    # Where the coverage yields, it is not what the plans are normalised to.
    if any(assured_gy(goal)[0] < NEARLY_COVERED * goal.bound for goal in normalising):
        normalising = []
    coverages = [figure_of(goal, anchors, assured_gy(goal)) for goal in normalising]
    return Mixtures(figures, coverages, guards, asked.confidence)


def _following(goal: Goal, job: Job) -> Goal:
    """It says whether its confidence is the plan's."""
    is_given_it = job.spec.goals_at_confidence and goal.confidence == job.prescription.confidence
    return replace(goal, follows_plan=True) if goal.is_implied or is_given_it else goal


def _guard(goal: Goal, values_gy: Sequence[float], surest_gy: Sequence[float]) -> Guard:
    """A little inside its bound, for the kept plan's sake; but as far as the first plan goes."""
    aim_gy = _inside(goal.as_dose_bound(), GUARD_MARGIN)
    bound = max((max if goal.at_most else min)(aim_gy, values_gy[0]), 1e-9)
    return Guard(goal.at_most, np.maximum(values_gy, 1e-9) / bound, np.maximum(surest_gy, 1e-9) / bound)


def _plan_figures(job: Job) -> list[Goal]:
    """The isodoses of the chief target, and the time or the MU. Their bounds mean nothing."""
    asked = job.prescription
    name = max(
        asked.given_targets, key=lambda one: (one.prescription_gy, asked.by_name[one.name].volume_cc)
    ).name
    goals = [Goal(f"{name}: Paddick", name, Metric("Paddick"), at_most=False, bound=0)]
    if asked.style == "stereotactic":  # or the fall-off would pay for the others unseen
        goals.append(Goal(f"{name}: GI", name, Metric("GI"), at_most=True, bound=0))
    if kind := modality_of(job.spec).delivery_figure:
        goals.append(Goal(f"{WHOLE_PLAN}: {kind}", WHOLE_PLAN, Metric(kind), at_most=True, bound=0))
    return goals
