"""Objectives on the DVH. They are not convex: which points they mind depends on the dose."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from .._arrays import Floats
from .._spec.objective import Kind, Tissue
from .objectives import Derivatives


@dataclass(frozen=True, eq=False)
class MaxDvh(Kind, name="max-dvh", needs=("dose_gy", "volume_percent")):
    """The squared dose by which the DVH lies beyond a staircase of (share of the volume, Gy) corners.

    One corner is a dose-volume bound, the thesis's (4.7); many are a reference DVH.
    """

    corners: tuple[tuple[float, float], ...]
    weights: Floats
    sign: ClassVar[int] = 1
    is_convex: ClassVar[bool] = False

    @classmethod
    def as_asked(cls, asked: Any, tissue: Tissue) -> Self:
        corners = asked.curve or [(asked.volume_percent, asked.dose_gy)]
        return cls(tuple((percent / 100, gy) for percent, gy in corners), asked.weight * tissue.shares)

    def values(self, doses: Floats) -> Floats:
        return np.sum([weights * excess**2 for weights, excess in self._steps(doses)], axis=(0, 2))

    def derivatives(self, doses: Floats) -> Derivatives:
        steps = self._steps(doses)
        gradient = 2 * self.sign * np.sum([weights * excess for weights, excess in steps], axis=0)
        return Derivatives(
            gradient, 2 * np.sum([weights * (excess > 0) for weights, excess in steps], axis=0)
        )

    def _steps(self, doses: Floats) -> list[tuple[Floats, Floats]]:
        """For each step, the weight of each point that lies in its band of volume, and the point's excess."""
        order, weights = np.argsort(-self.sign * doses, axis=1), np.broadcast_to(self.weights, doses.shape)
        ends = np.empty(doses.shape)
        np.put_along_axis(ends, order, np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1), axis=1)
        total = weights.sum(axis=1, keepdims=True)
        corners = sorted((share if self.sign > 0 else 1 - share, gy) for share, gy in self.corners)
        stops = [share for share, _ in corners[1:]] + [1]
        return [
            (
                np.maximum(np.minimum(ends, stop * total) - np.maximum(ends - weights, start * total), 0),
                np.maximum(self.sign * (doses - gy), 0),
            )
            for (start, gy), stop in zip(corners, stops, strict=True)
        ]


class MinDvh(MaxDvh, name="min-dvh"):
    """The same, where the DVH lies short of the staircase."""

    sign = -1


class ReferenceDvh(MaxDvh, name="reference-dvh", needs=("curve",)):
    """A whole curve to stay under."""
