"""Any dose, from any planning system, judged like a plan of ours."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._anatomy.case import Case
from .._anatomy.grid import Grid, Volume
from .._anatomy.matter import Matter
from .._anatomy.nested_dose import nested, patches_of
from .._anatomy.outline import Outline, find_body, head_outline
from .._anatomy.source import Source, digest
from .._compute import single_threaded_blas
from .._errors import InputError
from .._evaluate.dose_field import HIGHEST_GY, BoundedField, DoseField
from .._evaluate.job import Job, Progress, part_of
from .._evaluate.margins import needed_margin_mm
from .._evaluate.prescription import Prescription
from .._evaluate.wide_dose import box_reaching, fitting_grid
from .._modalities.modality import Caveats
from .._modalities.photon.modality import PhotonModality
from .._modalities.registry import modality_of
from .._spec.plan_spec import PlanSpec
from .analysis import analysed
from .asking import ask
from .assessment import assess
from .default_goals import with_prescribed_levels
from .derivation import with_derived
from .lesions import lesion_by_lesion, with_lesions
from .parts import below_the_skin, with_far_tissue
from .preparation import job_of, tissue_test
from .result import DoseResult
from .stated_course import fraction_warnings, prescription_warnings
from .unused import unused_in_audit

FEWEST_VOXELS_ACROSS = 5
MOST_MAPPED_VOXELS, LOW = 8_000_000, 0.2  # of a larger dose, what is under this share of its maximum is low
BOX, HEAD_MM = "box around the structures", 140
R = TypeVar("R", bound=DoseResult)


def evaluate(
    case: Case,
    spec: PlanSpec,
    dose: Volume | Sequence[Volume],
    *,
    fractions: int | None = None,
    progress: Progress | None = None,
) -> DoseResult:
    """Judge a dose, in Gy over the whole course, against the spec's targets, goals and errors.

    Several volumes are a fine and a wide grid of one dose. The number of fractions is `fractions`, or else
    the spec's unless that is its default of 1, or else that of the dose's RTPLAN.
    """
    dose = dose if isinstance(dose, Volume) else nested(dose)
    told, patches = getattr(dose, "source", Source()), patches_of(dose)
    source = case._source.joined(told, "the contours", "the dose")
    if "dose" not in source.checksums:
        source = replace(source, checksums=source.checksums | {"dose's voxels": digest(patches)})
    given = spec.fractions if fractions is None and spec.fractions > 1 else fractions
    spec = replace(spec, fractions=(told.course.fractions or 1) if given is None else given)
    warnings = [
        *fraction_warnings(told.course, given, "The dose"),
        *prescription_warnings(told.course, spec.targets),
    ]
    case, field = (
        with_derived(replace(case, _source=source), spec),
        BoundedField([*map(checked_dose, patches)]),
    )
    prescription = ask(case, spec, is_audit=True)
    if not prescription.structures:
        raise InputError("There is no structure to judge the dose in; contour one.")
    with single_threaded_blas():
        if spec.body or find_body(case) or case.image is not None:
            outline = head_outline(case, spec.body)
            # An outline in doubt cannot tell tissue from air.
            in_tissue = None if outline.warnings else tissue_test(case, Matter.water(outline))
        else:
            outline, in_tissue = _box_around(case), None
        caveats = Caveats([], warnings)
        prescription = _in_parts(prescription, case, spec, outline if in_tissue else None, caveats)
        job = job_of(case, spec, prescription, Matter.water(outline), in_tissue)
        job.doubts.extend(caveats.doubts)
        job.warnings.extend(warnings + unused_in_audit(spec))
        if outline.source == BOX:
            _warn_of_centre(job)
        if spec.gamma_knife.bed:
            job.warnings.append("A BED with repair needs the shots, and not just their dose.")
        _warn_of_course(job, told, are_fractions_known=bool(given or told.course.fractions))
        _warn_of_limits(job, field)
        # The maps take the dose at the grid's edge to go on beyond it.
        grid, mapped = field.patches[0].grid, _for_maps(field.patches)
        return analysed(with_margins(assess(job, field, grid, mapped, part_of(progress, 0, 1))))


def _in_parts(
    asked: Prescription, case: Case, spec: PlanSpec, outline: Outline | None, caveats: Caveats
) -> Prescription:
    """As a plan of ours would be judged."""
    warnings = caveats.warnings
    if outline:
        modality = modality_of(spec)
        # The Gamma Knife is only an audit's default, and gives no conventional dose.
        is_of_linac = (
            modality.has_peaked_dose and asked.style == "conventional" and not case._source.is_ion_dose
        )
        usual_mm = PhotonModality.skin_mm if is_of_linac else modality.skin_mm
        boluses = [one for one in asked.structures if case._source.roi_types.get(one.name) == "BOLUS"]
        asked = below_the_skin(asked, case, spec, outline, boluses, usual_mm, caveats)
    elif spec.skin_mm:
        warnings.append("The skin is not known, so the targets are judged whole; give an image or a body.")
    asked = with_far_tissue(with_lesions(asked, case, spec, warnings), outline)
    return with_prescribed_levels(lesion_by_lesion(asked))


def _for_maps(patches: Sequence[Volume]) -> DoseField:
    """A very large dose is mapped more coarsely where it is low. All figures are still read in full."""
    dose, grid = patches[0], patches[0].grid
    if len(patches) > 1 or grid.is_oblique or grid.size <= MOST_MAPPED_VOXELS:
        return DoseField(patches)
    high = box_reaching(dose, LOW * float(dose.values.max()))
    near = grid.part_within(high.min(axis=0), high.max(axis=0))[1]
    far = fitting_grid(np.array(grid.bounds_mm), grid.spacing_mm, grid.origin_mm, MOST_MAPPED_VOXELS // 4)
    return DoseField([dose.resampled(near), dose.resampled(far)])


def with_margins(result: R) -> R:
    asked, scenarios = result._job.prescription, result._job.scenarios("report")
    margins_mm = {
        name: needed_margin_mm(lesion, result._field, asked, scenarios)
        for lesion in asked.lesions
        if (name := lesion.structure.name) not in scenarios.own
    }
    facts = {
        name: result._lesion_facts.get(name, {}) | {"margin_mm": margin_mm}
        for name, margin_mm in margins_mm.items()
        if margin_mm is not None
    }
    return replace(result, _lesion_facts=result._lesion_facts | facts)


def checked_dose(dose: Volume) -> Volume:
    if dose.values.dtype.kind not in "uif" or not np.isfinite(dose.values).all():
        raise InputError("The dose holds NaN, infinity or no numbers; give a dose in Gy.")
    low, high = float(dose.values.min()), float(dose.values.max())
    if not (0 < high <= HIGHEST_GY and low >= -0.01 * high):
        raise InputError(
            f"The dose runs from {low:.4g} to {high:.4g}, which cannot be Gy; check the file, or give "
            "its scale."
        )
    parts = np.where(np.equal(dose.grid.shape, 1), 2, 1)  # interpolation needs two nodes along each axis
    values = np.tile(dose.values.clip(0).astype(np.float32), parts)
    dose = Volume(np.ascontiguousarray(values), dose.grid.rescaled(1 / parts, values.shape))
    return dose if dose.grid.is_oblique else dose.along_lps()


def _box_around(case: Case) -> Outline:
    """Only its centre matters, about which the patient turns."""
    corners = np.concatenate([structure.bounds_mm for structure in case.structures if not structure.is_empty])
    grid = Grid((2, 2, 2), corners.min(axis=0), np.diag(np.ptp(corners, axis=0)))
    box = Volume(np.ones(grid.shape), grid)
    return Outline(box, BOX)


def _warn_of_centre(job: Job) -> None:
    """Structures that do not span a head tell nothing of where it turns. That may be the largest error."""
    errors = job.errors
    if errors.rotation_centre_mm is None and np.any(errors.rotation_sd_deg):
        is_small = np.ptp(job.outline.occupancy.grid.bounds_mm, axis=0).max() < HEAD_MM
        unseen_mm = HEAD_MM / 2 * np.radians(np.linalg.norm(errors.rotation_sd_deg))
        (job.doubts if is_small and unseen_mm > np.linalg.norm(errors.setup_sd_mm) else job.warnings).append(
            "With no image or body, the patient turns about the middle of the structures, so the chances may "
            "be too high; give the centre of rotation, or the outline."
        )


def _warn_of_course(job: Job, dose: Source, *, are_fractions_known: bool) -> None:
    asked = job.prescription
    has_eqd2 = job.case._prior_courses or any(goal.is_eqd2 for goal in (*asked.limits, *asked.goals))
    if not are_fractions_known and (has_eqd2 or np.any(job.errors.random_sd_mm)):
        job.warnings.append(
            "The dose is judged as a single fraction, since no RTPLAN beside it says how many it has; check "
            "the number of fractions."
        )
    if dose.may_be_eqd2 and has_eqd2:
        job.warnings.append(
            "The dose is marked as effective, and may be in EQD2 already. If so, it is converted twice; give "
            "the physical dose."
        )


def _warn_of_limits(job: Job, field: BoundedField) -> None:
    spec, coarse = job.spec, dict[float, list[str]]()
    for target in (job.prescription.by_name[one.name] for one in job.prescription.given_targets):
        if (outside := 1 - field.knows(target.samples_mm(count=20_000)).mean()) > 0.01:
            raise InputError(
                f"{outside:.0%} of the target {target.name!r} lies outside the dose grid; "
                "check that the dose belongs to these contours, and export all of it."
            )
    for structure in dict.fromkeys((*job.prescription.structures, *job.targets)):
        holding = (one for one in field.patches if one.grid.clearance_mm(structure.centre_mm) >= 0)
        spacing_mm = float(next(holding, field.patches[-1]).grid.spacing_mm.max())
        if np.cbrt(6000 * structure.volume_cc / np.pi) < FEWEST_VOXELS_ACROSS * spacing_mm:
            coarse.setdefault(spacing_mm, []).append(structure.name)
    for spacing_mm, names in coarse.items():
        job.warnings.append(
            f"The {spacing_mm:g} mm dose grid is too coarse for {', '.join(names)}: under "
            f"{FEWEST_VOXELS_ACROSS} voxels across, interpolation flattens peaks and edges. Export a "
            "finer dose."
        )
    if spec.errors.range_reach:
        job.warnings.append("The range error is left out, since an audit cannot recompute the dose.")
    if job.case._source.is_ion_dose or job.errors.range_reach:
        job.warnings.append(
            "This appears to be a proton or ion dose. Moving the patient through a fixed dose is a "
            "poor model "
            "of that, and leaves out range errors: the plan may be far less robust than shown."
        )
