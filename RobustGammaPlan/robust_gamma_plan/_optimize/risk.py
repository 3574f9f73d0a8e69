"""One risk measure for all: the worst expectation over probabilities held between two bounds.

Fredriksson, Med Phys 39:5169 (2012), doi:10.1118/1.4737113.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats

MOST_FREE = 320
SOFTENING = 3
LONGEST_STEP = 20  # over the cost. Any longer, and rounding noise in the values would rule the probabilities.


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A risk less `|π − anchor|² / (2 step)`: smooth, and exact once the anchor is optimal.

    Probabilities that are off their bounds follow the values. `spread` turns the gradients of those
    free scenarios into vectors whose outer products are what this adds to the Hessian.
    """

    value: float
    probabilities: Floats
    anchor: Floats  # for the next proximal step
    is_free: Bools
    spread: Callable[[Floats], Floats]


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
        return float(self.probabilities(values) @ values)

    def probabilities(self, values: Floats) -> Floats:
        """Those of the maximum: spare probability goes to the worst scenarios first."""
        worst_first, chances = np.argsort(-values), self.lowest.copy()
        room = (self.highest - self.lowest)[worst_first]
        chances[worst_first] += np.clip(1 - self.lowest.sum() - (np.cumsum(room) - room), 0, room)
        return chances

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

    @property
    def largest(self) -> float:
        return float(self.highest.max())

    def smoothed(self, values: Floats, anchor: Floats | None, step: float) -> Smoothed:
        anchor = self.nearest(np.zeros(len(self))) if anchor is None else anchor
        chance = self.nearest(anchor + step * values)
        value = float(chance @ values - np.sum((chance - anchor) ** 2) / (2 * step))
        is_free = (chance > self.lowest) & (chance < self.highest)
        # Of very many, a sample gives the Hessian well enough, and bounds the memory.
        stride = int(is_free.sum()) // MOST_FREE + 1
        is_free, root = is_free & (np.cumsum(is_free) % stride == 0), np.float32(np.sqrt(step * stride))
        return Smoothed(
            value,
            chance,
            chance,
            is_free,
            lambda free: root * (free - free.mean(axis=0)) if len(free) else free,
        )


@dataclass(frozen=True, eq=False)
class TwoLevelRisk:
    """Fredriksson's (6): over systematic errors, a risk of a risk over the random error's size, of a mean."""

    outer: Risk
    inner: Risk
    weights: Floats

    def __len__(self) -> int:
        return len(self.outer) * len(self.inner) * len(self.weights)

    @property
    def largest(self) -> float:
        return self.outer.largest

    def of(self, values: Floats) -> float:
        return self.outer.of(np.array([self.inner.of(row) for row in self._means(values)]))

    def probabilities(self, values: Floats) -> Floats:
        means = self._means(values)
        inner = np.array([self.inner.probabilities(row) for row in means])
        outer = self.outer.probabilities(np.vecdot(inner, means))
        return np.outer(outer[:, None] * inner, self.weights).ravel()

    def smoothed(self, values: Floats, anchor: Floats | None, step: float) -> Smoothed:
        means, sizes = self._means(values), len(self.inner)
        anchors = [None] * len(means) if anchor is None else list(anchor[:, 1:])
        inner = [
            self.inner.smoothed(row, own, step / self.largest)
            for row, own in zip(means, anchors, strict=True)
        ]
        outer = self.outer.smoothed(
            np.array([one.value for one in inner]), None if anchor is None else anchor[:, 0], step
        )
        by_size = np.array([one.probabilities for one in inner])
        chance = outer.probabilities[:, None] * by_size
        is_free = (chance > 0) & (outer.is_free[:, None] | np.array([one.is_free for one in inner]))

        def spread(free: Floats) -> Floats:
            s, u = np.nonzero(is_free)
            gradients = self.weights.astype(np.float32) @ free.reshape(len(s), len(self.weights), -1)
            summed = (s == np.flatnonzero(outer.is_free)[:, None]) * by_size[s, u].astype(np.float32)
            parts = [outer.spread(summed @ gradients)]
            for one in np.unique(s) if sizes > 1 else ():
                own = gradients[(s == one) & inner[one].is_free[u]]
                parts.append(np.float32(np.sqrt(outer.probabilities[one])) * inner[one].spread(own))
            return np.concatenate(parts)

        each = np.outer(chance, self.weights).ravel()
        anchor = np.column_stack([outer.probabilities, by_size])
        return Smoothed(outer.value, each, anchor, np.repeat(is_free, len(self.weights)), spread)

    def _means(self, values: Floats) -> Floats:
        return values.reshape(len(self.outer), len(self.inner), -1) @ self.weights


NO_RISK = Risk.expected(1)


class ProximalRisks:
    """The anchors and proximal steps by which the criteria's risks are smoothed."""

    def __init__(self, risks: Sequence[Risk | TwoLevelRisk], scale: float) -> None:
        self._risks = risks
        self._anchors: Sequence[Floats | None] = [None] * len(self._risks)
        self._steps = [3 * min(risk.largest, 0.1) / scale for risk in self._risks]

    def resume(self, earlier: "ProximalRisks") -> None:
        """Set out from where a like problem ended, a little more softly."""
        if list(map(len, earlier._risks)) == list(map(len, self._risks)):
            self._anchors = earlier._anchors
            self._steps = [
                max(own, theirs / SOFTENING) for own, theirs in zip(self._steps, earlier._steps, strict=True)
            ]

    def at(self, values: list[Floats]) -> list[Smoothed]:
        parts = zip(self._risks, values, self._anchors, self._steps, strict=True)
        return [risk.smoothed(value, anchor, step) for risk, value, anchor, step in parts]

    def value(self, values: list[Floats]) -> float:
        return sum(risk.value for risk in self.at(values))

    def tighten(self, values: list[Floats], cost: float, longest: float = LONGEST_STEP) -> None:
        self._anchors = [risk.anchor for risk in self.at(values)]
        self._steps = [min(max(3 * step, 0.1 / cost), longest / cost) for step in self._steps]
