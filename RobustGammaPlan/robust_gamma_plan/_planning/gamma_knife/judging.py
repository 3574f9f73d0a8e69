"""The Gamma Knife's dose on grids, and what only its plans are judged by."""

from dataclasses import replace

import numpy as np

from ..._evaluate.dose_field import DoseField
from ..._modalities.gamma_knife.delivery import GammaKnifeDelivery
from ..._records import Cell, Table
from ..._uncertainty.sampling import Linear
from ..assessment import assess
from ..job import Job, Progress
from ..result import DoseResult
from ..wishes import site_groups
from .dose_grids import dose_field, written_grid

CHECKED_SCENARIOS, CHECKED_POINTS = 8, 2000


def static_field(job: Job, delivery: GammaKnifeDelivery) -> DoseField:
    return dose_field(job, site_groups(job), delivery)


def assess_shots(job: Job, delivery: GammaKnifeDelivery, field: DoseField, progress: Progress) -> DoseResult:
    result = assess(job, field, written_grid(job, field, len(site_groups(job))), progress)
    minutes = delivery.beam_on_min / len(job.targets) / job.spec.fractions
    targets = result._evaluation.targets.values()
    scores = [
        gammaplan_score(t.coverage or 0, t.selectivity or 0, t.gradient_index, minutes) for t in targets
    ]
    tables = {"scenario-dose": scenario_dose_check(result, delivery)} if job.spec.analysis else {}
    return replace(result, _tables=tables, _facts={"gammaplan_score": sum(scores) / len(scores)})


def scenario_dose_check(result: DoseResult, delivery: GammaKnifeDelivery) -> Table:
    """How far interpolation and the linear approximation are from recomputing the dose in the moved head."""
    job, rows = result._job, list[tuple[Cell, ...]]()
    fraction = job.scenarios("report").fractions()[0][:CHECKED_SCENARIOS]
    moved_heads = [delivery.in_moved_head(transform, job.outline) for transform in fraction.transforms]
    for structure, target in zip(job.targets, job.prescription.targets, strict=True):
        points = job.rng("points").choice(structure.samples_mm(), CHECKED_POINTS)
        moved, linear = fraction.moved(points), Linear(points, fraction.moved(points) - points)
        exact = np.array(
            [head.dose_at(positions) for head, positions in zip(moved_heads, moved, strict=True)]
        )
        for way, doses in (
            ("exact", exact),
            ("interpolation", result._field.sampler(points, fraction)(slice(None))),
            ("linear", linear.doses(delivery.dose_at(linear.nodes_mm), np.arange(len(fraction)))),
        ):
            errors = 100 * (doses - exact) / target.prescription_gy
            figures = (
                np.sqrt(np.mean(errors**2)),
                np.abs(errors).max(),
                np.mean(doses >= target.prescription_gy),
            )
            rows.append((target.name, way, *(round(float(figure), 4) for figure in figures)))
    return Table(("target", "way", "rms_error_percent", "max_error_percent", "mean_coverage"), rows)


def gammaplan_score(
    coverage: float, selectivity: float, gradient_index: float | None, minutes: float
) -> float:
    """The thesis's (2.1) with α = 0.5 and β = γ = 0.25. It leaves the two ramps open; these are ours."""
    fall_off, speed = np.interp(gradient_index or 6, (2.6, 6), (1, 0)), np.interp(minutes, (15, 90), (1, 0))
    return float((coverage * selectivity + 0.25 * fall_off + 0.25 * speed) / 1.5)
