"""L-BFGS on thousands of weights, where Newton's Hessian would not fit.

Risks are smoothed as in solver.py.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from .._arrays import Floats
from .._uncertainty.envelope import Pooling
from .objectives import Penalty
from .risk import ProximalRisks, Risk, TwoLevelRisk

LONGEST_STEP = 2  # over the cost; L-BFGS needs a smoother risk than Newton's method


class DoseModel(Protocol):
    """A linear map from weights to doses at a few regions, each indexed [scenario or mode, point]."""

    def doses(self, weights: Floats) -> list[Floats]: ...

    def gradient(self, gradients: Sequence[Floats]) -> Floats:
        """The transpose of that map."""


@dataclass(frozen=True, eq=False)
class RegionPenalty:
    """An objective on a region's rows, after these are mixed in groups and then pooled."""

    objective: Penalty
    region: int
    mixing: Floats | None = None
    pooling: Pooling | None = None

    def evaluate(self, doses: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Its value in each scenario, and a function from their probabilities to the gradients on `doses`."""
        rows = mixed(self.mixing, doses)
        seen = self.pooling.pooled(rows) if self.pooling else rows

        def gradients(probabilities: Floats) -> Floats:
            found = self.objective.derivatives(seen).gradient * probabilities[:, None].astype(np.float32)
            if self.pooling:
                found = found * self.pooling.derivatives(rows)[0]
            return mixed(None if self.mixing is None else self.mixing.T, found)

        return self.objective.values(seen), gradients


def mixed(mixing: Floats | None, rows: Floats) -> Floats:
    if mixing is None:
        return rows
    return (mixing.astype(rows.dtype) @ rows.reshape(-1, mixing.shape[1], rows.shape[1])).reshape(
        -1, rows.shape[1]
    )


Criteria = Sequence[tuple[Sequence[RegionPenalty], Risk | TwoLevelRisk]]


@dataclass(frozen=True, eq=False)
class Descent:
    weights: Floats
    value: float
    gap: float | None  # true but loose; None where the cost is not convex
    proximal: ProximalRisks


@dataclass(frozen=True, eq=False)
class FirstOrderProblem:
    """Minimise the criteria's risks + `linear_costs @ w` + `|roughness @ w|²` over `w >= least`."""

    model: DoseModel
    criteria: Criteria
    linear_costs: Floats
    roughness: sparse.csr_array | None = None
    least: Floats | float = 0

    def values(self, weights: Floats) -> list[Floats]:
        return self._evaluate(weights)[0]

    def gradient(self, weights: Floats) -> Floats:
        """Of the criteria's risks."""
        values, gradient_for = self._evaluate(weights)
        return gradient_for(
            [risk.probabilities(own) for (_, risk), own in zip(self.criteria, values, strict=True)]
        )

    def _evaluate(self, weights: Floats) -> tuple[list[Floats], Callable[[Sequence[Floats]], Floats]]:
        doses = self.model.doses(weights)
        found = [[p.evaluate(doses[p.region]) for p in penalties] for penalties, _ in self.criteria]

        def gradient_for(probabilities: Sequence[Floats]) -> Floats:
            gradients = [np.zeros_like(rows) for rows in doses]
            for (penalties, _), parts, chances in zip(self.criteria, found, probabilities, strict=True):
                for penalty, (_, gradients_of) in zip(penalties, parts, strict=True):
                    gradients[penalty.region] += gradients_of(chances)
            return self.model.gradient(gradients)

        return [np.sum([values for values, _ in parts], axis=0, dtype=float) for parts in found], gradient_for

    def _rough(self, weights: Floats) -> tuple[float, Floats | float]:
        if self.roughness is None:
            return 0, 0
        steps = self.roughness @ weights
        return float(steps @ steps), 2 * (self.roughness.T @ steps)

    def descend(self, start: Floats | Descent, steps: int, tolerance: float = 1e-7) -> Descent:
        """Up to `steps` of L-BFGS, then a proximal step. Go on from the result, even under other weights."""
        from scipy.optimize import Bounds, minimize  # slow to import, and the Gamma Knife has no need of it

        risks = [risk for _, risk in self.criteria]

        def total(weights: Floats, values: list[Floats]) -> float:
            spent = self.linear_costs @ weights + self._rough(weights)[0]
            return float(spent + sum(risk.of(own) for risk, own in zip(risks, values, strict=True)))

        def smooth(scaled: Floats) -> tuple[float, Floats]:
            values, gradient_for = self._evaluate(unit * scaled)
            smoothed, (rough, rough_gradient) = proximal.at(values), self._rough(unit * scaled)
            value = sum(risk.value for risk in smoothed) + rough + unit * self.linear_costs @ scaled
            gradient = (
                gradient_for([risk.probabilities for risk in smoothed]) + rough_gradient + self.linear_costs
            )
            return float(value / scale), gradient * (unit / scale)

        weights = start.weights if isinstance(start, Descent) else start
        unit, scale = float(weights.mean()), total(weights, self.values(weights))
        proximal = start.proximal if isinstance(start, Descent) else ProximalRisks(risks, scale)
        options = {"maxiter": steps, "ftol": tolerance, "gtol": 0}
        first, bounds = np.maximum(weights, self.least) / unit, Bounds(self.least / unit)
        weights = (
            unit * minimize(smooth, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        )
        values, gradient_for = self._evaluate(weights)
        chances, value = [risk.probabilities for risk in proximal.at(values)], total(weights, values)
        proximal.tighten(values, value, LONGEST_STEP)
        if not all(penalty.objective.is_convex for penalties, _ in self.criteria for penalty in penalties):
            return Descent(weights, value, None, proximal)
        # Weak duality, as in solver.py: the largest share of the tangent plane at which no weight pays.
        rough, rough_gradient = self._rough(weights)
        gradient = gradient_for(chances) + rough_gradient
        plane = rough + sum(p @ own for p, own in zip(chances, values, strict=True)) - gradient @ weights
        share = 1 / max((-gradient / np.maximum(self.linear_costs, 1e-30)).max(), 1)
        return Descent(weights, value, float(np.clip(1 - share * plane / value, 0, 1)), proximal)
