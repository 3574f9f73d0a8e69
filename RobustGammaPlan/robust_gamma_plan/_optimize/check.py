"""Each goal's true value, on points and scenarios that the optimiser has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._anatomy.structure import Structure
from .._arrays import Floats
from .._compute import map_each
from .._evaluate.as_written import as_written
from .._evaluate.dose_field import DoseField
from .._evaluate.indices import Isodoses
from .._evaluate.job import Job
from .._evaluate.structure_dose import FEWEST_SAMPLES, MOST_SAMPLES, TARGET_POINTS, StructureDose
from .._spec.goals import LIMIT_RANK, Goal, Metric
from .headroom import Headroom

# The report draws points and scenarios of its own, and must find the goal met on those.
VOLUME_ERRORS, CHANCE_ERRORS = 3.0, 2.0  # standard errors of room; the draws are evener than random ones
FEWEST_POINTS = min(TARGET_POINTS)  # at which a target is read in each scenario
ROUNDING = 0.0005  # of the dose
ISODOSE_ERROR = 0.003  # of a volume


class Assured(NamedTuple):
    assured_gy: float  # the dose that a goal's metric is no worse than, as planned or at its confidence
    worst_mm: Floats  # for a maximum or a minimum, the dose's peaks or troughs


class IndependentCheck:
    def __init__(self, job: Job, share: float = 1) -> None:
        self._job, self._share = job, share
        self._samples: dict[Structure, tuple[Floats, Floats]] = {}

    def values(
        self, field: DoseField, goals: Sequence[Goal], likely_mm: Mapping[Goal, Floats] = {}
    ) -> dict[Goal, Assured]:
        """Goals on one structure share its points, and the structures share the threads.

        `likely_mm` are further places to seek each extreme in.
        """
        groups: dict[Goal | Structure, list[Goal]] = {}
        for goal in goals:
            groups.setdefault(goal if goal.is_eqd2 else self._job.prescription.held_in(goal), []).append(goal)
        found = dict(chain(*map_each(partial(self._read, field, likely_mm), list(groups.values()))))
        return {goal: found[goal] for goal in goals}

    def assured_figure(self, field: DoseField, goal: Goal) -> float:
        """Of a goal on isodoses. In a robust plan, Paddick's index counts only the assured coverage."""
        job = self._job
        value = isodose_figure(job, goal, field)
        if goal.metric.kind == "Paddick" and job.spec.robustness != "none" and not goal.is_as_planned:
            value *= job.prescription.coverage**2
        return value * (1 + ISODOSE_ERROR if goal.at_most else 1 - ISODOSE_ERROR)

    def _read(
        self, field: DoseField, likely_mm: Mapping[Goal, Floats], goals: Sequence[Goal]
    ) -> list[tuple[Goal, Assured]]:
        asked, first, seed = self._job.prescription, goals[0], self._job.points_seed("calibrate")
        counted = Headroom(self._job, first).field(field) if first.is_eqd2 else field
        is_target, found = first.structure in asked.covered_gy, []
        structure = asked.held_in(first)
        dose = StructureDose(structure, counted, is_target, seed, self._share, self._samples.get(structure))
        if self._share < 1 and not first.is_eqd2:  # a quick one is asked again in each round
            self._samples[structure] = dose.points_mm, dose.volumes_cc
        dose.likely_mm = np.concatenate([likely_mm.get(goal, dose.likely_mm) for goal in goals])
        for goal in goals:
            worst_mm = dose.peaks(1 if goal.at_most else -1)[1] if goal.is_extreme else np.zeros((0, 3))
            values_gy = [self._assured_gy(goal, dose, field)]
            if _must_hold_as_written(goal) and (written := as_written(counted)):
                samples = dose.points_mm, dose.volumes_cc
                shown = StructureDose(structure, written, is_target, seed, self._share, samples)
                values_gy.append(self._assured_gy(goal, shown, as_written(field) or field))
            found.append((goal, Assured(max(values_gy) if goal.at_most else min(values_gy), worst_mm)))
        return found

    def _assured_gy(self, goal: Goal, dose: StructureDose, field: DoseField) -> float:
        metric, sign = goal.as_dose_bound().metric, 1 if goal.at_most else -1
        if goal.is_eqd2 and metric.kind == "mean":
            values = Headroom(self._job, goal).counted_means(field, int(self._share * MOST_SAMPLES))
            share = min((own := goal.confidence or 0.5) + CHANCE_ERRORS * standard_error(own, len(values)), 1)
            return float(sign * np.quantile(sign * values, share)) * (1 + 4 * sign * ROUNDING)
        if goal.confidence:
            scenarios = self._job.scenarios("calibrate")
            share = goal.confidence + CHANCE_ERRORS * standard_error(goal.confidence, len(scenarios))
            quantile = min(share, 1) if goal.at_most else max(1 - share, 0)
            # A recomputed dose is read at so few points that their own error counts too.
            is_sparse = goal.is_coverage and field.effort > 1
            read = _with_room(metric, dose, sign, FEWEST_POINTS, errors=1) if is_sparse else metric
            value, values = dose.quantile(read, scenarios, quantile)
            # Where errors come from a short table, a few more treatments are no room: they are all alike.
            is_alike = np.mean(np.isclose(values, value, 1e-6)) > share - goal.confidence
            if is_alike and metric.kind == "D" and not np.isclose(dose.nominal(metric), value, 1e-6):
                value = dose.quantile(_with_room(metric, dose, sign, FEWEST_POINTS), scenarios, quantile)[0]
        elif metric.kind == "D":
            value = dose.nominal(_with_room(metric, dose, sign, len(dose.doses) / self._share))
        else:
            spread_gy = np.sqrt(np.cov(dose.doses, aweights=dose.volumes_cc, ddof=0))
            value = dose.nominal(metric) + sign * VOLUME_ERRORS * float(
                spread_gy / np.sqrt(len(dose.doses) / self._share)
            )
        return value * (1 + sign * ROUNDING)


