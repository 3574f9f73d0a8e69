"""A goal as a constraint: a penalty whose level and weight are adjusted until the goal just holds.

The penalty is a squared hinge on the region's points, or on their mean. As in an augmented Lagrangian, its
level is shifted inside the aim by what it has missed so far. Its whole pull on the dose is the goal's
multiplier, which the rank caps: a goal that needs more than that yields.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Floats
from .._evaluate.metrics import bound_in_courses
from .._spec.goals import COVERAGE_RANK, GUARD_RANK, HIGHEST_BOUND_GY, ORGAN_RANK, Goal
from .candidates import Candidates
from .headroom import Headroom, on_physical_dose
from .objectives import MaxDose, MaxMeanDose, MinDose, MinMeanDose, Objective, Ramp
from .optimiser import Optimiser, Tension
from .terms import Region, Term

# The largest multiplier of each rank, in prices. A price is what the costs would rise by if all dose doubled.
CAPS = (2000, 300, 60, 12, 2, 0.5)
WITHIN_REACH, LAST_EFFORT = 0.12, 4  # a goal that misses by less than the first may pull up to so much harder
IDLE = 0.01  # of a price: a multiplier that changes nothing

# Lengths of dose are shares of the goal's bound, or of this share of the top prescription if that is more.
LEAST_UNIT = 0.1
SOFTNESS = 0.04  # a hinge works within this of its level, and so is shifted no further
POINT_SHIFT = 0.1  # the most, where each point has a shift of its own. That of all is then at most `ROOM`
ROOM = 0.01  # a goal is aimed this far inside its bound, which leaves the last touch to the coverage
WIDE_ROOM = 0.02  # an extreme turns up in new places, and programs differ by this much on a mask's mean
NEARLY = 0.7  # of its room, or of its cap
MOST_STIFFENING = 3  # in one round
LEAST_STEP = 0.4
EXTREME_POINTS = 300  # a hinge on a maximum or a minimum is as stiff as if so many points made the volume


class Constraint:
    def __init__(self, goal: Goal, region: Region, optimiser: Optimiser[Any]) -> None:
        robustness, priorities = optimiser.robustness, optimiser.robustness.job.spec.priorities
        price = optimiser.price * max(priorities.selectivity, priorities.fall_off, 1)
        job, bound = robustness.job, goal.as_dose_bound()
        self.goal, self.region, self._robustness = goal, region, robustness
        self._sign, self._is_mean = 1 if goal.at_most else -1, goal.metric.kind == "mean"
        self._is_pointwise = not (self._is_mean or region.moves)
        self._softness = optimiser.softness if region.moves and not self._is_mean else SOFTNESS
        self._unit_gy = max(bound.bound, LEAST_UNIT * max(job.prescription.doses_gy.values()))
        # The guard's room is taken from the narrow window above the prescription.
        is_wide = self._is_mean or (goal.is_extreme and goal.rank != GUARD_RANK)
        self._room = WIDE_ROOM if is_wide and not goal.is_coverage else ROOM
        self._aim_gy = bound.bound - (0 if goal.is_coverage else self._sign * self._room * self._unit_gy)
        self._unit_cc = min(region.volumes_cc.sum(), sum(target.volume_cc for target in job.targets))
        self._sizes, self._looks = region.deformed(job)[1], 0
        self._headroom = Headroom(job, goal) if goal.is_eqd2 else None
        self._gains: Floats | float = 1.0  # by which each point's dose counts
        self._candidates = None
        if goal.is_extreme:
            self._candidates = Candidates(job.prescription.held_in(goal), job.rng("points", 3))
            if self._headroom:
                self._candidates.gains = self._headroom.gains(self._candidates.points_mm)

        caps = price * np.array(CAPS)
        caps[ORGAN_RANK:] = np.minimum(caps[ORGAN_RANK:] * priorities.goals, caps[COVERAGE_RANK] / 2)
        self._cap, self._price = float(caps[goal.rank]), price
        # At first it pulls with about a price where the mean, or a rim of the volume, is within its softness.
        self._least_stiffness = price / self._softness / (1 if self._is_mean else self._softness)
        self._stiffness = self._weight = self._least_stiffness
        self._most_shift = ROOM if self._is_pointwise else self._softness
        self._shift = min(self._most_shift, self._softness / 2) if goal.is_coverage else 0.0
        self._point_shifts: Floats = np.zeros(len(region.volumes_cc))
        self._is_free = np.zeros(len(region.volumes_cc), bool)
        self._bias_gy = 0.0  # the evaluator's value, less that on the optimiser's points and scenarios
        self.multiplier, self.miss, self._own_miss = 0.0, np.inf, 0.0
        # A new bound or confidence is still the same goal; under another method it is not.
        method = job.spec.robustness, job.spec.automatic, region.moves
        self.kind = goal.structure, goal.metric, goal.at_most, goal.is_eqd2, goal.rank, *method
        if known := optimiser.tensions.get(self.kind):
            self._stiffness, self._shift, self._bias_gy = known
        self._step = 1.0  # the share of a miss that is made up for at once
        self.is_content = False  # with the plan, as the loop last judged it

    @property
    def tension(self) -> Tension:
        return Tension(self._stiffness, self._shift, self._bias_gy)

    @property
    def is_settled(self) -> bool:
        """It is near its aim, or inside it with no help, or it has to yield."""
        return (
            -self._room <= self.miss <= NEARLY * self._room
            or self.is_yielding
            or (self.miss < 0 and self.multiplier < IDLE * self._price)
        )

    @property
    def is_on_aim(self) -> bool:
        return abs(self.miss) <= self._room / 4

    @property
    def is_yielding(self) -> bool:
        return self.miss > 0 and self.multiplier > NEARLY * self._most_pull

    @property
    def is_in_play(self) -> bool:
        """Near enough to its bound for the evaluator to be worth asking."""
        return self.goal.is_coverage or self.miss > -2 * SOFTNESS

    @property
    def seems_met(self) -> bool:
        return self.miss <= self._room

    def term(self) -> Term:
        hinge = self._hinge()
        return self._term(on_physical_dose(hinge, self._gains) if self._headroom else hinge)

    def _term(self, hinge: Objective) -> Term:
        confidence = None if self.goal.follows_plan else self.goal.confidence
        return Term(hinge, self.region, confidence, is_apart=True, is_urgent=not self.is_content)

    def _counted(self, doses: Floats) -> Floats:
        if self._headroom is None:
            return doses
        region = self.region
        points = region.points_mm if region.pool is None else region.pool @ region.points_mm
        if self._is_mean:
            self._gains = self._headroom.mean_gains(points, doses.mean(axis=0), region.shares)
        elif np.size(self._gains) != len(points):
            self._gains = self._headroom.gains(points)
        return doses * self._gains

    def _hinge(self) -> MaxDose | MaxMeanDose:
        weight = self._weight / self._unit_gy**2
        if self._is_mean:
            return (MaxMeanDose if self.goal.at_most else MinMeanDose)(
                self._level_gy, weight * self.region.shares
            )
        kind = MaxDose if self.goal.at_most else MinDose
        if self.goal.is_extreme:
            return kind(self._levels_gy, np.full(len(self.region.volumes_cc), weight / EXTREME_POINTS))
        # Beyond the bend a point pulls no harder, so those that are yet to be let go do not rule the rest.
        ramp = Ramp((POINT_SHIFT if self._is_pointwise else self._softness) * self._unit_gy)
        return kind(self._levels_gy, weight * self.region.volumes_cc / self._unit_cc * ~self._is_free, ramp)

    @property
    def _level_gy(self) -> float:
        return self._aim_gy - self._bias_gy - self._sign * self._shift * self._unit_gy

    @property
    def _levels_gy(self) -> float | Floats:
        return (
            self._level_gy - self._sign * self._unit_gy * self._point_shifts
            if self._is_pointwise
            else self._level_gy
        )

    def begin(self, doses: Floats) -> None:
        """From the doses, [course, point], of a plan that was not made for it."""
        self.miss = 0  # it is likely to be within reach
        self._cap_weight(self._counted(doses))
        self.miss = np.inf

    def look_closer(self, dose_at: Callable[[Floats], Floats]) -> None:
        """A maximum or a minimum escapes to between the points, so the worst places found there join them."""
        self._looks += 1
        if self._candidates and self._is_pointwise:
            near_gy = self._aim_gy - self._bias_gy - self._sign * self._room * self._unit_gy
            self.add_points(self._candidates.beyond(near_gy, self._sign, dose_at))
        elif (
            self._candidates and self._looks == 1
        ):  # which break it under errors, the planned dose cannot say
            self.region = self.region.with_points(
                self._candidates.beyond(-self._sign * HIGHEST_BOUND_GY, self._sign, dose_at)
            )
            self._sizes = self.region.deformed(self._robustness.job)[1]

    @property
    def likely_mm(self) -> Floats:
        """Where an extreme is likely to be."""
        return self._candidates.likely_mm if self._candidates else np.zeros((0, 3))

    def add_points(self, points_mm: Floats) -> None:
        if self._candidates and self._is_pointwise and len(points_mm):
            self.region = self.region.with_points(points_mm)

    def observe(self, doses: Floats, true_gy: float | None = None) -> None:
        """Take in a solve's doses, and the goal's value as the evaluator has it."""
        doses = self._counted(doses)
        solved_for, earlier_miss = len(self._point_shifts), self.miss
        self._point_shifts = np.pad(self._point_shifts, (0, doses.shape[1] - solved_for))
        self._reached_gy, self.multiplier = self._reached(doses), self._pull(doses)
        # The hinge is not to blame for points that it did not have, or for what only the evaluator sees.
        own_gy = self._reached_gy
        if solved_for < doses.shape[1] and self._is_pointwise:
            own_gy = self._sign * float((self._sign * doses[:, :solved_for]).max())
        before, self._own_miss = self._own_miss, self._miss_of(own_gy)
        if self.region.moves:
            # A step that overshot is cut to what would have hit the aim, or the miss would swing for ever.
            has_swung = before * self._own_miss < 0 and abs(before) > self._room / 4
            factor = before / (before - self._own_miss) if has_swung else 1
            self._step = max(self._step * factor, LEAST_STEP)
        self._is_slow = earlier_miss > 0 and self._own_miss > max(NEARLY * self._room, earlier_miss / 2)
        if true_gy is not None:
            self._bias_gy = true_gy - self._reached_gy
            if (
                self._candidates and self._is_pointwise
            ):  # the extreme is here today and there tomorrow, so good news does not last
                self._bias_gy = self._sign * max(self._sign * self._bias_gy, 0)
        self.miss = self._miss_of(self._reached_gy)

    def adjust(self, doses: Floats, gives_way: bool = False) -> None:
        """Move the level by the miss, and stiffen the hinge where that does not do.

        If it gives way to a more important goal, it pulls half as hard in the next solve.
        """
        doses = self._counted(doses)
        shift = self._shift + self._step * self._own_miss / (2 if self._is_pointwise else 1)
        stiffening = max(shift / self._softness, 1) ** 2 * (2 if self._is_slow else 1)
        if self.region.moves and self._own_miss < -NEARLY * ROOM and self._weight > self._least_stiffness:
            # What was done last is undone first. A stiff hinge serves the few worst scenarios at any price.
            easing = min((1 - self._step * self._own_miss / self._softness) ** 2, MOST_STIFFENING)
            self._stiffness, shift = max(self._weight / easing, self._least_stiffness), self._shift
        elif stiffening > 1:
            self._stiffness = max(self._weight * min(stiffening, MOST_STIFFENING), self._least_stiffness)
        if not (self._is_mean or self.goal.is_extreme):
            # The points beyond the metric in most courses are let go. At rest, they fill the allowance.
            self._is_free = np.mean(self._sign * (doses - self._reached_gy) > 0, axis=0) > 0.5
        if self._is_pointwise:
            self._point_shifts = (self._sign * (doses[0] - self._levels_gy) / self._unit_gy).clip(
                0, POINT_SHIFT
            )
            self._point_shifts[np.flatnonzero(self._is_free)] = 0
        # Among scenarios, a hinge that sees the worst of them may have to lie outside the aim.
        least_shift = -2 * SOFTNESS if self.region.moves and self.multiplier else 0
        self._shift, weight = float(np.clip(shift, least_shift, self._most_shift)), self._weight
        self._cap_weight(doses, max(self.multiplier / 2, self._price) if gives_way else np.inf)
        self._point_shifts *= min(weight / self._weight, 1)  # a stiffer hinge pulls as hard with less

    def _miss_of(self, reached_gy: float) -> float:
        return self._sign * (reached_gy + self._bias_gy - self._aim_gy) / self._unit_gy

    def _pull(self, doses: Floats) -> float:
        return self._robustness.pull(self._term(self._hinge()), doses) * self._unit_gy

    @property
    def _most_pull(self) -> float:
        return self._cap * min(max(WITHIN_REACH / max(self.miss, 1e-9), 1), LAST_EFFORT)

    def _cap_weight(self, doses: Floats, most: float = np.inf) -> None:
        self._weight, most = self._stiffness, min(most, self._most_pull)
        if (pull := self._pull(doses)) > most:
            self._weight *= most / pull

    def _reached(self, doses: Floats) -> float:
        volumes_cc = self.region.volumes_cc
        if self._sizes is not None:
            volumes_cc = volumes_cc * self._sizes
            volumes_cc *= self.region.volumes_cc.sum() / volumes_cc.sum(axis=1, keepdims=True)
        return bound_in_courses(self.goal.as_dose_bound(), doses, volumes_cc)
