"""Exact expectations of squared penalties on normally distributed doses. Wahl, chapter VII.

Their doses are one row of means, then rows of modes whose outer products sum to the covariance.
The weighted sum of the modes' squares is Wahl's `wᵀ Ω w`, without Ω ever being stored.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from .._arrays import Floats
from .objectives import Derivatives


@dataclass(frozen=True, eq=False)
class ExpectedSquare:
    """`E (d − level)²`, counted above the level (`sign` 1), below it (−1) or on both sides (0)."""

    level_gy: float | Floats
    weights: Floats
    sign: int
    is_convex: ClassVar[bool] = True

    def values(self, doses: Floats) -> Floats:
        offset, variance, chance, edge = self._parts(doses)
        return np.array([((offset**2 + variance) * chance + self.sign * offset * edge) @ self.weights])

    def derivatives(self, doses: Floats) -> Derivatives:
        offset, _, chance, edge = self._parts(doses)
        return Derivatives(
            2 * self.weights * np.vstack([offset * chance + self.sign * edge, chance * doses[1:]])
        )

    def _parts(self, doses: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The mean's offset, the variance, the chance of an excess, and σ times the density at the level."""
        offset, variance = (
            doses[0].astype(float) - self.level_gy,
            np.einsum("mp,mp->p", doses[1:], doses[1:]) + 1e-12,
        )
        score = offset / np.sqrt(variance)
        chance = ndtr(self.sign * score) if self.sign else np.ones(len(offset))
        return (
            offset,
            variance,
            chance,
            np.sqrt(variance / (2 * np.pi)) * np.exp(-np.minimum(score**2, 200) / 2),
        )
