"""Any dose, from any planning system, judged like a plan of ours."""

from dataclasses import replace

import numpy as np

from .._anatomy.case import Case
from .._anatomy.grid import Grid, Volume
from .._anatomy.outline import Outline, find_body, head_outline
from .._anatomy.source import Source, digest
from .._compute import single_threaded_blas
from .._errors import InputError
from .._evaluate.dose_field import DoseField
from .._spec.plan_spec import PlanSpec
from .analysis import analysed
from .assessment import assess
from .job import Job, Progress, ask, case_warnings, part_of
from .result import DoseResult
from .wishes import site_groups

HIGHEST_GY = 1000
FINE_MM, FINE_REACH_MM, MOST_FINE_VOXELS = 0.5, 12, 4_000_000
FEWEST_VOXELS_ACROSS = 5


def evaluate(case: Case, spec: PlanSpec, dose: Volume, *, progress: Progress | None = None) -> DoseResult:
    """Judge a dose, in Gy over the whole course, against the spec's targets, goals and errors."""
    source = case._source.joined(getattr(dose, "source", Source()), "the contours", "the dose")
    if "dose" not in source.checksums:
        source = replace(source, checksums=source.checksums | {"dose's voxels": digest([dose])})
    case, dose = replace(case, _source=source), _checked(dose)
    questions = ask(case, spec)
    if not questions.structures:
        raise InputError("There is no structure to judge the dose in; contour one.")
    with single_threaded_blas():
        job = Job(case, spec, questions, _outline(case, spec), case_warnings(case))
        _warn_of_limits(job, dose.grid)
        padded = Volume(np.pad(dose.values, 1), dose.grid.window((-1, -1, -1), np.add(dose.grid.shape, 2)))
        field = DoseField([*(_finer(job, padded, site) for site in site_groups(job)), padded])
        return analysed(assess(job, field, dose.grid, part_of(progress, 0, 1), DoseField([padded])))


def _checked(dose: Volume) -> Volume:
    if dose.values.dtype.kind not in "uif" or not np.isfinite(dose.values).all():
        raise InputError("The dose holds NaN, infinity or no numbers; give a dose in Gy.")
    low, high = float(dose.values.min()), float(dose.values.max())
    if not (0 < high <= HIGHEST_GY and low >= -0.01 * high):
        raise InputError(
            f"The dose runs from {low:.4g} to {high:.4g}, which cannot be Gy; check the file, or give "
            "its scale."
        )
    return Volume(dose.values.clip(0).astype(np.float32), dose.grid).along_lps()


def _outline(case: Case, spec: PlanSpec) -> Outline:
    """Only its centre matters here, about which the patient turns."""
    if spec.body or find_body(case) or case.image is not None:
        return head_outline(case, spec.body)
    corners = np.concatenate([structure.bounds_mm for structure in case.structures if not structure.is_empty])
    grid = Grid((2, 2, 2), corners.min(axis=0), np.diag(np.ptp(corners, axis=0)))
    box = Volume(np.ones(grid.shape), grid)
    return Outline(box, box, "box around the structures")


def _finer(job: Job, dose: Volume, site: list[int]) -> Volume:
    """The same dose, subdivided around some targets so that isodose volumes are not whole voxels."""
    corners = np.concatenate([job.targets[target].bounds_mm for target in site])
    reach = FINE_REACH_MM + dose.grid.spacing_mm
    coarse = dose.grid.part_within(corners.min(axis=0) - reach, corners.max(axis=0) + reach)[1]
    finest_mm = max(FINE_MM, 10 * np.cbrt(coarse.size * coarse.voxel_cc / MOST_FINE_VOXELS))
    parts = np.floor(coarse.spacing_mm / finest_mm + 0.01).clip(1)
    shape = np.subtract(coarse.shape, 1) * parts + 1
    return dose.resampled(Grid(tuple(shape), coarse.origin_mm, coarse.steps_mm / parts))


def _warn_of_limits(job: Job, grid: Grid) -> None:
    spec, spacing_mm, coarse = job.spec, float(grid.spacing_mm.max()), []
    for structure in job.questions.structures:
        centres = structure.voxel_centres_mm()
        clearance = grid.clearance_mm(centres[:: len(centres) // 50_000 + 1])
        outside = np.mean(clearance < -spacing_mm / 2)
        if structure in job.targets:
            if outside > 0.01:
                raise InputError(
                    f"{outside:.0%} of the target {structure.name!r} lies outside the dose grid; "
                    "check that the dose belongs to these contours, and export all of it."
                )
            if clearance.min() < job.scenarios("report").reach_mm(*structure.bounds_mm).max():
                job.warnings.append(
                    f"Errors carry {structure.name} beyond the dose grid, so its coverage is too low."
                )
        elif outside > 0.001:
            job.warnings.append(
                f"{outside:.1%} of {structure.name} lies outside the dose grid and counts as 0 Gy, so its "
                "doses are too low."
            )
        if np.cbrt(6000 * structure.volume_cc / np.pi) < FEWEST_VOXELS_ACROSS * spacing_mm:
            coarse.append(structure.name)
    if coarse:
        job.warnings.append(
            f"The {spacing_mm:g} mm dose grid is too coarse for {', '.join(coarse)}: under "
            f"{FEWEST_VOXELS_ACROSS} voxels across, interpolation flattens peaks and edges. Export a "
            "finer dose."
        )
    if job.case._source.is_ion_dose or spec.modality == "protons":
        job.warnings.append(
            "This appears to be a proton or ion dose. Moving the patient through a fixed dose is a "
            "poor model "
            "of that, and leaves out range errors: the plan may be far less robust than shown."
        )
