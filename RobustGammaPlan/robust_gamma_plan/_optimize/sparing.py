"""Beyond the goals, the organs get as little as they can for a small rise in the other costs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._evaluate.job import Job
from .._spec.goals import LAST_RANK, MEAN, WHOLE_PLAN, Goal, Metric
from .biological import MaxEud
from .constraints import CostConstraint
from .objectives import MaxMeanDose
from .optimiser import Optimiser
from .terms import Region, Term

SERIAL_EXPONENT = 8  # of the EUD that stands for an organ's maximum
SERIAL_PERCENT = 10  # a goal on less of its volume than this marks an organ as serial
RANK_RATIO = 0.6  # of an organ's weight to that of the rank above
# A goal too may need more time or less conformity, so an allowance raises a weight only so far.
MOST_EMPHASIS = {"time": 2, "MU": 50, "Paddick": 3}


class Sparing:
    """Each organ costs the square of its mean dose, or of its EUD if it is serial, outside the targets."""

    def __init__(self, job: Job, optimiser: Optimiser[Any]) -> None:
        self._optimiser, self._factor = optimiser, 1.0
        self._dose_gy = max(job.prescription.doses_gy.values())
        strength = job.spec.sparing
        self._most_multiplier = strength * optimiser.sparing.most_multiplier * optimiser.objective_scale
        organs = spared_organs(job)
        ranks = sorted({_rank(goals) for goals in organs.values()})
        self._organs: list[tuple[Region, float, bool]] = []
        for name, goals in organs.items():
            structure = job.prescription.by_name[name]
            region = optimiser.region(structure, False, Goal(name, name, MEAN, True, 0))
            if (outside := _outside_targets(job, region)) is not None:
                weight = strength * optimiser.sparing.weight * RANK_RATIO ** ranks.index(_rank(goals))
                is_serial = any(_is_near_maximum(goal, structure.volume_cc) for goal in goals)
                self._organs.append((outside, weight, is_serial))
        self.hold_back()
        self._allowances = self._allowed(job) if optimiser.search_rounds and self._organs else []

    def _allowed(self, job: Job) -> list[CostConstraint]:
        """Bounds on how much worse than now the delivery and the conformity may get."""
        found = []
        for kind, factor in self._optimiser.sparing.allowances.items():
            goal = Goal("", WHOLE_PLAN, Metric(kind), at_most=factor > 1, bound=1)
            cost = replace(self._optimiser.cost_behind(goal), margin=0)
            bound = cost.measure() * factor**job.spec.sparing
            found.append(CostConstraint(replace(goal, bound=bound), cost, MOST_EMPHASIS[kind]))
        return found

    def keep_to_allowances(self) -> None:
        """The costs of what has got too much worse weigh more."""
        for allowance in self._allowances:
            allowance.observe()
            allowance.update()
            allowance.weigh()

    def terms(self) -> list[Term]:
        terms = []
        for region, weight, is_serial in self._organs:
            weight *= self._factor / self._dose_gy**2
            if is_serial:
                terms.append(Term(MaxEud(0, region.shares, weight, SERIAL_EXPONENT), region))
            else:
                terms.append(Term(MaxMeanDose(0, weight * region.shares), region))
        return terms

    def hold_back(self) -> None:
        """However many organs there are, their multipliers together stay within the allowance."""
        if not self._organs:
            return
        self._factor = 1
        terms = self.terms()
        pairs = zip(terms, self._optimiser.doses([term.region for term in terms]), strict=True)
        multiplier = 2 * sum(float(term.objective.values(doses)[0]) for term, doses in pairs)
        self._factor = min(self._most_multiplier / max(multiplier, 1e-12), 1)


def spared_organs(job: Job) -> dict[str, list[Goal]]:
    """By name: those with an upper bound, and those that the spec names, each with its upper bounds."""
    asked = job.prescription
    organs: dict[str, list[Goal]] = {job.case.structure(name).name: [] for name in job.spec.spare}
    for goal in asked.dose_goals:
        if goal.at_most and asked.by_name[goal.structure] in asked.structures:
            organs.setdefault(goal.structure, []).append(goal)
    devices = {one.structure.name for one in job.matter.overrides if one.is_device}
    kept = asked.by_name.keys() - asked.covered_gy - {name for name in devices if not organs.get(name)}
    return {name: organs[name] for name in sorted(organs) if name in kept}


def _rank(goals: Sequence[Goal]) -> int:
    return min((goal.rank for goal in goals), default=LAST_RANK + 1)


def _is_near_maximum(goal: Goal, volume_cc: float) -> bool:
    metric = goal.as_dose_bound().metric
    percent = metric.at if metric.volume_unit == "%" else 100 * metric.at / volume_cc
    return (metric.kind == "D" and percent < SERIAL_PERCENT) or (
        metric.kind == "EUD" and metric.at > SERIAL_EXPONENT / 2
    )


def _outside_targets(job: Job, region: Region) -> Region | None:
    """Sparing what lies in a target would only dig a cold spot there."""
    points = region.points_mm if region.pool is None else region.pool @ region.points_mm
    is_outside = ~np.any([target.contains(points) for target in job.targets], axis=0)
    if is_outside.all():
        return region
    return replace(region, volumes_cc=region.volumes_cc * is_outside) if is_outside.any() else None
