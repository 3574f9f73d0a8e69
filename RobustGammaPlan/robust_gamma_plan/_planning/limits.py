"""Hard limits beyond the optimiser: those that a setting implies, and what they cost in coverage."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._evaluate.dose_field import DoseField
from .._evaluate.structure_dose import StructureDose
from .._spec.goals import MAXIMUM, Goal, Metric
from .._spec.plan_spec import has_gantry
from .job import Job

NOTICEABLE = 0.0005  # of a target's volume


@dataclass(frozen=True)
class LimitCost:
    """A target's coverage, at the confidence asked for, with a limit and with that one limit lifted."""

    limit: str
    target: str
    coverage: float
    coverage_without: float


def with_limits(job: Job, limits: list[Goal]) -> Job:
    return replace(job, prescription=replace(job.prescription, limits=limits), warnings=list(job.warnings))


def with_isodose_limits(job: Job) -> Job:
    """Bounds on the prescription isodose are bounds on each target's maximum."""
    low, high = (not has_gantry(job.spec) and job.spec.gamma_knife.isodose_percent) or (0, 100)
    limits = list(job.prescription.limits)
    for target in job.prescription.targets:
        for percent, relation in ((low, "<="), (high, ">=")):
            if 0 < percent < 100:
                bound_gy = 100 * target.prescription_gy / percent
                text = f"{target.name}: Dmax {relation} {bound_gy:.2f} Gy (the {percent:g} % isodose)"
                limits.append(Goal(text, target.name, MAXIMUM, relation == "<=", bound_gy))
    return with_limits(job, limits)


def limit_costs(
    job: Job, field: DoseField, binding: tuple[Goal, ...], replan: Callable[[Job], DoseField]
) -> tuple[list[LimitCost], list[str]]:
    """What each binding limit costs, found by planning again without it, and warnings that say so."""
    asked, reached = job.prescription.coverage, _coverages(job, field) if binding else []
    short = [index for index, coverage in enumerate(reached) if coverage < asked - NOTICEABLE]
    when = (
        "as planned"
        if job.spec.robustness == "none"
        else f"in {job.prescription.confidence:.0%} of treatments"
    )
    warnings = [
        f"Hard limits hold the coverage of {job.targets[t].name} to {reached[t]:.1%} {when}, not {asked:.0%}."
        for t in short
    ]
    costs = []
    for limit in binding if short else ():
        others = [other for other in job.prescription.limits if other != limit]
        # With no upper limit left, calibration gives what was asked.
        is_last = not any(other.at_most for other in others)
        without = [asked] * len(reached) if is_last else _coverages(job, replan(with_limits(job, others)))
        costs += [LimitCost(limit.text, job.targets[t].name, reached[t], without[t]) for t in short]
    warnings += [
        f"The limit {c.limit!r} costs the coverage of {c.coverage_without - c.coverage:.1%} of {c.target}."
        for c in costs
        if c.coverage_without > c.coverage + NOTICEABLE
    ]
    return costs, warnings


def _coverages(job: Job, field: DoseField) -> list[float]:
    found = []
    for structure, target in zip(job.targets, job.prescription.targets, strict=True):
        dose, covered = (
            StructureDose(structure, field, True, job.points_seed("report")),
            Metric("V", target.prescription_gy),
        )
        if job.spec.robustness == "none":
            found.append(dose.nominal(covered) / 100)
        else:
            percents = dose.simulated([covered], job.scenarios("report"))[0]
            found.append(float(np.quantile(percents, 1 - job.prescription.confidence)) / 100)
    return found
