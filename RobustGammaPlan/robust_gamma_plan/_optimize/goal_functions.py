"""A goal on a structure's dose as a function of the plan: its value, and its penalty for a multiplier.

A violation is a share of the goal's unit of dose. Doses are indexed [course, point].
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats
from .._evaluate.metrics import bound_in_courses
from .._spec.goals import Goal
from .biological import MaxEud, MinEud
from .multiplier import Multiplier, Safeguards
from .objectives import MaxDose, MaxMeanDose, MinDose, MinMeanDose, Penalty, Ramp
from .terms import Region

SOFTNESS = 0.04  # a first penalty has a multiplier of one objective scale at this violation
POINT_SHIFT = 0.1  # the furthest inside its bound that a single point is aimed
LOST = 0.15  # a coverage counts volume, so a point this far under the prescription counts half
EXTREME_POINTS = 300  # a penalty on a maximum or a minimum weighs as if so many points made the volume


@dataclass(frozen=True)
class Units:
    dose_gy: float  # violations are shares of this
    volume_cc: float  # a penalty on this volume has the full weight
    objective_scale: float  # what the costs would rise by if all dose doubled
    softness: float = SOFTNESS  # of this goal's penalty
    margin: float = 0.01  # the safety margin by which it is aimed inside its bound


class GoalFunction(ABC):
    def __init__(self, goal: Goal, region: Region, units: Units) -> None:
        self.goal = goal.as_dose_bound()
        self.region = region
        self.units = units
        self.sign = 1 if goal.at_most else -1

    def value(self, doses: Floats, volumes_cc: Floats | None = None) -> float:
        """The metric in Gy: as planned, or what it is no worse than at the goal's confidence."""
        return bound_in_courses(
            self.goal, doses, self.region.volumes_cc if volumes_cc is None else volumes_cc
        )

    def violation(self, gy: float, bound_gy: float) -> float:
        return self.sign * (gy - bound_gy) / self.units.dose_gy

    def constraints(self, doses: Floats, value_gy: float, bound_gy: float) -> Floats | float:
        """The g of each of its multipliers."""
        return self.violation(value_gy, bound_gy)

    def follow(self, doses: Floats, value_gy: float) -> None:  # noqa: B027
        """Take in a solve's doses, where the next penalty depends on them."""

    @property
    @abstractmethod
    def safeguards(self) -> Safeguards: ...

    @abstractmethod
    def penalty(self, bound_gy: float, multiplier: Multiplier) -> Penalty: ...

    def _level_gy(self, bound_gy: float, shift: Floats | float) -> Floats | float:
        return bound_gy - self.sign * self.units.dose_gy * shift

    def _weight(self, multiplier: Multiplier) -> float:
        return multiplier.weight / 2 / self.units.dose_gy**2

    @property
    def _least_shift(self) -> float:
        """Among scenarios the penalty sees worse ones than the goal counts, and may have to begin outside."""
        return -2 * SOFTNESS if self.region.moves else 0


class MeanGoal(GoalFunction):
    @property
    def safeguards(self) -> Safeguards:
        weight = 2 * self.units.objective_scale / SOFTNESS
        return Safeguards(weight, self._least_shift, 2 * SOFTNESS, self.units.margin)

    def penalty(self, bound_gy: float, multiplier: Multiplier) -> Penalty:
        kind = MaxMeanDose if self.goal.at_most else MinMeanDose
        level_gy = float(self._level_gy(bound_gy, multiplier.shift))
        return kind(level_gy, self._weight(multiplier) * self.region.shares)


class EudGoal(MeanGoal):
    def penalty(self, bound_gy: float, multiplier: Multiplier) -> Penalty:
        kind = MaxEud if self.goal.at_most else MinEud
        level_gy = float(self._level_gy(bound_gy, multiplier.shift))
        return kind(level_gy, self.region.shares, self._weight(multiplier), self.goal.metric.at)


