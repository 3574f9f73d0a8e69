"""Thousands of weights under terms on regions, for L-BFGS: spots, beamlets, segments or the like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats
from .._evaluate.job import Job
from .expectations import ExpectedSquare
from .first_order import Descent, DoseModel, FirstOrderProblem, RegionPenalty, mixed
from .objectives import MaxDose, UniformDose, resized
from .risk import NO_RISK, Risk, TwoLevelRisk
from .risk_model import RiskModel, tail_risk
from .terms import Region, Term

FEWEST_NORMAL_DRAWS = 48


class MomentRiskModel(RiskModel):
    """Where a moving region's rows are the expected dose and its modes, and not scenarios.

    Squares get their exact expectation. All else is held at a quantile of normal doses with that low-rank
    covariance, through fixed combinations of the modes.
    """

    def __init__(self, job: Job, modes: int) -> None:
        super().__init__(job)
        count = max(2 * modes, FEWEST_NORMAL_DRAWS)
        normal = np.sqrt(count) * np.linalg.qr(job.rng("optimise", 2).normal(size=(count, modes)))[0]
        self._mixing = np.column_stack([np.ones(2 * count), np.vstack([normal, -normal])])

    @property
    def mixing(self) -> Floats:
        return self._mixing

    def pooling(self, term: Term) -> None:
        return None

    def is_exact(self, term: Term) -> bool:
        is_square = isinstance(term.objective, MaxDose | UniformDose)
        return is_square and term.region.moves and not (term.confidence or term.each_fraction)

    def risk(self, term: Term, share: float = 1) -> Risk | TwoLevelRisk:
        if not term.region.moves or self.is_exact(term):
            return NO_RISK
        return tail_risk(len(self._mixing), term.confidence or self.job.prescription.confidence)

    def multiplier_of(self, term: Term, courses: Floats) -> float:
        if self.is_exact(term):
            return float(np.abs(term.objective.derivatives(courses).gradient).sum(axis=1).mean())
        return super().multiplier_of(term, courses)


@dataclass(frozen=True, eq=False)
class InShapes:
    """A model whose weights are those of fixed shapes, [beamlet, shape]."""

    model: DoseModel
    shapes: sparse.csr_array

    def doses(self, weights: Floats) -> list[Floats]:
        return self.model.doses(self.shapes @ weights)

    def gradient(self, gradients: Sequence[Floats]) -> Floats:
        return self.shapes.T @ self.model.gradient(gradients)


@dataclass(frozen=True, eq=False)
class Joined:
    """A model of regions, from models that each know some of them."""

    regions: Sequence[Region]
    parts: Sequence[tuple[Sequence[Region], DoseModel]]

    def doses(self, weights: Floats) -> list[Floats]:
        found = dict(
            pair for own, model in self.parts for pair in zip(own, model.doses(weights), strict=True)
        )
        return [found[region] for region in self.regions]

    def gradient(self, gradients: Sequence[Floats]) -> Floats:
        by_region = dict(zip(self.regions, gradients, strict=True))
        return np.sum(
            [model.gradient([by_region[region] for region in own]) for own, model in self.parts], axis=0
        )


class Weights:
    """The variables, and the solver's state from one solve to the next."""

    def __init__(
        self, risk_model: RiskModel, model_of: Callable[[Sequence[Region]], DoseModel], start: Floats
    ) -> None:
        self.risk_model, self._model_of = risk_model, model_of
        self.values, self.linear_costs = start, np.zeros(len(start))
        self.roughness: sparse.csr_array | None = None
        self.gap: float | None = None
        self.least: Floats | float = 0  # of each shape's weight
        self.shape_costs: Floats | float = 0  # of a unit of that
        self._shapes: sparse.csr_array | None = None
        self._lengths: Floats = np.ones(len(start))
        self._last: Descent | None = None

    @property
    def columns(self) -> Floats:
        """The weights of the model's own columns."""
        return self.values if self._shapes is None else self._shapes @ self.values

    def use_shapes(self, shapes: sparse.csr_array, values: Floats) -> None:
        """From now on the variables are the weights of these sums of columns.

        Each is scaled to unit length, or the wide ones would rule the solver's steps.
        """
        self._lengths, self.least = np.sqrt((shapes**2).sum(axis=0)).clip(1e-9), 0
        self.shape_costs = 0
        self._shapes, self.values, self._last = (
            sparse.csr_array(shapes / self._lengths),
            values * self._lengths,
            None,
        )

    def use_columns(self, which: Bools, values: Floats) -> None:
        """From now on the other columns are zero."""
        self.use_shapes(sparse.eye_array(len(which), format="csr")[:, np.flatnonzero(which)], values[which])

    @property
    def shape_weights(self) -> Floats:
        return self.values / self._lengths

    def _model(self, regions: Sequence[Region]) -> DoseModel:
        model = self._model_of(regions)
        return model if self._shapes is None else InShapes(model, self._shapes)

    def doses(self, regions: Sequence[Region]) -> list[Floats]:
        """Each indexed [course, point]."""
        found = self._model(regions).doses(self.values)
        mixings = [self.risk_model.mixing if region.moves else None for region in regions]
        return [mixed(mixing, rows) for mixing, rows in zip(mixings, found, strict=True)]

    def solve(self, terms: Sequence[Term], steps: int) -> None:
        self._last = self._problem(terms).descend(self._last or self.values, steps)
        self.values, self.gap = self._last.weights, self._last.gap

    def gradient(self, term: Term) -> Floats:
        """Scaled so that a weight counts as much as it is used."""
        return self._problem([term]).gradient(self.values) * np.sqrt(self.values)

    def _problem(self, terms: Sequence[Term]) -> FirstOrderProblem:
        regions = list(dict.fromkeys(term.region for term in terms))
        criteria = [
            ([self._penalty(term, regions.index(term.region)) for term in own], risk)
            for own, risk in self.risk_model.criteria(terms)
        ]
        linear_costs, roughness = self.linear_costs, self.roughness
        if self._shapes is not None:
            linear_costs, roughness = (
                self._shapes.T @ linear_costs,
                None if roughness is None else roughness @ self._shapes,
            )
        linear_costs = linear_costs + self.shape_costs / self._lengths
        return FirstOrderProblem(
            self._model(regions), criteria, linear_costs, roughness, self.least * self._lengths
        )

    def _penalty(self, term: Term, index: int) -> RegionPenalty:
        risk_model, objective = self.risk_model, term.objective
        if not term.region.moves:
            return RegionPenalty(objective, index)
        if isinstance(risk_model, MomentRiskModel) and risk_model.is_exact(term):
            assert isinstance(objective, MaxDose | UniformDose)
            return RegionPenalty(ExpectedSquare(objective.level_gy, objective.weights, objective.sign), index)
        if pooling := risk_model.pooling(term):
            return RegionPenalty(objective, index, None if term.each_fraction else risk_model.mixing, pooling)
        sizes = term.region.deformed(risk_model.job)[1]
        return RegionPenalty(
            objective if sizes is None else resized(objective, sizes), index, risk_model.mixing
        )
