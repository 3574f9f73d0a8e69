"""A constraint's multiplier and penalty weight, as in an augmented Lagrangian.

Birgin and Martínez, Practical Augmented Lagrangian Methods (2014), doi:10.1137/1.9781611973365.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats

GROWTH = 3  # of the penalty weight, in one round
# Past this growth, a solve gets nowhere in its few steps. Only a gross violation is worth that.
MOST_GROWTH, GROSS = 81, 0.03


class Safeguards(NamedTuple):
    """What a kind of goal allows its multiplier."""

    least_weight: float
    least_shift: float
    most_shift: float
    tolerance: float  # a violation under this is no reason to raise the weight


@dataclass(frozen=True)
class Multiplier:
    """A constraint `g <= 0` costs `ρ / 2 · max(g + λ / ρ, 0)²`.

    A goal that binds each point by itself has one λ for each, and one ρ for all.
    """

    value: Floats | float  # λ
    weight: float  # ρ
    violation: float = np.inf  # the goal's g when it was last updated

    @property
    def shift(self) -> Floats | float:
        """How far inside its bound the penalty begins."""
        return self.value / self.weight

    def updated(self, constraints: Floats | float, violation: float, safeguards: Safeguards) -> "Multiplier":
        """`λ ← max(λ + ρ g, 0)`, with `ρ` raised when the violation has not halved.

        `constraints` holds the g of each λ. The weight also follows a λ that leaves its safeguards.
        """
        # A weight that a cap has held down sets out from its usual size again.
        weight = max(self.weight, safeguards.least_weight)
        value = weight * (self.shift + constraints)
        if violation > max(self.violation / 2, safeguards.tolerance):
            weight *= GROWTH
        elif (needed := np.min(value) / safeguards.most_shift) > weight:
            weight = min(needed, GROWTH * weight)
        elif np.max(value) < 0 and weight > safeguards.least_weight:
            # The penalty alone holds the goal with room to spare, so its weight is more than it need be.
            easing = 1 - np.max(value) / weight / min(safeguards.most_shift, 1)
            weight = max(weight / min(easing, GROWTH), safeguards.least_weight)
            value = 0 * value
        if violation < GROSS:
            weight = min(weight, max(self.weight, MOST_GROWTH * safeguards.least_weight))
        value = np.clip(value, weight * safeguards.least_shift, weight * safeguards.most_shift)
        return Multiplier(value, float(weight), violation)

    def scaled(self, factor: float) -> "Multiplier":
        """The same penalty times a factor."""
        return replace(self, value=factor * self.value, weight=factor * self.weight)
