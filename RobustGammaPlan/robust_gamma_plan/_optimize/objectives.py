"""Objectives: non-negative penalties on the doses of a set of points.

Each takes doses indexed [scenario, point] and answers for every scenario at once. Its weights are
indexed [point], or [scenario, point] where scenarios change the points' volumes.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from .._arrays import Floats
from .._spec.objective import Kind


class Derivatives(NamedTuple):
    """The gradient in each scenario, and a Hessian of the form `diag(diagonal) + outer(vector, vector)`."""

    gradient: Floats
    diagonal: Floats | None = None
    vector: Floats | None = None


class Penalty(Protocol):
    @property
    def weights(self) -> Floats: ...

    @property
    def sign(self) -> int:
        """1 if it minds high doses, −1 if low ones, 0 if both."""

    @property
    def is_convex(self) -> bool: ...

    def values(self, doses: Floats) -> Floats: ...

    def derivatives(self, doses: Floats) -> Derivatives: ...


@dataclass(frozen=True)
class Ramp:
    """The price of an excess: its square, or only so up to `bend_gy` and straight from there.

    A straight ramp minds the volume in excess more than the depth, as coverage and selectivity do.
    """

    bend_gy: Floats | float = np.inf

    def value(self, excess: Floats) -> Floats:
        curved = np.clip(excess, 0, self.bend_gy)
        return curved * (2 * excess - curved)

    def slope(self, excess: Floats) -> Floats:
        return 2 * np.clip(excess, 0, self.bend_gy)

    def curvature(self, excess: Floats) -> Floats:
        return np.float32(2) * ((excess > 0) & (excess < self.bend_gy))


def resized(objective: Any, sizes: Floats) -> Penalty:
    """With the points weighted by their volumes in each scenario: the thesis's (4.55) and (4.57)."""
    weights = objective.weights * sizes
    if not getattr(objective, "counts_volume", False):
        weights *= objective.weights.sum() / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return replace(objective, weights=weights)


def _weighted(values: Floats, weights: Floats) -> Floats:
    return values @ weights if weights.ndim == 1 else np.vecdot(values, weights)


@dataclass(frozen=True, eq=False)
class UniformDose(Kind, name="uniform"):
    """Each point's squared distance from a level."""

    level_gy: float
    weights: Floats
    sign: ClassVar[int] = 0
    is_convex: ClassVar[bool] = True

    def values(self, doses: Floats) -> Floats:
        return _weighted((doses - self.level_gy) ** 2, self.weights)

    def derivatives(self, doses: Floats) -> Derivatives:
        return Derivatives(
            2 * (doses - self.level_gy) * self.weights, np.broadcast_to(2 * self.weights, doses.shape)
        )


@dataclass(frozen=True, eq=False)
class MaxDose(Kind, name="max-dose"):
    """Each point's dose above a level, priced by the ramp and summed with the weights."""

    level_gy: float | Floats
    weights: Floats
    ramp: Ramp = Ramp()
    sign: ClassVar[int] = 1
    is_convex: ClassVar[bool] = True

    def values(self, doses: Floats) -> Floats:
        return _weighted(self.ramp.value(self._excess(doses)), self.weights)

    def derivatives(self, doses: Floats) -> Derivatives:
        excess, weights = self._excess(doses), self.weights.astype(doses.dtype)
        return Derivatives(
            self.ramp.slope(excess) * (self.sign * weights), self.ramp.curvature(excess) * weights
        )

    def _excess(self, doses: Floats) -> Floats:
        level_gy = np.asarray(self.level_gy, doses.dtype)
        return doses - level_gy if self.sign > 0 else level_gy - doses


class MinDose(MaxDose, name="min-dose"):
    """Each point's dose below a level."""

    sign = -1


@dataclass(frozen=True, eq=False)
class MaxMeanDose(Kind, name="max-mean"):
    """The weighted mean dose above a level, priced by the ramp times the sum of the weights."""

    level_gy: float
    weights: Floats
    ramp: Ramp = Ramp()
    sign: ClassVar[int] = 1
    is_convex: ClassVar[bool] = True

    def values(self, doses: Floats) -> Floats:
        return self.weights.sum(axis=-1) * self.ramp.value(self._excess(doses))

    def derivatives(self, doses: Floats) -> Derivatives:
        excess = self._excess(doses)[:, None]
        vector = np.sqrt(self.ramp.curvature(excess) / self._total[..., None]) * self.weights
        return Derivatives(self.sign * self.ramp.slope(excess) * self.weights, vector=vector)

    def _excess(self, doses: Floats) -> Floats:
        return self.sign * (_weighted(doses, self.weights) / self._total - self.level_gy)

    @property
    def _total(self) -> Floats:
        return np.asarray(np.maximum(self.weights.sum(axis=-1), 1e-300))


class MinMeanDose(MaxMeanDose, name="min-mean"):
    """The weighted mean dose below a level."""

    sign = -1


@dataclass(frozen=True, eq=False)
class WorstExcess:
    """The sum of the weights times the excess of the worst point, rounded over `softness_gy`.

    It has no Hessian of the usual form, so it serves the first-order solver alone.
    """

    level_gy: float
    weights: Floats
    sign: int
    softness_gy: float
    is_convex: ClassVar[bool] = True

    def values(self, doses: Floats) -> Floats:
        return self.weights.sum(axis=-1) * self.softness_gy * self._soft_maximum(doses)[0]

    def derivatives(self, doses: Floats) -> Derivatives:
        return Derivatives(
            self.sign * self.weights.sum(axis=-1, keepdims=True) * self._soft_maximum(doses)[1]
        )

    def _soft_maximum(self, doses: Floats) -> tuple[Floats, Floats]:
        """Of zero and the excesses, and each point's share in it."""
        excess = np.where(self.weights > 0, self.sign * (doses - self.level_gy) / self.softness_gy, -np.inf)
        top = np.maximum(excess.max(axis=1, keepdims=True), 0)
        powers = np.exp(np.maximum(excess - top, -30)) / doses.shape[1] ** 0.5
        total = powers.sum(axis=1, keepdims=True, dtype=float) + np.exp(-top.astype(float))
        return (top + np.log(total))[:, 0], powers / total
