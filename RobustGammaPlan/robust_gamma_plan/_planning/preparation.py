"""A case and a spec, checked against each other before any long work."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._anatomy.case import Case
from .._anatomy.matter import Matter
from .._anatomy.outline import find_body, head_outline
from .._arrays import Bools, Floats, triple
from .._compute import while_loading
from .._errors import InputError
from .._evaluate.job import Job
from .._evaluate.prescription import Prescription
from .._modalities.registry import errors_of, has_gantry, modality_of
from .._spec.beams import isocentre_mm
from .._spec.goals import (
    COVERAGE_RANK,
    LIMIT_RANK,
    MAXIMUM,
    MINIMUM,
    ORGAN_RANK,
    Goal,
    parse_goal,
    structure_named_in,
)
from .._spec.plan_spec import DefaultGoals, PlanSpec, Target
from .default_goals import with_default_goals
from .derivation import with_derived
from .lesions import lesion_by_lesion, with_lesions
from .matter import matter_caveats, matter_for
from .tolerances import check_prior_doses, prior_warnings, tolerances, with_room
from .unused import unused_errors, unused_settings

FURTHEST_MM = 1000
AIR_HU = -950  # below any lung, and below all that an MR holds


def prepare(case: Case, spec: PlanSpec, earlier: Job | None = None, is_audit: bool = False) -> Job:
    """An earlier job saves finding the outline in the same image again. An audit has no default goals."""
    modality, case, warnings = modality_of(spec), with_derived(case, spec), list[str]()
    prescription = with_lesions(ask(case, spec), case, spec, warnings)
    if not prescription.targets:
        raise InputError("There is no target; name one and its dose, as in Tumour=13.")
    if spec.robustness == "analytic" and not modality.has_closed_form:
        raise InputError("Only protons have an analytic model; choose them, or another robustness.")
    _check_overlap_with_image(case, prescription)
    if earlier and _outline_inputs(earlier.case, earlier.spec) == _outline_inputs(case, spec):
        outline = earlier.outline
    else:
        outline = while_loading(partial(head_outline, case, spec.body))
    matter = matter_for(case, spec, outline, earlier)
    if is_audit or modality.plans_lesions(spec, prescription):
        prescription = lesion_by_lesion(prescription)
    limits = [*prescription.limits, *modality.limits(spec, prescription.doses_gy)]
    prescription = replace(prescription, limits=limits)
    usual = modality.default_goals(spec) if spec.automatic else DefaultGoals()
    if not is_audit:
        prescription = with_default_goals(prescription, spec, usual, outline, modality.build_up_mm)
        check_prior_doses(prescription)
    job = job_of(case, spec, prescription, matter, tissue_test(case, matter))
    if not is_audit:
        job = replace(job, prescription=replace(prescription, plan_goals=modality.plan_goals(job)))
    caveats = matter_caveats(job)
    job.doubts.extend([*outline.warnings, *caveats.doubts])
    job.warnings.extend(caveats.warnings)
    for target in (prescription.by_name[one.name] for one in prescription.given_targets):
        centres = target.voxel_centres_mm()
        outside = 1 - job.outline.contains(centres[:: len(centres) // 20_000 + 1]).mean()
        if outside > 0.5:
            raise InputError(
                f"The target {target.name!r} lies outside the head (outlined from the {job.outline.source}); "
                "check that the contours belong to this image."
            )
        if outside > 0.01:
            job.warnings.append(f"{outside:.0%} of {target.name} lies outside the head's outline.")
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


def ask(case: Case, spec: PlanSpec) -> Prescription:
    """The spec's targets and goals, tied to the case's structures."""

    def filled(name: str) -> str:
        structure = case.structure(name)
        if structure.is_empty:
            raise InputError(f"The structure {structure.name!r} is empty; contour it or choose another.")
        return structure.name

    prescriptions: dict[str, float] = {}
    for target in spec.targets:
        if filled(target.name) in prescriptions:
            raise InputError(f"The target {target.name!r} is given twice; give it one prescription.")
        prescriptions[filled(target.name)] = target.prescription_gy
    for name in spec.spare:
        case.structure(name)
    for objective in spec.objectives:
        filled(objective.structure)
    for text in spec.analysis.metrics if spec.analysis else ():
        filled(structure_named_in(text))
    for entry in spec.errors.structures:
        for name in (entry.name, *entry.other_contours):
            filled(name)
    common, confidence = set(prescriptions.values()), spec.confidence_percent / 100

    by_tissue = tolerances(case, spec)

    def tied(text: str) -> Goal:
        name = filled(structure_named_in(text))
        prescription_gy = prescriptions.get(name, max(common) if len(common) == 1 else None)
        goal = parse_goal(text, prescription_gy, COVERAGE_RANK if name in prescriptions else ORGAN_RANK)
        if (
            spec.goals_at_confidence
            and name not in prescriptions
            and not (goal.confidence or goal.is_as_planned)
        ):
            demand, rank = re.split(
                r"(?=[,;\s(]*rank\s*\d\W*$)|$", goal.text, maxsplit=1, flags=re.IGNORECASE
            )
            goal = replace(
                goal, text=f"{demand} in {spec.confidence_percent:g} %{rank}", confidence=confidence
            )
        metric, volume_cc = goal.metric, case.structure(name).volume_cc
        if (
            metric.kind == "D" and metric.volume_unit == "cc" and metric.at > volume_cc
        ):  # or any dose would pass
            label, whole = ("Dmax", MAXIMUM) if goal.at_most else ("Dmin", MINIMUM)
            goal = replace(
                goal, text=f"{goal.text} (as {label}: it has only {volume_cc:.2g} cc)", metric=whole
            )
        goal = replace(goal, structure=name)
        return with_room(goal, case.structure(name), by_tissue[name]) if goal.is_eqd2 else goal

    return Prescription(
        structures=[structure for structure in case.structures if not structure.is_empty],
        targets=[Target(name, dose_gy) for name, dose_gy in prescriptions.items()],
        goals=[tied(text) for text in spec.goals],
        limits=[replace(tied(text), rank=LIMIT_RANK) for text in spec.limits],
        coverage=spec.coverage_percent / 100,
        confidence=confidence,
        tolerances=by_tissue,
    )


def _check_overlap_with_image(case: Case, prescription: Prescription) -> None:
    if case.image is None:
        return
    for target in prescription.targets:
        clearance = case.image.grid.clearance_mm(case.structure(target.name).voxel_centres_mm())
        if np.mean(clearance > -case.image.grid.spacing_mm.max()) < 0.5:
            raise InputError(
                f"The target {target.name!r} lies outside the image; check that the contours belong to it."
            )