class PointsGoal(GoalFunction):
    """It bounds points one by one. As planned each has its own multiplier; among scenarios they share one."""

    @property
    def safeguards(self) -> Safeguards:
        units = self.units
        # Its multiplier is about one objective scale when a rim of the volume is within its softness.
        weight = 2 * units.objective_scale / units.softness**2
        # Where points have their own multipliers, the worst lag behind the aim unless the weight follows.
        tolerance = units.margin / (1 if self.region.moves else 3)
        return Safeguards(weight, self._least_shift, self._reach, tolerance)

    @property
    def _reach(self) -> float:
        return self.units.softness if self.region.moves else POINT_SHIFT

    def constraints(self, doses: Floats, value_gy: float, bound_gy: float) -> Floats | float:
        if self.region.moves:
            return self.violation(value_gy, bound_gy)
        return self.sign * (doses[0].astype(float) - bound_gy) / self.units.dose_gy

    def _hinge(self, bound_gy: float, multiplier: Multiplier, weights: Floats, ramp: Ramp) -> MaxDose:
        shift = multiplier.shift
        if np.ndim(shift):  # points that have joined since have no multiplier yet
            shift = np.pad(shift, (0, len(weights) - np.size(shift)))
        if not self.region.moves:  # the worst points lag behind their own multipliers, since they change
            bound_gy -= self.sign * self.units.dose_gy * self.units.margin / 2
        kind = MaxDose if self.goal.at_most else MinDose
        return kind(self._level_gy(bound_gy, shift), self._weight(multiplier) * weights, ramp)


class ExtremeGoal(PointsGoal):
    """A maximum or a minimum."""

    def penalty(self, bound_gy: float, multiplier: Multiplier) -> MaxDose:
        weights = np.full(len(self.region.volumes_cc), 1 / EXTREME_POINTS)
        return self._hinge(bound_gy, multiplier, weights, Ramp())


class DoseVolumeGoal(PointsGoal):
    """The points that fill the allowed volume are let go, and the others keep the bound.

    Breedveld et al., Phys Med Biol 52:6339 (2007), doi:10.1088/0031-9155/52/20/016.
    """

    def __init__(self, goal: Goal, region: Region, units: Units) -> None:
        super().__init__(goal, region, units)
        self._is_free: Bools = np.zeros(len(region.volumes_cc), bool)
        self._nearness: Floats | float = 1.0

    def follow(self, doses: Floats, value_gy: float) -> None:
        self._is_free = np.mean(self.sign * (doses - value_gy) > 0, axis=0) > 0.5
        self._is_free[np.argmin(self.sign * doses.mean(axis=0))] = False  # as for a maximum that is to rise
        if self.goal.is_coverage:
            shortfall = (self.goal.bound - doses.mean(axis=0)).clip(0) / self.units.dose_gy
            self._nearness = 1 / (1 + (shortfall / LOST) ** 2)

    def constraints(self, doses: Floats, value_gy: float, bound_gy: float) -> Floats | float:
        found = super().constraints(doses, value_gy, bound_gy)
        return found if self.region.moves else np.where(self._is_free, -POINT_SHIFT, found)

    def penalty(self, bound_gy: float, multiplier: Multiplier) -> MaxDose:
        held_cc = self.region.volumes_cc * ~self._is_free
        # However small the volume that has to keep the bound, it weighs as much as a rim.
        weights = held_cc / min(self.units.volume_cc, held_cc.sum() / SOFTNESS) * self._nearness
        # Beyond the bend the penalty is linear, so points that are yet to be let go do not rule the rest.
        return self._hinge(bound_gy, multiplier, weights, Ramp(self._reach * self.units.dose_gy))


def goal_function(goal: Goal, region: Region, units: Units) -> GoalFunction:
    if goal.metric.kind in ("mean", "EUD"):
        return (MeanGoal if goal.metric.kind == "mean" else EudGoal)(goal, region, units)
    return (ExtremeGoal if goal.is_extreme else DoseVolumeGoal)(goal, region, units)
