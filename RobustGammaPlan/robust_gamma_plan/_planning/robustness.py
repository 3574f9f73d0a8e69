"""What each kind of robustness means to the optimiser, for any modality."""

import numpy as np
from scipy.special import ndtri

from .._optimize.biological import ExcessDose
from .._optimize.objectives import Objective
from .._optimize.risk import Risk, TwoLevelRisk
from .._spec.plan_spec import PlanSpec
from .._uncertainty.envelope import ChancePooling, Pooling, WorstPooling
from .job import Job

MEAN_SHARE = 0.02  # of the expected value in CVaR and the worst case, so that easy scenarios still count
FEWEST_SCENARIOS = 64
SOFTNESS = 0.004  # of the dose: how far a voxel-wise extreme is rounded


def risk_measure(spec: PlanSpec, count: int) -> Risk:
    if spec.probability_bounds is not None:
        return Risk.between(count, *spec.probability_bounds)
    highest = {"worst-case": count, "cvar": 100 / spec.cvar_percent}.get(spec.robustness, 1)
    return Risk.between(count, MEAN_SHARE, MEAN_SHARE + (1 - MEAN_SHARE) * highest)


def tail_risk(count: int, confidence: float) -> Risk:
    """A convex stand-in for a quantile: the mean of a tail twice as wide."""
    return Risk.cvar(count, 2 * (1 - confidence))


def course_risk(job: Job, confidence: float | None = None, share: float = 1) -> Risk | TwoLevelRisk:
    """Over the ensemble's stand-in courses: the spec's own measure, or that of a stated confidence.

    It takes just the first `share` of the systematic errors.
    """
    ensemble, count = job.ensemble, job.ensemble.shape[0]
    count = max(round(share * count), min(count, FEWEST_SCENARIOS))
    outer = tail_risk(count, confidence) if confidence else risk_measure(job.spec, count)
    if len(ensemble) == ensemble.shape[0]:
        return outer
    return TwoLevelRisk(
        outer, Risk.between(ensemble.shape[1], *job.spec.errors.random_sd_bounds), ensemble.weights
    )


def worst_pooling(job: Job, objective: Objective) -> Pooling:
    softness_gy = SOFTNESS * min(target.prescription_gy for target in job.prescription.targets)
    return WorstPooling(job.ensemble.probabilities, objective.sign, softness_gy)


def voxelwise_pooling(job: Job, objective: Objective) -> Pooling | None:
    """Under the voxel-wise measures, a one-sided objective sees each point's pessimistic dose."""
    if not objective.sign or job.spec.robustness not in ("chance", "voxelwise-worst-case"):
        return None
    if job.spec.robustness == "voxelwise-worst-case":
        return worst_pooling(job, objective)
    z = 0 if isinstance(objective, ExcessDose) else ndtri(job.prescription.confidence)
    return ChancePooling(job.ensemble.probabilities, objective.sign, z)


def usual_margin_mm(job: Job, target: int) -> float:
    """Twice the target's typical displacement along an axis, which about meets 98 % in 95 %."""
    structure, scenarios = job.targets[target], job.scenarios("optimise")
    points, own = structure.centre_mm[None], scenarios.own.get(structure.name)
    if own:
        points = job.rng("points").choice(structure.samples_mm(), 50)
    positions = own.apply(points)[0] if own else points
    moved = np.mean([fraction.moved(positions) for fraction in scenarios.fractions()], axis=0)
    return 2 * float(np.sqrt(np.mean((moved - points) ** 2)))
