"""What only a Gamma Knife plan is judged by."""

import numpy as np

from ..._evaluate.dose_field import DoseField
from ..._evaluate.evaluation import TargetResult
from ..._evaluate.job import Job
from ..._records import Cell, Table
from ..._uncertainty.sampling import Linear
from .delivery import GammaKnifeDelivery

CHECKED_SCENARIOS, CHECKED_POINTS = 8, 2000
LONG_SESSION_MIN = 240


def scenario_dose_check(job: Job, field: DoseField, delivery: GammaKnifeDelivery) -> Table:
    """How far interpolation and the linear approximation are from recomputing the dose in the moved head."""
    rows = list[tuple[Cell, ...]]()
    fraction = job.scenarios("report").fractions()[0][:CHECKED_SCENARIOS]
    moved_heads = [delivery.in_moved_head(transform, job.matter) for transform in fraction.transforms]
    for structure, target in zip(job.targets, job.prescription.targets, strict=True):
        points = job.rng("points").choice(structure.samples_mm(), CHECKED_POINTS)
        moved, linear = fraction.moved(points), Linear(points, fraction.moved(points) - points)
        exact = np.array(
            [head.dose_at(positions) for head, positions in zip(moved_heads, moved, strict=True)]
        )
        for way, doses in (
            ("exact", exact),
            ("interpolation", field.sampler(points, fraction)(slice(None))),
            ("linear", linear.doses(delivery.dose_at(linear.nodes_mm), np.arange(len(fraction)))),
        ):
            errors = 100 * (doses - exact) / target.prescription_gy
            figures = (
                np.sqrt(np.mean(errors**2)),
                np.abs(errors).max(),
                np.mean(doses >= job.prescription.doses_gy[target.name]),
            )
            rows.append((target.name, way, *(round(float(figure), 4) for figure in figures)))
    return Table(("target", "way", "rms_error_percent", "max_error_percent", "mean_coverage"), rows)


def gammaplan_score(target: TargetResult, minutes: float) -> float:
    """The thesis's (2.1) with α = 0.5 and β = γ = 0.25. It leaves the two ramps open; these are ours."""
    fall_off, speed = (
        np.interp(target.gradient_index or 6, (2.6, 6), (1, 0)),
        np.interp(minutes, (15, 90), (1, 0)),
    )
    return float(((target.paddick or 0) + 0.25 * fall_off + 0.25 * speed) / 1.5)


def long_session_warnings(delivery: GammaKnifeDelivery) -> tuple[str, ...]:
    minutes = delivery.beam_on_min / delivery.engine.fractions
    warning = (
        f"A session has {minutes:.0f} min of beam-on time; relax the goals, or raise priorities.beam_on_time."
    )
    return (warning,) if minutes > LONG_SESSION_MIN else ()
