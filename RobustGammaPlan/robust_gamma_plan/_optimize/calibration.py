"""Each goal's true value, on points and scenarios that the optimiser has not seen, and the last touch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._anatomy.structure import Structure
from .._arrays import Floats
from .._compute import map_each
from .._evaluate.dose_field import DoseField
from .._evaluate.job import Job
from .._evaluate.structure_dose import MOST_SAMPLES, TARGET_POINTS, StructureDose
from .._spec.goals import LIMIT_RANK, Goal, Metric
from .headroom import Headroom

# The report draws points and scenarios of its own, and must find the goal met on those.
VOLUME_ERRORS, CHANCE_ERRORS = 3.0, 2.0  # standard errors of room; the draws are evener than random ones
FEWEST_POINTS = min(TARGET_POINTS)  # at which a target is read in each scenario
ROUNDING = 0.0005  # of the dose
WIDEST_TOUCH = 1.03  # only a hard limit scales a plan further


class Reading(NamedTuple):
    assured_gy: float  # the dose that a goal's metric is no worse than, as planned or at its confidence
    worst_mm: Floats  # for a maximum or a minimum, the dose's peaks or troughs


class Calibrator:
    def __init__(self, job: Job, share: float = 1) -> None:
        self._job, self._share = job, share
        self._samples: dict[Structure, tuple[Floats, Floats]] = {}

    def readings(
        self, field: DoseField, goals: Sequence[Goal], likely_mm: Mapping[Goal, Floats] = {}
    ) -> dict[Goal, Reading]:
        """Goals on one structure share its points, and the structures share the threads.

        `likely_mm` are further places to seek each extreme in.
        """
        groups: dict[Goal | Structure, list[Goal]] = {}
        for goal in goals:
            groups.setdefault(goal if goal.is_eqd2 else self._job.prescription.held_in(goal), []).append(goal)
        found = dict(chain(*map_each(partial(self._read, field, likely_mm), list(groups.values()))))
        return {goal: found[goal] for goal in goals}

    def _read(
        self, field: DoseField, likely_mm: Mapping[Goal, Floats], goals: Sequence[Goal]
    ) -> list[tuple[Goal, Reading]]:
        asked, first, seed = self._job.prescription, goals[0], self._job.points_seed("calibrate")
        counted = Headroom(self._job, first).field(field) if first.is_eqd2 else field
        is_target, found = first.structure in asked.prescribed_gy, []
        structure = asked.held_in(first)
        dose = StructureDose(structure, counted, is_target, seed, self._share, self._samples.get(structure))
        if self._share < 1 and not first.is_eqd2:  # a quick one is asked again in each round
            self._samples[structure] = dose.points_mm, dose.volumes_cc
        dose.likely_mm = np.concatenate([likely_mm.get(goal, dose.likely_mm) for goal in goals])
        for goal in goals:
            worst_mm = dose.peaks(1 if goal.at_most else -1)[1] if goal.is_extreme else np.zeros((0, 3))
            found.append((goal, Reading(self._assured_gy(goal, dose, field), worst_mm)))
        return found

    def _assured_gy(self, goal: Goal, dose: StructureDose, field: DoseField) -> float:
        metric, sign = goal.as_dose_bound().metric, 1 if goal.at_most else -1
        if goal.is_eqd2 and metric.kind == "mean":
            values = Headroom(self._job, goal).counted_means(field, int(self._share * MOST_SAMPLES))
            share = min(
                (own := goal.confidence or 0.5) + CHANCE_ERRORS * _standard_error(own, len(values)), 1
            )
            return float(sign * np.quantile(sign * values, share)) * (1 + 4 * sign * ROUNDING)
        if goal.confidence:
            scenarios = self._job.scenarios("calibrate")
            share = goal.confidence + CHANCE_ERRORS * _standard_error(goal.confidence, len(scenarios))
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
            value = dose.nominal(metric)
        return value * (1 + sign * ROUNDING)


def _with_room(
    metric: Metric, dose: StructureDose, sign: int, points: float, errors: float = VOLUME_ERRORS
) -> Metric:
    """At a volume that is stricter by what so many points may be off."""
    share = min(metric.at / (100 if metric.volume_unit == "%" else dose.structure.volume_cc), 1)
    share -= sign * errors * _standard_error(share, points)
    return replace(metric, at=100 * float(np.clip(share, 0, 1)), volume_unit="%")


def _standard_error(share: float, trials: float) -> float:
    return float(np.sqrt(share * (1 - share) / trials))


def last_touch(values_gy: Mapping[Goal, float], is_raised: bool = False) -> float:
    """The factor on the whole plan that just covers the targets, and keeps the other goals as far as it can.

    The goals come with their assured values, the most important first. A dose that an objective has
    raised is not brought back down to the coverage.
    """
    factors = {goal: _factor(goal, value_gy) for goal, value_gy in values_gy.items()}
    low, high = 0.0, np.inf
    for goal, factor in factors.items():
        if goal.at_most and factor >= low and (goal.rank == LIMIT_RANK or factor >= 1 / WIDEST_TOUCH):
            high = min(high, factor)
        elif not goal.at_most and factor <= min(high, WIDEST_TOUCH):
            low = max(low, factor)
        elif goal.is_coverage and factor <= WIDEST_TOUCH:
            # Nearly reached, it must not fall for a lesser goal.
            low = max(low, min(high, 1))
    wanted = max((factor for goal, factor in factors.items() if goal.is_coverage), default=1)
    wanted = max(wanted, 1) if is_raised else wanted
    return float(np.clip(min(wanted, WIDEST_TOUCH) if wanted >= 1 / WIDEST_TOUCH else 1, low, high))


def met_after_touch(values_gy: Mapping[Goal, float], touch: float) -> dict[Goal, bool]:
    factors = {goal: _factor(goal, value_gy) for goal, value_gy in values_gy.items()}
    return {goal: touch <= factor if goal.at_most else touch >= factor for goal, factor in factors.items()}


def tightest_bound(values_gy: Mapping[Goal, float], touch: float) -> Goal | None:
    """The goal that any larger touch would break, if there is one."""
    return next((g for g, gy in values_gy.items() if g.at_most and _factor(g, gy) == touch), None)


def _factor(goal: Goal, value_gy: float) -> float:
    """On the whole dose, at which the goal is just met."""
    bound_gy = goal.as_dose_bound().bound
    if value_gy > 0:
        return bound_gy / value_gy
    return np.inf if goal.at_most or bound_gy > 0 else 0
