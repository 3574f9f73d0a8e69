"""What is minimised: risks of objectives on one dose cloud, plus the price of beam-on time.

Scenario s sees the doses `P_s @ cloud`. Gradients and Hessians are formed on the cloud's nodes,
so no matrix is ever kept for a scenario.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from .._compute import map_blocks
from .._uncertainty.ensemble import Courses
from .._uncertainty.envelope import Envelope
from .._uncertainty.sampling import Moving, Sampling
from .beam_on import BeamOnTime
from .hessian import CloudDerivatives
from .objectives import Derivatives, MaxDose, Penalty, resized
from .risk import Risk, Smoothed, TwoLevelRisk

SCENARIOS_PER_BLOCK = 50
FAINT = 0.03


def source_of(sampling: Sampling | Envelope) -> Sampling:
    """Without the pooling of its scenarios, and the mixing of fractions into courses."""
    base = sampling.base if isinstance(sampling, Envelope) else sampling
    return base.fractions if isinstance(base, Courses) else base


@dataclass(frozen=True, eq=False)
class CloudTerm:
    objective: Penalty
    sampling: Sampling | Envelope
    narrowed_from: Sampling | None = None

    @property
    def part(self) -> Sampling:
        """The sampling whose nodes it reads. Terms on one region share it."""
        return self.narrowed_from or source_of(self.sampling)

    def objective_in(self, scenarios: Ints) -> Penalty:
        sizes = self.sampling.sizes
        return self.objective if sizes is None else resized(self.objective, sizes[scenarios])

    def narrowed(self, cloud: Floats) -> "CloudTerm":
        """Without the points that no scenario can take beyond the level, at this cloud.

        It changes no value.
        """
        objective, sampling = self.objective, self.sampling
        if (
            not (isinstance(objective, MaxDose) and isinstance(sampling, Moving) and sampling.has_short_reach)
            or sampling.sizes is not None
            or np.ndim(objective.level_gy)
        ):
            return self
        part, kept = sampling.beyond(cloud, float(objective.level_gy), objective.sign)
        return CloudTerm(replace(objective, weights=objective.weights[kept]), part, self.part)


@dataclass(frozen=True, eq=False)
class Criterion:
    """Terms that are summed in each scenario and then judged by one risk measure."""

    terms: Sequence[CloudTerm]
    risk: Risk | TwoLevelRisk


class _Evaluated(NamedTuple):
    cloud: Floats
    criteria: list[Criterion]  # narrowed
    doses: dict[CloudTerm, Floats]  # [scenario, point]
    values: list[Floats]


class Cost:
    """The sum of the criteria, as a function of the cloud."""

    def __init__(self, criteria: Sequence[Criterion]) -> None:
        self.criteria = [criterion for criterion in criteria if criterion.terms]
        self.parts = list(dict.fromkeys(term.part for c in self.criteria for term in c.terms))
        ends = np.cumsum([len(part.nodes_mm) for part in self.parts])
        self._spans = dict(zip(self.parts, map(slice, [0, *ends[:-1]], ends), strict=True))
        self.nodes_mm = np.concatenate([part.nodes_mm for part in self.parts])
        self._last = _Evaluated(np.zeros(0), [], {}, [])

    def doses(self, term: CloudTerm, cloud: Floats, scenarios: Ints) -> Floats:
        return term.sampling.doses(cloud[self._spans[term.part]], scenarios)

    def values(self, cloud: Floats) -> list[Floats]:
        """For each criterion, its value in each scenario."""
        return self._evaluated(cloud).values

    def _evaluated(self, cloud: Floats) -> _Evaluated:
        """Remembered, since the derivatives is asked for at the cloud of the last values."""
        if np.array_equal(cloud, self._last.cloud):
            return self._last

        def in_block(term: CloudTerm, part: slice) -> tuple[Floats, Floats]:
            scenarios = np.arange(part.start, part.stop)
            doses = self.doses(term, cloud, scenarios)
            return doses, term.objective_in(scenarios).values(doses)

        found = _Evaluated(cloud.copy(), [], {}, [])
        for criterion in self.criteria:
            terms = [term.narrowed(cloud[self._spans[term.part]]) for term in criterion.terms]
            total = np.zeros(len(criterion.risk))
            for term in terms:
                blocks = map_blocks(partial(in_block, term), len(total), SCENARIOS_PER_BLOCK)
                found.doses[term] = np.concatenate([doses for doses, _ in blocks])
                total += np.concatenate([values for _, values in blocks])
            found.criteria.append(Criterion(terms, criterion.risk))
            found.values.append(total)
        self._last = found
        return found

    @property
    def is_convex(self) -> bool:
        return all(term.objective.is_convex for c in self.criteria for term in c.terms)

    def total(self, values: list[Floats]) -> float:
        return sum(c.risk.of(v) for c, v in zip(self.criteria, values, strict=True))

    def derivatives(self, cloud: Floats, risks: Sequence[Smoothed]) -> CloudDerivatives:
        """Derivatives of the criteria's smoothed risks."""
        evaluated, derivatives = self._evaluated(cloud), CloudDerivatives(np.zeros(len(cloud)), [], [])
        for criterion, risk in zip(evaluated.criteria, risks, strict=True):
            counted, reach = np.flatnonzero(risk.probabilities), self._reach(criterion)
            work = partial(self._block_derivatives, criterion, evaluated, risk, counted)
            blocks = map_blocks(work, len(counted), SCENARIOS_PER_BLOCK)
            free = np.concatenate([block.gradients[1:] for block in blocks])
            derivatives.gradient[reach] += (
                sum(block.gradients[0] for block in blocks)
                + risk.probabilities[counted][risk.is_free[counted]].astype(np.float32) @ free
            )
            derivatives.vectors.extend(own for block in blocks for own in block.vectors)
            if free.any():
                derivatives.vectors.append((reach, risk.spread(free)))
            for index, term in enumerate(criterion.terms):
                parts = [block.curvatures[index] for block in blocks]
                derivatives.curvatures.append((self._spans[term.part], sum(parts[1:], parts[0])))
        return derivatives

    def _reach(self, criterion: Criterion) -> slice:
        """The span of the cloud that holds all of its terms' nodes."""
        spans = [self._spans[term.part] for term in criterion.terms]
        return slice(min(span.start for span in spans), max(span.stop for span in spans))

    def _block_derivatives(
        self, criterion: Criterion, evaluated: _Evaluated, risk: Smoothed, counted: Ints, part: slice
    ) -> "_Block":
        scenarios = counted[part]
        chance, is_free = risk.probabilities[scenarios, None].astype(np.float32), risk.is_free[scenarios]
        rows, counts = (
            np.where(is_free, np.cumsum(is_free), 0),
            np.where(is_free[:, None], np.float32(1), chance),
        )
        # The faint expected-value term adds little curvature, and most of the work.
        curving = chance * (chance > FAINT / len(risk.probabilities))
        reach = self._reach(criterion)
        block = _Block(np.zeros((1 + is_free.sum(), reach.stop - reach.start), np.float32), [], [])
        for term in criterion.terms:
            sampling, span = term.sampling, self._spans[term.part]
            gradients = block.gradients[:, span.start - reach.start : span.stop - reach.start]
            found = term.objective_in(scenarios).derivatives(evaluated.doses[term][scenarios])
            if isinstance(sampling, Envelope):
                gradient, curvature, vectors = _envelope_adjoint(sampling, evaluated.cloud[span], found)
                gradients[0] += gradient
                block.curvatures.append(curvature)
                block.vectors.append((span, vectors))
                continue
            out = np.zeros(gradients.shape, np.float32)
            curvatures = None if found.diagonal is None else found.diagonal * curving
            block.curvatures.append(
                sampling.add_adjoint(scenarios, found.gradient * counts, curvatures, rows, out)
            )
            gradients += out
            if found.vector is not None and len(bent := np.flatnonzero((found.vector * curving).any(axis=1))):
                out = np.zeros((len(bent), span.stop - span.start), np.float32)
                sampling.add_adjoint(
                    scenarios[bent],
                    found.vector[bent] * np.sqrt(chance[bent]),
                    None,
                    np.arange(len(bent)),
                    out,
                )
                block.vectors.append((span, out))
        return block


