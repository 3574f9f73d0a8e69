"""A case and a spec, checked against each other before any long work."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._anatomy.case import Case
from .._anatomy.matter import Matter
from .._anatomy.outline import Outline, find_body, head_outline
from .._arrays import Bools, Floats, triple
from .._compute import while_loading
from .._errors import InputError
from .._evaluate.job import Job
from .._evaluate.prescription import Prescription
from .._modalities.modality import Caveats
from .._modalities.registry import errors_of, has_gantry, modality_of
from .._spec.beams import isocentre_mm
from .._spec.plan_spec import PlanSpec
from .asking import ask
from .default_goals import with_default_goals, with_prescribed_levels
from .derivation import with_derived
from .lesions import lesion_by_lesion, with_lesions
from .matter import matter_caveats, matter_for
from .parts import below_the_skin, with_far_tissue
from .tolerances import check_prior_doses, prior_warnings
from .unused import unused_errors, unused_settings

FURTHEST_MM = 1000
AIR_HU = -950  # below any lung, and below all that an MR holds


def prepare(case: Case, spec: PlanSpec, earlier: Job | None = None, is_audit: bool = False) -> Job:
    """An earlier job saves finding the outline in the same image again. An audit has no default goals."""
    modality, case, warnings = modality_of(spec), with_derived(case, spec), list[str]()
    prescription = ask(case, spec)
    if not prescription.targets:
        raise InputError("There is no target; name one and its dose, as in Tumour=13.")
    if spec.robustness == "analytic" and not modality.has_closed_form:
        raise InputError("Only protons have an analytic model; choose them, or another robustness.")
    if not is_audit:
        _check_figures(prescription, spec)
    _check_overlap_with_image(case, prescription)
    if earlier and _outline_inputs(earlier.case, earlier.spec) == _outline_inputs(case, spec):
        outline = earlier.outline
    else:
        outline = while_loading(partial(head_outline, case, spec.body))
    matter = matter_for(case, spec, outline, earlier)
    outside_warnings = _check_within_outline(prescription, outline)
    devices = [one.structure for one in matter.overrides if one.is_device]
    of_skin = Caveats([], warnings)
    prescription = below_the_skin(prescription, case, spec, outline, devices, modality.skin_mm, of_skin)
    prescription = with_far_tissue(with_lesions(prescription, case, spec, warnings), outline)
    if is_audit or modality.plans_lesions(spec, prescription):
        prescription = lesion_by_lesion(prescription)
    limits = [*prescription.limits, *modality.limits(spec, prescription.doses_gy)]
    prescription = with_prescribed_levels(replace(prescription, limits=limits))
    job = job_of(case, spec, prescription, matter, tissue_test(case, matter))
    if not is_audit:
        check_prior_doses(prescription)
        job = replace(job, prescription=with_default_goals(job, modality))
    caveats = matter_caveats(job)
    job.doubts.extend([*outline.warnings, *caveats.doubts, *of_skin.doubts])
    job.warnings.extend(caveats.warnings)
    job.warnings.extend(text for name, text in outside_warnings.items() if name not in prescription.skin_mm)
    job.warnings.extend(warnings + (unused_errors(spec) if is_audit else unused_settings(spec)))
    return job


def job_of(
    case: Case,
    spec: PlanSpec,
    prescription: Prescription,
    matter: Matter,
    in_tissue: Callable[[Floats], Bools] | None,
) -> Job:
    empty = ", ".join(structure.name for structure in case.structures if structure.is_empty)
    errors = errors_of(spec)
    if (
        errors.rotation_centre_mm is None
        and has_gantry(spec)
        and (prescription.targets or spec.beams.isocentre_mm)
    ):
        errors = replace(
            errors,
            rotation_centre_mm=triple(
                isocentre_mm(spec.beams, [one.bounds_mm for one in prescription.target_structures])
            ),
        )
    if (
        errors.rotation_centre_mm
        and np.linalg.norm(errors.rotation_centre_mm - matter.outline.centre_mm) > FURTHEST_MM
    ):
        raise InputError("The centre of rotation lies far outside the patient; give it in LPS millimetres.")
    return Job(
        case=case,
        spec=spec,
        prescription=prescription,
        errors=errors,
        scenario_count=spec.scenarios or modality_of(spec).scenarios,
        matter=matter,
        in_tissue=in_tissue,
        warnings=[
            *case._source.warnings,
            *prior_warnings(case, spec, prescription),
            *([f"Left out, being empty or mere points: {empty}."] if empty else []),
        ],
    )


def tissue_test(case: Case, matter: Matter) -> Callable[[Floats], Bools]:
    """Tissue lies within the outline, and is not the air of a sinus or an airway, as shown or as set."""
    return partial(_in_tissue, case, matter)


def _in_tissue(case: Case, matter: Matter, points_mm: Floats) -> Bools:
    inside = matter.outline.contains(points_mm)
    is_dense = case.image.at(points_mm) > AIR_HU if case.image else inside
    if matter.is_set is not None:
        is_set = matter.is_set.at(points_mm) > 0.5
        is_dense = np.where(is_set, matter.density.at(points_mm) > 1 + AIR_HU / 1000, is_dense)
    return inside & is_dense


def _outline_inputs(case: Case, spec: PlanSpec) -> tuple[object, ...]:
    body = case.structure(spec.body) if spec.body else find_body(case)
    return body, case.image, case._source.image_modality


def _check_overlap_with_image(case: Case, prescription: Prescription) -> None:
    if case.image is None:
        return
    for target in prescription.targets:
        clearance = case.image.grid.clearance_mm(case.structure(target.name).voxel_centres_mm())
        if np.mean(clearance > -case.image.grid.spacing_mm.max()) < 0.5:
            raise InputError(
                f"The target {target.name!r} lies outside the image; check that the contours belong to it."
            )


def _check_within_outline(prescription: Prescription, outline: Outline) -> dict[str, str]:
    """A warning for each target that reaches out of the patient."""
    warnings = {}
    for target in prescription.target_structures:
        centres = target.voxel_centres_mm()
        outside = 1 - outline.contains(centres[:: len(centres) // 20_000 + 1]).mean()
        if outside > 0.5:
            raise InputError(
                f"The target {target.name!r} lies outside the patient (outlined from the {outline.source}); "
                "check that the contours belong to this image."
            )
        if outside > 0.01:
            warnings[target.name] = f"{outside:.0%} of {target.name} lies outside the patient's outline."
    return warnings


def _check_figures(prescription: Prescription, spec: PlanSpec) -> None:
    own = modality_of(spec).delivery_figure
    for goal in (*prescription.limits, *prescription.goals):
        if goal.metric.is_of_delivery and goal.metric.kind != own:
            raise InputError(
                f"A plan of {spec.modality} cannot have the goal {goal.text!r}: time is for the Gamma Knife, "
                "and MU are for photons."
            )