def isodose_figure(job: Job, goal: Goal, field: DoseField) -> float:
    """Paddick's index, the gradient index or R50, as planned."""
    asked, target = job.prescription, job.prescription.by_name[goal.structure]
    peers = job.targets if target in job.targets else [asked.by_name[one.name] for one in asked.given_targets]
    isodose = partial(Isodoses(field, peers, job.in_tissue).of, peers.index(target))
    dose_gy = asked.covered_gy[target.name]
    full_cc = isodose(dose_gy).volume_cc or 1e-9
    if goal.metric.kind == "Paddick":
        return (
            float(np.mean(field.at(target.samples_mm(count=FEWEST_SAMPLES)) >= dose_gy)) ** 2
            * target.volume_cc
            / full_cc
        )
    return (isodose(dose_gy / 2).volume_cc or 0) / (full_cc if goal.metric.kind == "GI" else target.volume_cc)


def _must_hold_as_written(goal: Goal) -> bool:
    """The files show the dose as planned. A maximum is sought in them anyway."""
    is_maximum = goal.is_extreme and goal.at_most
    return (goal.rank == LIMIT_RANK or goal.is_coverage) and not goal.confidence and not is_maximum


def _with_room(
    metric: Metric, dose: StructureDose, sign: int, points: float, errors: float = VOLUME_ERRORS
) -> Metric:
    """At a volume that is stricter by what so many points may be off."""
    share = min(metric.at / (100 if metric.volume_unit == "%" else dose.structure.volume_cc), 1)
    share -= sign * errors * standard_error(share, points)
    return replace(metric, at=100 * float(np.clip(share, 0, 1)), volume_unit="%")


def standard_error(share: float, trials: float) -> float:
    return float(np.sqrt(share * (1 - share) / trials))
