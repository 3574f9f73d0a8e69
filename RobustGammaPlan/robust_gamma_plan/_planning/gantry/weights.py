"""Rounds of solving and adapting, for the weights of spots, beamlets or segments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._optimize.first_order import Descent, DoseModel, FirstOrderProblem
from ..job import Job, Progress
from .aims import Aims
from .ledger import Ledger

ROUNDS, SPARE_ROUNDS, STEPS = 6, 3, 50


@dataclass(frozen=True, eq=False)
class InShapes:
    """A model whose weights are those of fixed shapes, [beamlet, shape]."""

    model: DoseModel
    shapes: sparse.csr_array

    def doses(self, weights: Floats) -> list[Floats]:
        return self.model.doses(self.shapes @ weights)

    def gradient(self, slopes: Sequence[Floats]) -> Floats:
        return self.shapes.T @ self.model.gradient(slopes)


def covering(aims: Aims, ledger: Ledger, model: DoseModel, weights: Floats) -> Floats:
    """The weights scaled to give the targets their prescriptions on average."""
    doses = model.doses(weights)
    return weights / np.mean(
        [ledger.courses(c.region, doses).mean() / c.prescription_gy for c in aims.covers]
    )


def optimise(
    aims: Aims,
    ledger: Ledger,
    model: DoseModel,
    start: Floats,
    progress: Progress,
    rounds: int = ROUNDS,
    roughness: sparse.csr_array | None = None,
) -> Descent:
    slopes = [np.zeros_like(doses) for doses in model.doses(start)]
    slopes[0] += aims.integral_slopes
    weights, prices = start, model.gradient(slopes).clip(0)
    found: Descent | None = None
    for turn in range(rounds + SPARE_ROUNDS):
        progress("Optimising", min(turn / rounds, 1))
        if turn == rounds - 2 or turn >= rounds:
            aims.learn_thinning(model.shapes @ weights if isinstance(model, InShapes) else weights)
        found = FirstOrderProblem(model, aims.criteria(ledger), prices, roughness).descend(
            found or weights, STEPS if found else 2 * STEPS
        )
        weights = found.weights
        if not aims.adapt(ledger, model.doses(weights)) and turn >= rounds - 1:
            break
    assert found is not None
    return found


def gap_of(job: Job, found: Descent) -> float | None:
    if found.gap is None:
        job.warnings.append("Some objectives are not convex, so the optimum is local and no gap is claimed.")
    return found.gap
