"""One risk measure for all: the worst expectation over probabilities held between two bounds.

Fredriksson, Med Phys 39:5169 (2012), doi:10.1118/1.4737113.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats


@dataclass(frozen=True, eq=False)
class Risk:
    """The maximum of `π @ values` over `lowest <= π <= highest` with `sum(π) == 1`."""

    lowest: Floats
    highest: Floats

    @staticmethod
    def between(scenarios: int, low: float, high: float) -> "Risk":
        """Equally likely scenarios, each counting from `low` to `high` times its probability."""
        return Risk(np.full(scenarios, low / scenarios), np.full(scenarios, min(high / scenarios, 1)))

    @staticmethod
    def expected(scenarios: int) -> "Risk":
        return Risk.between(scenarios, 1, 1)

    @staticmethod
    def cvar(scenarios: int, worst_share: float) -> "Risk":
        return Risk.between(scenarios, 0, 1 / worst_share)

    @staticmethod
    def worst_case(scenarios: int) -> "Risk":
        return Risk.between(scenarios, 0, scenarios)

    def __len__(self) -> int:
        return len(self.lowest)

    def of(self, values: Floats) -> float:
        """Spare probability goes to the worst scenarios first."""
        worst_first = np.argsort(-values)
        room = (self.highest - self.lowest)[worst_first]
        extra = np.clip(1 - self.lowest.sum() - (np.cumsum(room) - room), 0, room)
        return float(self.lowest @ values + extra @ values[worst_first])

    def nearest(self, wish: Floats) -> Floats:
        """The allowed probabilities closest to `wish`, which are `clip(wish + shift)` for some shift."""
        if (self.highest - self.lowest).sum() < 1e-12:
            return self.lowest
        wish = wish - wish.max()
        kinks = np.concatenate([self.lowest - wish, self.highest - wish])
        order = np.argsort(kinks, kind="stable")
        rising = np.cumsum(np.where(order < len(wish), 1, -1))[:-1]
        totals = self.lowest.sum() + np.cumsum(np.append(0, rising * np.diff(kinks[order])))
        return np.clip(wish + np.interp(1, totals, kinks[order]), self.lowest, self.highest)


NO_RISK = Risk.expected(1)
