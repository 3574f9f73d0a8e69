"""A goal or a hard limit as a penalty that learns from each solve."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats
from .._evaluate.metrics import measure
from .._optimize.objectives import MaxDose, MaxMeanDose, MinDose, MinMeanDose, Objective, Ramp
from .._spec.goals import Goal


class Bound:
    """A bound on a structure's mean dose, or on its dose outside an exempt volume.

    Exempting the part that is furthest out under the current dose makes a dose-volume bound convex.
    """

    def __init__(self, goal: Goal, volumes_cc: Floats, doses: Floats, unit_cc: float, room: float) -> None:
        """It is aimed `room` inside, as the final grid and scaling move the dose.

        `unit_cc` has a weight of 1.
        """
        self.goal = goal.as_dose_bound()
        self.sign, self.bound_gy = 1 if goal.at_most else -1, max(self.goal.bound, 0.01)
        self.aim_gy = self.level_gy = self.bound_gy * (1 - self.sign * room)
        self.volumes_cc, self._doses, self._unit_cc = volumes_cc, doses, min(unit_cc, 0.2 * volumes_cc.sum())
        self._thinning_gy = 0.0

    def shares(self) -> Floats:
        metric, volumes_cc = self.goal.metric, self.volumes_cc
        if metric.kind == "mean":
            return volumes_cc / volumes_cc.sum()
        hot_cc = metric.at * (volumes_cc.sum() / 100 if metric.volume_unit == "%" else 1)
        exempt_cc = hot_cc if self.goal.at_most else volumes_cc.sum() - hot_cc
        worst_first, shares = np.argsort(-self.sign * self._doses), volumes_cc / self._unit_cc
        shares[worst_first[:-1][np.cumsum(volumes_cc[worst_first])[:-1] < exempt_cc - 1e-9]] = 0
        return shares

    def objective(self, weights: Floats, ramp: Ramp) -> Objective:
        kinds = (MinMeanDose, MaxMeanDose) if self.goal.metric.kind == "mean" else (MinDose, MaxDose)
        return kinds[self.goal.at_most](self.level_gy, weights, ramp)

    def reached_gy(self, doses: Floats) -> float:
        values = self.sign * measure(self.goal.metric, doses, self.volumes_cc)
        return self.sign * float(np.quantile(values, self.goal.confidence or 0.5)) + self._thinning_gy

    def learn_thinning(
        self, dose_at: Callable[[Floats], Floats], few_mm: Floats, many: tuple[Floats, Floats]
    ) -> None:
        """How far the few points misjudge the metric, against many points and their volumes."""
        (true_gy,), (thin_gy,) = (
            measure(self.goal.metric, dose_at(points)[None], volumes_cc)
            for points, volumes_cc in (many, (few_mm, self.volumes_cc))
        )
        self._thinning_gy = float(true_gy - thin_gy)

    def exempt_anew(self, doses: Floats) -> None:
        self._doses = doses.mean(axis=0)

    def move_level(self, doses: Floats) -> None:
        """A penalty always yields a little, so its level is moved until the bound itself holds."""
        step_gy = np.clip(self.aim_gy - self.reached_gy(doses), -0.1 * self.bound_gy, 0.1 * self.bound_gy)
        low, high = sorted((self.aim_gy, self.aim_gy * (1 - 0.3 * self.sign)))
        self.level_gy = float(np.clip(self.level_gy + step_gy, low, high))
