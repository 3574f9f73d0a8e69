"""Any dose, judged in fresh simulated treatments."""

from collections.abc import Mapping

import numpy as np

from .._anatomy.grid import Grid
from .._arrays import Floats
from .._compute import side_by_side
from .._evaluate.dose_field import DoseField
from .._evaluate.evaluation import Evaluation, evaluate_dose
from .._evaluate.indices import contenders
from .._evaluate.job import Job, Progress
from .._evaluate.maps import DoseMaps, dose_maps
from .._evaluate.verdict import Finding, findings, usual_dose
from .._modalities.modality import Caveats
from .matter import organs_outside
from .result import DoseResult

MAP_SCENARIOS, MAP_READS = (64, 256), 10**9  # the fewest and the most, and the work that decides


def assess(
    job: Job,
    field: DoseField,
    grid: Grid,
    mapped: DoseField | None,
    progress: Progress,
    caveats: Caveats | None = None,
    delivered: Mapping[str, float] = {},
) -> DoseResult:
    """`mapped` is the same dose in a form that is cheaper to map, if less sharp."""
    progress("Simulating treatments", 0)
    scenarios = job.scenarios("report")

    def evaluated() -> Evaluation:
        seed, centre_mm = job.points_seed("report"), job.rotation_centre_mm
        return evaluate_dose(field, job.prescription, scenarios, job.in_tissue, seed, centre_mm, delivered)

    def maps_of(cheap: DoseField) -> DoseMaps:
        reads = cheap.effort * scenarios.distinct_fractions * sum(patch.grid.size for patch in cheap.patches)
        count = int(np.clip(MAP_READS // reads, *MAP_SCENARIOS))
        maps = dose_maps(cheap, grid, scenarios[:count], lambda points: _prescriptions(job, points))
        return maps.sharpened(field.on(grid)) if mapped else maps

    maps, evaluation = side_by_side(lambda: maps_of(mapped or field), evaluated)
    progress("Judging", 0.9)
    caveats = caveats or Caveats([], [])
    outside = organs_outside(job, evaluation) if job.in_tissue else Caveats([], [])
    found = [
        *map(Finding, (*job.doubts, *caveats.doubts, *outside.doubts)),
        *findings(evaluation, job.prescription, field, usual_dose(job), job.in_tissue),
    ]
    warnings = (
        *job.warnings,
        *caveats.warnings,
        *outside.warnings,
        *_merged_isodoses(evaluation),
        *(finding.text for finding in found),
    )
    return DoseResult(warnings, job, field, evaluation, tuple(found), maps, {}, {}, {})


def _merged_isodoses(evaluation: Evaluation) -> list[str]:
    if names := ", ".join(name for name, others in evaluation.merged.items() if others):
        return [
            f"The isodoses of {names} merge with another target's. Where a valley in the dose parts two, "
            "each one's indices count its own side; elsewhere they count the whole isodose."
        ]
    return []


def _prescriptions(job: Job, points_mm: Floats) -> Floats:
    """A target's own prescription inside it, and elsewhere that of the target with the nearest box."""
    doses_gy = np.array([*job.prescription.doses_gy.values()] or [np.inf])
    if len(set(doses_gy)) == 1:
        return np.full(len(points_mm), doses_gy[0])
    near = contenders(points_mm, job.targets)
    targets, doses_gy = [job.targets[index] for index in near], doses_gy[near]
    gaps = [np.linalg.norm(points_mm - points_mm.clip(*target.bounds_mm), axis=1) for target in targets]
    for gap, target, dose_gy in zip(gaps, targets, doses_gy, strict=True):
        gap[gap == 0] -= dose_gy * target.contains(points_mm[gap == 0])
    return doses_gy[np.argmin(gaps, axis=0)]
