"""The one factor on all times that meets the coverage asked for, within the hard limits."""

from dataclasses import dataclass

import numpy as np

from .._errors import LimitsError
from .._evaluate.dose_field import DoseField
from .._evaluate.structure_dose import StructureDose
from .._spec.goals import Goal, Metric
from .job import Job

ROUNDING_ROOM = 1.002
NEARLY = 1.05  # a limit this close to being broken has shaped the plan too


def coverage_factor(job: Job, field: DoseField, target: int, most_scenarios: int | None = None) -> float:
    """The factor at which a target is covered as asked: in enough treatments, or for `none` as planned."""
    prescription = job.prescription
    confidence = None if job.spec.robustness == "none" else prescription.confidence
    dose = StructureDose(job.targets[target], field, True, job.points_seed("calibrate"))
    reached_gy = _assured(
        job, dose, Metric("D", 100 * prescription.coverage), confidence, False, most_scenarios=most_scenarios
    )
    return ROUNDING_ROOM * prescription.targets[target].prescription_gy / max(reached_gy, 1e-6)


def limit_factor(job: Job, field: DoseField, limit: Goal) -> float:
    """The factor at which a limit is just kept."""
    bound = limit.as_dose_bound()
    is_target = any(target.name == limit.structure for target in job.prescription.targets)
    dose = StructureDose(job.case.structure(limit.structure), field, is_target, job.points_seed("calibrate"))
    # Two standard errors, since the report must find a hard limit kept on scenarios of its own.
    reached_gy = _assured(job, dose, bound.metric, limit.confidence, limit.at_most, standard_errors=2)
    if reached_gy <= 0:
        return np.inf if limit.at_most or bound.bound > 0 else 0
    return bound.bound / reached_gy * ROUNDING_ROOM ** (-1 if limit.at_most else 1)


@dataclass(frozen=True)
class Calibration:
    factor: float
    binding: tuple[Goal, ...]  # the limits that keep the factor below what coverage needs


def calibrate(job: Job, field: DoseField) -> Calibration:
    wanted = max(coverage_factor(job, field, target) for target in range(len(job.targets)))
    factors = {limit: limit_factor(job, field, limit) for limit in job.prescription.limits}
    ceilings = {limit: factor for limit, factor in factors.items() if limit.at_most}
    floors = {limit: factor for limit, factor in factors.items() if not limit.at_most}
    highest = min(ceilings.values(), default=np.inf)
    for limit, factor in floors.items():
        if factor > highest:
            other = min(ceilings, key=ceilings.__getitem__)
            raise LimitsError(
                f"No plan was found that keeps both {limit.text!r} and {other.text!r}; relax one."
            )
        if factor > 3 * wanted:
            raise LimitsError(f"No plan was found that keeps {limit.text!r}; relax it, or make it a target.")
    binding = (limit for limit, factor in ceilings.items() if highest < wanted and factor <= NEARLY * highest)
    return Calibration(min(max([wanted, *floors.values()]), highest), tuple(binding))


def _assured(
    job: Job,
    dose: StructureDose,
    metric: Metric,
    confidence: float | None,
    at_most: bool,
    standard_errors: float = 2,
    most_scenarios: int | None = None,
) -> float:
    """The value that the metric is no worse than in that share of treatments, or its nominal value."""
    if confidence is None:
        return dose.nominal(metric)
    # Aimed a little high, or fresh scenarios would find the plan just short half the time.
    values = dose.simulated([metric], job.scenarios("calibrate")[:most_scenarios])[0]
    share = min(confidence + standard_errors * np.sqrt(confidence * (1 - confidence) / len(values)), 1)
    return float(np.quantile(values, share if at_most else 1 - share))
