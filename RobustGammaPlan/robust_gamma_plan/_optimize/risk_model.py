"""What each kind of robustness means to the optimiser, for any modality and either solver."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from .._arrays import Floats
from .._evaluate.job import Job
from .._spec.plan_spec import PlanSpec
from .._uncertainty.envelope import ChancePooling, Pooling, WorstPooling
from .biological import ExcessDose
from .risk import NO_RISK, Risk, TwoLevelRisk
from .terms import Term

MEAN_SHARE = 0.02  # of the expected value in CVaR and the worst case, so that easy scenarios still count
FEWEST_SCENARIOS = 64
SOFTNESS = 0.004  # of the dose: how far a voxel-wise extreme is rounded
VOXELWISE = ("chance", "voxelwise-worst-case")


def risk_measure(spec: PlanSpec, count: int) -> Risk:
    if spec.probability_bounds is not None:
        return Risk.between(count, *spec.probability_bounds)
    highest = {"worst-case": count, "cvar": 100 / spec.cvar_percent}.get(spec.robustness, 1)
    lowest = MEAN_SHARE if spec.automatic else 0
    return Risk.between(count, lowest, lowest + (1 - lowest) * highest)


def tail_risk(count: int, confidence: float) -> Risk:
    """A convex stand-in for a quantile: the mean of a tail twice as wide."""
    return Risk.cvar(count, 2 * (1 - confidence))


class RiskModel:
    """Over the stand-in courses of the job's ensemble."""

    def __init__(self, job: Job) -> None:
        self.job = job

    @property
    def mixing(self) -> Floats | None:
        """From the rows of a moving region's doses to courses."""
        return self.job.ensemble.mixing

    def pooling(self, term: Term) -> Pooling | None:
        """How a term sees each point's pessimistic dose, if it does."""
        job, sign = self.job, term.objective.sign
        is_voxelwise = job.spec.robustness in VOXELWISE and sign and not term.confidence
        if not (term.region.moves and (term.each_fraction or is_voxelwise)):
            return None
        if term.each_fraction or job.spec.robustness == "voxelwise-worst-case":
            return WorstPooling(
                job.ensemble.probabilities, sign, SOFTNESS * min(job.prescription.doses_gy.values())
            )
        z = 0 if isinstance(term.objective, ExcessDose) else ndtri(job.prescription.confidence)
        return ChancePooling(job.ensemble.probabilities, sign, z)

    def risk(self, term: Term, share: float = 1) -> Risk | TwoLevelRisk:
        """The spec's own measure, or that of a stated confidence, over a share of the systematic errors."""
        if not term.region.moves or self.pooling(term):
            return NO_RISK
        ensemble, count = self.job.ensemble, self.job.ensemble.shape[0]
        count = max(round(share * count), min(count, FEWEST_SCENARIOS))
        outer = tail_risk(count, term.confidence) if term.confidence else risk_measure(self.job.spec, count)
        if len(ensemble) == ensemble.shape[0]:
            return outer
        inner = Risk.between(ensemble.shape[1], *self.job.errors.random_sd_bounds)
        return TwoLevelRisk(outer, inner, ensemble.weights)

    def criteria(
        self, terms: Sequence[Term], share: float = 1
    ) -> list[tuple[list[Term], Risk | TwoLevelRisk]]:
        """The terms in groups that are summed in each scenario, each with the risk that judges the sum."""
        groups: dict[object, tuple[list[Term], Risk | TwoLevelRisk]] = {}
        for index, term in enumerate(terms):
            risk = self.risk(term, share)
            key = "certain" if risk is NO_RISK else index if term.is_apart or term.confidence else "joint"
            groups.setdefault(key, ([], risk))[0].append(term)
        return list(groups.values())

    def multiplier_of(self, term: Term, courses: Floats) -> float:
        """How fast a term grows as all its doses, [course, point], get worse: its cost for each Gy."""
        pooling, risk = self.pooling(term), self.risk(term)
        doses = pooling.pooled(courses) if pooling else courses
        chances = risk.probabilities(term.objective.values(doses))
        counted = np.flatnonzero(chances > 0.1 / len(chances))
        return float(
            chances[counted] @ np.abs(term.objective.derivatives(doses[counted]).gradient).sum(axis=1)
        )
