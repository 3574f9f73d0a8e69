"""What is minimised: risks of objectives on one dose cloud, plus the price of beam-on time.

Scenario s sees the doses `P_s @ cloud`. Gradients and Hessians are formed on the cloud's nodes,
so no matrix is ever kept for a scenario.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats, Ints
from .._compute import map_blocks
from .._uncertainty.envelope import Envelope
from .._uncertainty.sampling import Sampling
from .beam_on import BeamOnTime
from .objectives import Objective, resized
from .risk import Risk, Smoothed, TwoLevelRisk

SCENARIOS_PER_BLOCK = 25


@dataclass(frozen=True, eq=False)
class Term:
    objective: Objective
    sampling: Sampling | Envelope

    def objective_in(self, scenarios: Ints) -> Objective:
        sizes = self.sampling.sizes
        return self.objective if sizes is None else resized(self.objective, sizes[scenarios])


@dataclass(frozen=True, eq=False)
class Criterion:
    """Terms that are summed in each scenario and then judged by one risk measure."""

    terms: Sequence[Term]
    risk: Risk | TwoLevelRisk


@dataclass(frozen=True, eq=False)
class Slope:
    """The gradient on the cloud, and its Hessian there as `stencil + vectors.T @ vectors`."""

    gradient: Floats
    stencil: sparse.csr_array
    vectors: Floats

    def hessian(self, rates: Floats) -> Floats:
        """The Hessian in the times of the given rows of dose rates."""
        used = np.flatnonzero(np.diff(self.stencil.indptr))
        stencil = self.stencil[used][:, used].astype(np.float32)
        touched = np.ascontiguousarray(rates.take(used, axis=1).T)
        parts = map_blocks(lambda part: touched[part].T @ (stencil[part] @ touched), len(used), 1500)
        low_rank = (self.vectors @ rates.T).astype(float)
        hessian = sum(parts, np.zeros((len(rates), len(rates))))
        hessian.flat[:: len(rates) + 1] *= 1 + 2e-6  # or float32's rounding could leave it indefinite
        return (hessian + hessian.T) / 2 + low_rank.T @ low_rank


class Cost:
    """The sum of the criteria, as a function of the cloud."""

    def __init__(self, criteria: Sequence[Criterion]) -> None:
        self.criteria = [criterion for criterion in criteria if criterion.terms]
        samplings = {id(term.sampling.nodes_mm): term.sampling for c in self.criteria for term in c.terms}
        ends = np.cumsum([len(sampling.nodes_mm) for sampling in samplings.values()])
        self._spans = dict(zip(samplings, map(slice, [0, *ends[:-1]], ends), strict=True))
        self.nodes_mm = np.concatenate([sampling.nodes_mm for sampling in samplings.values()])

    def doses(self, sampling: Sampling | Envelope, cloud: Floats, scenarios: Ints) -> Floats:
        return sampling.doses(cloud[self._spans[id(sampling.nodes_mm)]], scenarios)

    def values(self, cloud: Floats) -> list[Floats]:
        """For each criterion, its value in each scenario."""

        def in_block(criterion: Criterion, part: slice) -> Floats:
            scenarios = np.arange(part.start, part.stop)
            terms = criterion.terms
            return np.sum(
                [t.objective_in(scenarios).values(self.doses(t.sampling, cloud, scenarios)) for t in terms], 0
            )

        return [
            np.concatenate(
                map_blocks(partial(in_block, c), len(c.risk), 2 * SCENARIOS_PER_BLOCK), dtype=float
            )
            for c in self.criteria
        ]

    @property
    def is_convex(self) -> bool:
        return all(term.objective.is_convex for c in self.criteria for term in c.terms)

    def total(self, values: list[Floats]) -> float:
        return sum(c.risk.of(v) for c, v in zip(self.criteria, values, strict=True))

    def slope(self, cloud: Floats, risks: Sequence[Smoothed]) -> Slope:
        """Derivatives of the criteria's smoothed risks."""
        size = len(cloud)
        gradient, stencil, vectors = np.zeros(size), sparse.csr_array((size, size)), []
        for criterion, risk in zip(self.criteria, risks, strict=True):
            chance, is_free = risk.probabilities, risk.is_free
            counted = np.flatnonzero(chance)
            work = partial(self._block_slope, criterion, cloud, counted, chance, is_free)
            free_gradients = []
            for slope, free in map_blocks(work, len(counted), SCENARIOS_PER_BLOCK):
                gradient, stencil = gradient + slope.gradient, stencil + slope.stencil
                vectors.append(slope.vectors)
                free_gradients.append(free)
            if is_free.any():
                vectors.append(risk.spread(np.concatenate(free_gradients)))
        return Slope(gradient, stencil, np.concatenate(vectors))

    def _block_slope(
        self, criterion: Criterion, cloud: Floats, counted: Ints, chance: Floats, is_free: Bools, part: slice
    ) -> tuple[Slope, Floats]:
        scenarios, size = counted[part], len(cloud)
        gradients = np.zeros((len(scenarios), size), np.float32)
        stencil, vectors = sparse.csr_array((size, size)), [np.zeros((0, size), np.float32)]
        for term in criterion.terms:
            found = term.objective_in(scenarios).derivatives(self.doses(term.sampling, cloud, scenarios))
            # Few points are in excess, so the rows of P_s are made for those alone.
            s, p = np.divmod(np.flatnonzero(found.gradient != 0), found.gradient.shape[1])
            span = self._spans[id(term.sampling.nodes_mm)]
            if isinstance(term.sampling, Envelope):
                rows, bend = term.sampling.linearised(cloud[span], p, found.gradient[s, p])
                into = sparse.eye_array(bend.shape[0], size, k=span.start, format="csr")
                stencil = stencil + into.T.tocsr() @ bend @ into
            else:
                rows = term.sampling.rows(scenarios[s], p)
            rows = sparse.csr_array((rows.data, rows.indices + span.start, rows.indptr), shape=(len(s), size))
            gradients += _summed_by_scenario(rows, found.gradient[s, p], s, len(scenarios))
            if found.diagonal is not None:
                curvature = found.diagonal[s, p] * chance[scenarios[s]]
                curved = np.flatnonzero(curvature)
                roots = sparse.diags_array(np.sqrt(curvature[curved])) @ rows[curved]
                stencil = stencil + roots.T.tocsr() @ roots
            if found.vector is not None:
                scaled = found.vector[s, p] * np.sqrt(chance[scenarios[s]])
                vectors.append(_summed_by_scenario(rows, scaled, s, len(scenarios))[found.vector.any(axis=1)])
        slope = Slope(chance[scenarios] @ gradients, stencil, np.concatenate(vectors))
        return slope, gradients[is_free[scenarios]]


def _summed_by_scenario(rows: sparse.csr_array, weights: Floats, scenario_of: Ints, count: int) -> Floats:
    """Weighted sums of rows, which come in the order of their scenarios."""
    data = (rows.data * np.repeat(weights, np.diff(rows.indptr))).astype(np.float32)
    starts = rows.indptr[np.searchsorted(scenario_of, np.arange(count + 1))]
    return sparse.csr_array((data, rows.indices, starts), shape=(count, rows.shape[1])).toarray()


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `cost(background + times @ rates) + price * minutes` over `times >= 0`."""

    cost: Cost
    rates: Floats  # Gy/min, [time, node], float32
    beam_on: BeamOnTime
    background_gy: Floats | float = 0.0

    def cloud(self, times: Floats) -> Floats:
        on = np.flatnonzero(times)
        return (times[on].astype(np.float32) @ self.rates[on] + self.background_gy).astype(np.float32)

    def value(self, times: Floats) -> float:
        cost = self.cost.total(self.cost.values(self.cloud(times)))
        return cost + self.beam_on.price * self.beam_on.minutes(times)
