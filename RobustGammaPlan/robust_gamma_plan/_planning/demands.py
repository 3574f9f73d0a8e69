"""Goals and hard limits as penalties, in the units of aims.py."""

from collections.abc import Callable, Sequence

import numpy as np

from .._anatomy.structure import Structure
from .._anatomy.thinning import thinned
from .._arrays import Floats
from .._evaluate.metrics import measure
from .._optimize.objectives import MaxDose, MaxMeanDose, MinDose, MinMeanDose, Ramp
from .._optimize.problem import Term
from .._spec.goals import Goal
from .._uncertainty.ensemble import Ensemble
from .._uncertainty.sampling import AtRest, Sampling
from .aims import DosesOf, Lesion, straight_weights

GOAL_WEIGHT = 1.5  # missing a goal by 1 % costs as much as 1.5 % of spill
GOAL_ROOM, LIMIT_ROOM = 0.04, 0.03  # aimed this far inside: the final grid and scaling move the dose
POINTS = 2000
LARGEST_MOVING_CC = 100  # a structure that surrounds the target gets the same dose wherever it lies


class Demand:
    """A bound on a structure's mean dose, or on its dose outside an exempt volume.

    Exempting the part that is furthest out under the current dose makes a dose-volume bound convex.
    """

    def __init__(
        self,
        goal: Goal,
        structure: Structure,
        lesions: Sequence[Lesion],
        ensemble: Ensemble | None,
        is_hard: bool,
        rng: np.random.Generator,
    ) -> None:
        self.goal, self.is_hard = goal.as_dose_bound(), is_hard
        self._sign = 1 if goal.at_most else -1
        self.bound_gy = max(self.goal.bound, 0.01)
        self._aim_gy = self._level_gy = self.bound_gy * (
            1 - self._sign * (LIMIT_ROOM if is_hard else GOAL_ROOM)
        )
        self._urgency, self._thinning_gy = 1.0, 0.0
        self._target_cc = min(lesion.structure.volume_cc for lesion in lesions)
        points, self._volumes_cc, self._doses = self._choose_points(structure, lesions, rng)
        self._points_mm = points
        self.sampling: Sampling = AtRest(points)
        if ensemble and structure.volume_cc <= LARGEST_MOVING_CC:
            spacing_mm = min(lesion.lattice_mm for lesion in lesions)
            if self.goal.metric.kind == "mean":
                spacing_mm = max(spacing_mm, float(np.cbrt(structure.volume_cc / 3)))
            self.sampling = ensemble.courses(structure.name, points, spacing_mm)

    def term(self, priority: float, coverage_weight: float) -> Term:
        metric, volumes_cc = self.goal.metric, self._volumes_cc
        if metric.kind == "mean":
            shares = volumes_cc / volumes_cc.sum()
        else:
            hot_cc = metric.at * (volumes_cc.sum() / 100 if metric.volume_unit == "%" else 1)
            exempt_cc = hot_cc if self.goal.at_most else volumes_cc.sum() - hot_cc
            worst_first = np.argsort(-self._sign * self._doses)
            shares = volumes_cc / min(0.02 * self._target_cc, 0.2 * volumes_cc.sum())
            shares[worst_first[:-1][np.cumsum(volumes_cc[worst_first])[:-1] < exempt_cc - 1e-9]] = 0
        if self.is_hard:
            # At 1 % of excess a limit pushes three times as hard as the underdose that it causes.
            weights, ramp = shares * 3 * coverage_weight / self.bound_gy**2, Ramp()
        else:
            weights, ramp = straight_weights(
                shares * GOAL_WEIGHT * priority * self._urgency, self.bound_gy, GOAL_ROOM
            )
        kinds = (MinMeanDose, MaxMeanDose) if metric.kind == "mean" else (MinDose, MaxDose)
        return Term(kinds[self.goal.at_most](self._level_gy, weights, ramp), self.sampling)

    def adapt(self, doses_of: DosesOf) -> None:
        doses = doses_of(self.sampling)
        self._doses = doses.mean(axis=0)
        if self.is_hard:
            # A penalty always yields a little, so its level is moved until the limit itself holds.
            reached_gy = self.reached_gy(doses)
            level_gy = self._level_gy + np.clip(
                self._aim_gy - reached_gy, *np.array([-0.1, 0.1]) * self.bound_gy
            )
            ends = self._aim_gy, self._aim_gy * (1 - 0.3 * self._sign)
            self._level_gy = float(np.clip(level_gy, min(ends), max(ends)))
        elif (
            self.goal.metric.kind == "D"
            and self._sign * (self.reached_gy(doses) - self._aim_gy) > 0.01 * self.bound_gy
        ):
            # The penalty fades with the volume in excess, but the goal is missed however small that is.
            self._urgency = min(2 * self._urgency, 8)

    def expect_scaling(self, factor: float) -> None:
        """Keep half the room even after calibration has scaled the dose by this factor."""
        if not self.is_hard:
            scaled_gy = self.bound_gy * (1 - self._sign * GOAL_ROOM / 2) / float(np.clip(factor, 0.9, 1.1))
            self._aim_gy = self._level_gy = (min if self.goal.at_most else max)(self._aim_gy, scaled_gy)

    def reached_gy(self, doses: Floats) -> float:
        values = self._sign * measure(self.goal.metric, doses, self._volumes_cc)
        return self._sign * float(np.quantile(values, self.goal.confidence or 0.5)) + self._thinning_gy

    def check_thinning(self, dose_at: Callable[[Floats], Floats]) -> None:
        """Learn how far the few points misjudge the metric; they can miss the hottest spot."""
        many, few = (
            measure(self.goal.metric, dose_at(points)[None], volumes_cc)[0]
            for points, volumes_cc in (self._many_points, (self._points_mm, self._volumes_cc))
        )
        self._thinning_gy = float(many - few)

    def _choose_points(
        self, structure: Structure, lesions: Sequence[Lesion], rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Points where the bound is likely to bite, the cc that they stand for, and their likely dose."""
        boxes = [(low - 6, high + 6) for low, high in (lesion.structure.bounds_mm for lesion in lesions)]
        points, volumes_cc = structure.weighted_samples(boxes)
        gap = np.min([np.linalg.norm(points - points.clip(*box), axis=1) for box in boxes], axis=0)
        kept, volumes_cc = thinned(
            volumes_cc, 1 / (2 + gap - gap.min()) ** 3, (40 if self.is_hard else 15) * POINTS, rng
        )
        points, gap = points[kept], gap[kept]
        self._many_points = points, volumes_cc
        likely = np.max(
            [lesion.likely_dose(lesion.structure.distance_mm(points, 10) + gap) for lesion in lesions], axis=0
        )
        metric, count = self.goal.metric, POINTS
        if metric.kind == "mean":
            importance, count = likely, POINTS // 4
        elif metric.at == 0 or (metric.volume_unit == "%" and metric.at == 100):
            importance = (likely / likely.mean()) ** (-5 if metric.at else 5)
        else:
            importance = 0.01 * likely / self.bound_gy + np.exp(
                -((np.log(likely / self.bound_gy) / 0.3) ** 2)
            )
        kept, volumes_cc = thinned(volumes_cc, importance, count, rng)
        return points[kept], volumes_cc, likely[kept]
