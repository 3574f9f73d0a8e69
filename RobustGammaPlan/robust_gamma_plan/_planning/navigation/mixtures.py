"""From one mixture of the anchors to the next, when a slider moves.

After Monz et al., Phys Med Biol 53:985 (2008), doi:10.1088/0031-9155/53/4/011: a small linear program finds
the mixture that keeps the given bounds, and in which the other figures get least worse, or most better.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from .figures import Figure

CONFIDENCES = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98)  # of which the range is told
CORRECTIONS, TOLERANCE = 3, 0.002  # of the linear program by the true figures, until they are this near
MISS, EACH_FIGURE = 100, 0.05  # its costs, beside that of the figure that does worst
SURER_ROOM = 0.005  # of a dose: few of the scenarios lie beyond a high confidence
LEAST_SPAN = 0.01  # of a figure's value


class Guard(NamedTuple):
    """A limit or a default goal. It has no slider, and every mixture keeps it."""

    at_most: bool
    used: Floats  # each anchor's dose over the bound, at the anchors' confidence
    surest: Floats  # the same at the highest of CONFIDENCES


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: Floats  # on the anchors, normalised as a plan would be
    confidence: float
    values: Floats  # of the figures
    chances: Floats  # that each figure's goal holds, and then each coverage; NaN where errors do not count

    @property
    def confidence_percent(self) -> float:
        return round(100 * self.confidence, 6)


@dataclass(frozen=True, eq=False)
class Mixtures:
    figures: Sequence[Figure]  # each has a slider
    coverages: Sequence[Figure]  # or the prescribed medians or maxima; none where the coverage yields
    guards: Sequence[Guard]
    confidence: float  # of the anchors

    @cached_property
    def first(self) -> Mixture:
        """The plan as it was asked for."""
        return self.of(np.eye(len(self.figures[0].in_anchors))[0], self.confidence)

    def of(self, weights: Floats, confidence: float) -> Mixture:
        covering = [one.in_scenarios(weights) for one in self.coverages]
        pairs = zip(self.coverages, covering, strict=True)
        factor = self._factor(weights, [one.assured(own, confidence) for one, own in pairs], confidence)
        weights = factor * weights
        found = [one.in_scenarios(weights) for one in self.figures]
        values = [one.assured(own, confidence) for one, own in zip(self.figures, found, strict=True)]
        each = zip(
            (*self.figures, *self.coverages), (*found, *(factor * own for own in covering)), strict=True
        )
        return Mixture(weights, confidence, np.array(values), np.array([_chance(*pair) for pair in each]))

    def _factor(self, weights: Floats, covering_gy: Sequence[Floats], confidence: float) -> Floats:
        """That just covers the targets. A target that the first plan leaves short need only get as much."""
        pairs = zip(self.coverages, covering_gy, strict=True)
        needed = [min(one.goal.bound, one.in_anchors[0]) / np.maximum(gy, 1e-9) for one, gy in pairs]
        needed += [1 / (weights @ used) for used in self._used(confidence, at_most=False)]
        return np.max(needed, axis=0) if self.coverages else 1 / weights.sum(axis=-1)

    def _used(self, confidence: float, *, at_most: bool) -> list[Floats]:
        """Of the guards of one side. Both the interpolation and its lower end err on the safe side."""
        share = np.interp(confidence, (self.confidence, max(CONFIDENCES[-1], self.confidence + 1e-6)), (0, 1))
        room = 1 + share * (SURER_ROOM if at_most else 0)
        own = (guard for guard in self.guards if guard.at_most == at_most)
        return [room * (guard.used + share * (guard.surest - guard.used)) for guard in own]

    def _normalised(self, confidence: float) -> tuple[Floats, Floats]:
        """Each anchor's factor at a confidence, and then its figures, [figure, anchor]."""
        ones = np.ones(len(self.figures[0].in_anchors))
        covering_gy = [one.in_scaled_anchors(ones, confidence) for one in self.coverages]
        factors = self._factor(np.diag(ones), covering_gy, confidence)
        return factors, np.array([one.in_scaled_anchors(factors, confidence) for one in self.figures])

    def spans(self, confidence: float) -> Floats:
        """The least and the greatest value of each figure, [figure, 2]."""
        table = self._normalised(confidence)[1]
        return np.column_stack([table.min(axis=1), table.max(axis=1)])

    @cached_property
    def confidences(self) -> tuple[float, float]:
        """The lowest and the highest at which a mixture keeps the guards."""
        if not any(one.goal.confidence for one in self.coverages):
            return self.confidence, self.confidence
        kept = [one for one in CONFIDENCES if self._shares(one, {}, None, None) is not None]
        # Below some confidence a cold spot sets the dose, and nothing changes any more.
        floors = [used[0] for used in self._used(self.confidence, at_most=False)]
        reached = [one for one in kept if all(self._normalised(one)[0][0] * used > 1.0001 for used in floors)]
        return min([*reached, self.confidence]), max([*reached, self.confidence])

    def moved(
        self, now: Mixture, bounds: Mapping[int, float], confidence: float, dragged: int | None = None
    ) -> Mixture:
        """With each figure in `bounds` no worse than that, and the `dragged` one no better either.

        Where they cannot all hold, the dragged one gives way first. The guards never do.
        """
        factors, table = self._normalised(confidence)
        found = now if confidence == now.confidence else self.of(now.weights, confidence)
        if found is not now and self._keeps(found, bounds):  # another confidence only scales it, if it may
            return found
        for _ in range(CORRECTIONS):
            # A mixture is better than the mean of its anchors' figures, by about as much as the last one was.
            shares = found.weights / factors
            gains = found.values - table @ shares / shares.sum()
            lowered = {index: bound - gains[index] for index, bound in bounds.items()}
            if (chosen := self._shares(confidence, lowered, now.values - gains, dragged)) is None:
                return now
            found = self.of(chosen * factors, confidence)
            if np.allclose(found.values, table @ chosen + gains, TOLERANCE):
                break
        return found

    def _keeps(self, mixture: Mixture, bounds: Mapping[int, float]) -> bool:
        guards = self._used(mixture.confidence, at_most=True)
        return all(mixture.weights @ used <= 1 + TOLERANCE for used in guards) and all(
            replace(self.figures[index].goal, bound=bound).is_met_by(mixture.values[index])
            for index, bound in bounds.items()
        )

    def _shares(
        self, confidence: float, bounds: Mapping[int, float], before: Floats | None, dragged: int | None
    ) -> Floats | None:
        """Of the normalised anchors.

        Three more variables are the worst change, the dragged figure's miss, and the excess over a bound.
        """
        from scipy.optimize import linprog  # slow to import

        factors, table = self._normalised(confidence)
        before = table[:, 0] if before is None else before
        signs = np.array([1 if one.goal.at_most else -1 for one in self.figures])
        units = signs / np.maximum(np.ptp(table, axis=1), LEAST_SPAN * table.max(axis=1) + 1e-9)
        change, miss, excess = -np.eye(3)
        rows, limits = [], []
        for index, (row, unit) in enumerate(zip(table, units, strict=True)):
            slack = miss if index == dragged else excess if index in bounds else change
            for side in (unit, -unit) if index == dragged else (unit,):
                rows.append([*(side * row), *slack])
                limits.append(side * bounds.get(index, before[index]))
        for used in self._used(confidence, at_most=True):
            rows.append([*(factors * used), 0, 0, 0])
            limits.append(1 + TOLERANCE)
        count = len(factors)
        found = linprog(
            [*(EACH_FIGURE * units @ table), 1, MISS, MISS**2],
            rows,
            limits,
            [[1] * count + [0] * 3],
            [1],
            [(0, 1)] * count + [(-1, None), (0, None), (0, None)],
        )
        return np.where(found.x[:count] > 1e-6, found.x[:count], 0) if found.success else None


def _chance(figure: Figure, values: Floats) -> float:
    goal = figure.goal
    return (
        float(np.mean(values <= goal.bound if goal.at_most else values >= goal.bound))
        if goal.confidence
        else np.nan
    )
