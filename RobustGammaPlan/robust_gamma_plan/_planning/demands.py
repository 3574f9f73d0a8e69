"""Goals and hard limits of radiosurgery, in the units of aims.py."""

from collections.abc import Callable, Sequence

import numpy as np

from .._anatomy.structure import Structure
from .._anatomy.thinning import thinned
from .._arrays import Floats
from .._optimize.objectives import Ramp
from .._optimize.problem import Term
from .._spec.goals import Goal
from .._uncertainty.ensemble import Ensemble
from .._uncertainty.sampling import AtRest, Sampling
from .aims import DosesOf, Lesion, straight_weights
from .bound import Bound

GOAL_WEIGHT = 1.5  # missing a goal by 1 % costs as much as 1.5 % of spill
GOAL_ROOM, LIMIT_ROOM = 0.04, 0.03
POINTS = 2000
LARGEST_MOVING_CC = 100  # a structure that surrounds the target gets the same dose wherever it lies


class Demand(Bound):
    """A bound on the few points of a structure at which it is likely to bite."""

    def __init__(
        self,
        goal: Goal,
        structure: Structure,
        lesions: Sequence[Lesion],
        ensemble: Ensemble | None,
        is_hard: bool,
        rng: np.random.Generator,
    ) -> None:
        self.is_hard, self._urgency = is_hard, 1.0
        points, volumes_cc, likely = self._choose_points(goal.as_dose_bound(), structure, lesions, rng)
        unit_cc = 0.02 * min(lesion.structure.volume_cc for lesion in lesions)
        super().__init__(goal, volumes_cc, likely, unit_cc, LIMIT_ROOM if is_hard else GOAL_ROOM)
        self._points_mm = points
        self.sampling: Sampling = AtRest(points)
        if ensemble and structure.volume_cc <= LARGEST_MOVING_CC:
            spacing_mm = min(lesion.lattice_mm for lesion in lesions)
            if self.goal.metric.kind == "mean":
                spacing_mm = max(spacing_mm, float(np.cbrt(structure.volume_cc / 3)))
            self.sampling = ensemble.courses(structure.name, points, spacing_mm)

    def term(self, priority: float, coverage_weight: float) -> Term:
        if self.is_hard:
            # At 1 % of excess a limit pushes three times as hard as the underdose that it causes.
            weights, ramp = self.shares() * 3 * coverage_weight / self.bound_gy**2, Ramp()
        else:
            slopes = self.shares() * GOAL_WEIGHT * priority * self._urgency
            weights, ramp = straight_weights(slopes, self.bound_gy, GOAL_ROOM)
        return Term(self.objective(weights, ramp), self.sampling)

    def adapt(self, doses_of: DosesOf) -> None:
        doses = doses_of(self.sampling)
        self.exempt_anew(doses)
        if self.is_hard:
            self.move_level(doses)
        elif (
            self.goal.metric.kind == "D"
            and self.sign * (self.reached_gy(doses) - self.aim_gy) > 0.01 * self.bound_gy
        ):
            # The penalty fades with the volume in excess, but the goal is missed however small that is.
            self._urgency = min(2 * self._urgency, 8)

    def expect_scaling(self, factor: float) -> None:
        """Keep half the room even after calibration has scaled the dose by this factor."""
        if not self.is_hard:
            scaled_gy = self.bound_gy * (1 - self.sign * GOAL_ROOM / 2) / float(np.clip(factor, 0.9, 1.1))
            self.aim_gy = self.level_gy = (min if self.goal.at_most else max)(self.aim_gy, scaled_gy)

    def check_thinning(self, dose_at: Callable[[Floats], Floats]) -> None:
        self.learn_thinning(dose_at, self._points_mm, self._many_points)

    def _choose_points(
        self, goal: Goal, structure: Structure, lesions: Sequence[Lesion], rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Points where the bound is likely to bite, the cc that they stand for, and their likely dose."""
        boxes = [(low - 6, high + 6) for low, high in (lesion.structure.bounds_mm for lesion in lesions)]
        points, volumes_cc = structure.weighted_samples(rng, 200_000)
        gap = np.min([np.linalg.norm(points - points.clip(*box), axis=1) for box in boxes], axis=0)
        kept, volumes_cc = thinned(
            volumes_cc, 1 / (2 + gap - gap.min()) ** 3, (40 if self.is_hard else 15) * POINTS, rng
        )
        points, gap = points[kept], gap[kept]
        self._many_points = points, volumes_cc
        likely = np.max(
            [lesion.likely_dose(lesion.structure.distance_mm(points, 10) + gap) for lesion in lesions], axis=0
        )
        metric, bound_gy, count = goal.metric, max(goal.bound, 0.01), POINTS
        if metric.kind == "mean":
            importance, count = likely, POINTS // 4
        elif metric.at == 0 or (metric.volume_unit == "%" and metric.at == 100):
            importance = (likely / likely.mean()) ** (-5 if metric.at else 5)
        else:
            importance = 0.01 * likely / bound_gy + np.exp(-((np.log(likely / bound_gy) / 0.3) ** 2))
        kept, volumes_cc = thinned(volumes_cc, importance, count, rng)
        return points[kept], volumes_cc, likely[kept]