class _Block(NamedTuple):
    gradients: Floats  # the weighted sum over the bound scenarios, then each free scenario's own
    curvatures: list[Any]  # for each term
    vectors: list[tuple[slice, Floats]]


def _envelope_adjoint(
    envelope: Envelope, cloud: Floats, found: Derivatives
) -> tuple[Floats, sparse.csr_array, Floats]:
    """The gradient, curvature and vectors.

    An envelope is one scenario, whose rows depend on the cloud. Few of its points are in excess.
    """
    points = np.flatnonzero(found.gradient[0])
    rows, curvature = envelope.linearised(cloud, points, found.gradient[0, points])
    vectors = np.zeros((0, len(cloud))) if found.vector is None else found.vector[:, points] @ rows
    if found.diagonal is not None:
        roots = sparse.diags_array(np.sqrt(found.diagonal[0, points])) @ rows
        curvature = curvature + roots.T.tocsr() @ roots
    return found.gradient[0, points] @ rows, curvature, vectors.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `cost(background + times @ rates) + price * minutes` over `times >= 0`."""

    cost: Cost
    rates: Floats  # Gy/min, [time, node], float32
    beam_on: BeamOnTime
    background_gy: Floats | float = 0.0

    def cloud(self, times: Floats) -> Floats:
        on = np.flatnonzero(times)
        weights = sparse.csr_array((times[on].astype(np.float32), on, [0, len(on)]), shape=(1, len(times)))
        return ((weights @ self.rates)[0] + self.background_gy).astype(np.float32)

    def value(self, times: Floats) -> float:
        cost = self.cost.total(self.cost.values(self.cloud(times)))
        return cost + self.beam_on.weight * self.beam_on.minutes(times)
