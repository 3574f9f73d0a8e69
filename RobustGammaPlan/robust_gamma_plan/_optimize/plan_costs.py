"""The costs behind goals on a plan's isodoses and its delivery. Such a goal raises its cost's weight."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._evaluate.job import Job
from .._spec.goals import Goal
from .objectives import MaxDose, Ramp
from .terms import Region, Term

FLOOR = 0.05  # the weight of points well inside an isodose
FALL_OFF_WEIGHT = 0.2  # of the half-prescription volume, against the prescription's
MARGIN = 0.005  # of a goal on the isodoses


class Emphasis:
    """A factor on a cost's weight, to which each goal on that cost adds its multiplier."""

    def __init__(self) -> None:
        self.multipliers: dict[object, float] = {}

    @property
    def added(self) -> float:
        return sum(self.multipliers.values())


@dataclass(frozen=True, eq=False)
class PlanCost:
    measure: Callable[[], float]  # the figure, on the current plan
    size: Callable[[], float]  # what the cost at its usual weight rises by if the figure doubles
    emphases: Sequence[Emphasis]
    elasticity: float  # about how the figure goes with the weight, as a power
    margin: float  # a goal is aimed this far inside its bound


class Isodose:
    """The volume around a target that gets a dose. A shift does not change it.

    It grows only where the isodose passes, so points well inside that count for little.
    """

    def __init__(self, level: float, window: float, unit_weight: float, factor: float) -> None:
        """The points within `window` of the `level`, a share of the prescription, stand for the volume."""
        self.level, self.width = level, window * level
        self.emphasis = Emphasis()
        self._unit_weight, self._factor = unit_weight, factor

    @property
    def weight(self) -> float:
        return self._unit_weight * (self._factor + max(self._factor, 1) * self.emphasis.added)


class Shell:
    """The tissue around a target, with the costs of its prescription isodose and of half that."""

    def __init__(
        self,
        region: Region,
        volumes_cc: Floats,
        inner_cc: float,
        dose_gy: float,
        likely_gy: Floats,
        factors: tuple[float, float],
    ) -> None:
        """`volumes_cc` are zero for points of another target's. `factors` are on the two usual weights."""
        self.region = region
        self.full = Isodose(1, 0.06, 1, factors[0])
        self.half = Isodose(0.5, 0.12, FALL_OFF_WEIGHT, factors[1])
        self._volumes_cc, self.inner_cc, self._dose_gy = volumes_cc, inner_cc, dose_gy
        self._relative_dose = likely_gy / dose_gy

    def terms(self) -> list[Term]:
        dose_gy, terms = self._dose_gy, []
        for isodose in (one for one in (self.full, self.half) if one.weight):
            level, width = isodose.level, isodose.width
            nearness = FLOOR + np.exp(-((np.maximum(self._relative_dose - level, 0) / width) ** 2))
            # A point that passes through the window adds its volume once.
            weights = (
                isodose.weight * self._volumes_cc / self.inner_cc * nearness / (2.8 * (width * dose_gy) ** 2)
            )
            terms.append(
                Term(MaxDose((level - width) * dose_gy, weights, Ramp(width * dose_gy)), self.region)
            )
        return terms

    def follow(self, doses: Floats) -> None:
        """Weigh the points by where the isodoses now pass."""
        self._relative_dose = doses / self._dose_gy

    def outer_cc(self, isodose: Isodose) -> float:
        return float(self._volumes_cc @ (self._relative_dose >= isodose.level))


def isodose_cost(job: Job, goal: Goal, shells: dict[str, Shell]) -> PlanCost:
    """For a goal on Paddick's index, the gradient index or R50. `shells` are by planned target."""
    asked, kind = job.prescription, goal.metric.kind
    targets = asked.planned_parts(goal.structure) or job.targets
    own, target_cc = [shells[one.name] for one in targets], sum(one.volume_cc for one in targets)
    # A robust plan covers all as planned, and no more than it must under errors.
    planned = asked.coverage if job.spec.robustness == "none" else 1
    counted = planned if goal.is_as_planned else asked.coverage

    def measure() -> float:
        full_cc = sum(planned * one.inner_cc + one.outer_cc(one.full) for one in own)
        half_cc = sum(one.inner_cc + one.outer_cc(one.half) for one in own)
        if kind == "Paddick":
            return counted**2 * target_cc / full_cc
        return half_cc / (full_cc if kind == "GI" else target_cc)

    if kind == "Paddick":
        return PlanCost(measure, lambda: 1, [one.full.emphasis for one in own], 0.03, MARGIN)
    return PlanCost(
        measure, lambda: FALL_OFF_WEIGHT * measure(), [one.half.emphasis for one in own], 0.12, MARGIN
    )
