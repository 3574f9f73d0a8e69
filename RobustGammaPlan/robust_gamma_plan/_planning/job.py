"""A case and a spec, checked against each other before any long work."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal, get_args

import numpy as np

from .._anatomy.case import Case
from .._anatomy.outline import Outline, find_body, head_outline
from .._anatomy.structure import Structure
from .._arrays import Bools, Floats
from .._compute import while_loading
from .._errors import InputError
from .._evaluate.prescription import Prescription
from .._spec.goals import Goal, parse_goal, structure_named_in
from .._spec.plan_spec import PlanSpec, Target, errors_of, has_gantry
from .._uncertainty.drawing import draw_scenarios
from .._uncertainty.ensemble import Ensemble, fold_fractions
from .._uncertainty.scenarios import Scenarios
from .unused import unused_settings

Progress = Callable[[str, float], None]
Purpose = Literal["optimise", "calibrate", "report", "points"]
GAMMA_KNIFE_SCENARIOS, GANTRY_SCENARIOS, FRESH_SCENARIOS = 300, 64, 2048
AIR_HU = -950  # below any lung, and below all that an MR holds
LONG_COURSE = 5  # fractions; beyond that, fewer courses are simulated


@dataclass(frozen=True, eq=False)
class Job:
    case: Case
    spec: PlanSpec
    prescription: Prescription
    outline: Outline
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(
        default_factory=list
    )  # reasons why the dose may be wrong, which fail the verdict
    in_tissue: Callable[[Floats], Bools] | None = None  # None where the patient's outline is not known
    is_audit: bool = False

    @cached_property
    def targets(self) -> list[Structure]:
        return [self.case.structure(target.name) for target in self.prescription.targets]

    def rng(self, purpose: Purpose, *part: int) -> np.random.Generator:
        """Each purpose has its own stream, so a plan is never judged on the scenarios that shaped it."""
        return np.random.default_rng([self.spec.seed, get_args(Purpose).index(purpose), *part])

    def points_seed(self, purpose: Purpose) -> int:
        """Nor is it judged at the points that shaped it."""
        return int(self.rng(purpose, 0).integers(2**32))

    def scenarios(self, purpose: Purpose) -> Scenarios:
        return self._draws[purpose]

    @cached_property
    def _draws(self) -> dict[Purpose, Scenarios]:
        spec, centre_mm = self.spec, self.outline.centre_mm
        is_long = spec.errors.varies_by_fraction and spec.fractions > LONG_COURSE
        fresh = FRESH_SCENARIOS // 4 if is_long else FRESH_SCENARIOS
        own = spec.scenarios or (GANTRY_SCENARIOS if has_gantry(spec) else GAMMA_KNIFE_SCENARIOS)
        counts: dict[Purpose, int] = {"optimise": own, "calibrate": fresh, "report": fresh}
        return {
            use: draw_scenarios(errors_of(spec), count, centre_mm, self.rng(use), spec.fractions, self.case)
            for use, count in counts.items()
        }

    @cached_property
    def ensemble(self) -> Ensemble:
        spec, is_linear = self.spec, self.spec.scenario_dose == "linear"
        return fold_fractions(
            self.scenarios("optimise"), spec.errors, spec.fractions, self.rng("optimise", 1), is_linear
        )

    def extent(self, structure: Structure) -> Structure:
        """The structure together with other people's contours of it."""
        own = self.scenarios("optimise").own.get(structure.name)
        return own.extent if own else structure


def prepare(case: Case, spec: PlanSpec, earlier: Job | None = None) -> Job:
    """An earlier job saves finding the outline in the same image again."""
    prescription = ask(case, spec)
    if not prescription.targets:
        raise InputError("There is no target; name one and its dose, as in Tumour=13.")
    if spec.robustness == "analytic" and spec.modality != "protons":
        raise InputError("Only protons have an analytic model; choose them, or another robustness.")
    _check_overlap_with_image(case, prescription)
    if earlier and _outline_inputs(earlier.case, earlier.spec) == _outline_inputs(case, spec):
        outline = earlier.outline
    else:
        outline = while_loading(partial(head_outline, case, spec.body, spec.gamma_knife.density == "ct"))
    job = Job(case, spec, prescription, outline, [], list(outline.warnings), tissue_test(case, outline))
    for target in job.targets:
        centres = target.voxel_centres_mm()
        outside = 1 - job.outline.contains(centres[:: len(centres) // 20_000 + 1]).mean()
        if outside > 0.5:
            raise InputError(
                f"The target {target.name!r} lies outside the head (outlined from the {job.outline.source}); "
                "check that the contours belong to this image."
            )
        if outside > 0.01:
            job.warnings.append(f"{outside:.0%} of {target.name} lies outside the head's outline.")
    job.warnings.extend([*case_warnings(case), *unused_settings(spec)])
    if spec.errors.range_sd_percent and spec.modality != "protons":
        job.warnings.append("The range error is left out, since only protons have one.")
    if spec.beams.gantry_deg and not has_gantry(spec):
        raise InputError("The Gamma Knife has no gantry; remove the angles, or choose another modality.")
    return job


def tissue_test(case: Case, outline: Outline) -> Callable[[Floats], Bools]:
    """Tissue lies within the outline, and is not the air of a sinus or an airway in a CT."""

    def in_tissue(points_mm: Floats) -> Bools:
        inside = outline.contains(points_mm)
        return inside & (case.image.at(points_mm) > AIR_HU) if case.image else inside

    return in_tissue


def _outline_inputs(case: Case, spec: PlanSpec) -> tuple[object, ...]:
    body = case.structure(spec.body) if spec.body else find_body(case)
    return body, case.image, spec.gamma_knife.density


def case_warnings(case: Case) -> list[str]:
    empty = ", ".join(structure.name for structure in case.structures if structure.is_empty)
    return [*case._source.warnings, *([f"Left out, being empty or mere points: {empty}."] if empty else [])]


def part_of(progress: Progress | None, start: float, end: float) -> Progress:
    return lambda stage, share: progress(stage, start + share * (end - start)) if progress else None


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
    for objective in spec.objectives:
        filled(objective.structure)
    for text in spec.analysis.metrics if spec.analysis else ():
        filled(structure_named_in(text))
    for entry in spec.errors.structures:
        for name in (entry.name, *entry.other_contours):
            filled(name)
    common = set(prescriptions.values())

    def tied(text: str) -> Goal:
        name = filled(structure_named_in(text))
        prescription_gy = prescriptions.get(name, max(common) if len(common) == 1 else None)
        return replace(parse_goal(text, prescription_gy), structure=name)

    return Prescription(
        structures=[structure for structure in case.structures if not structure.is_empty],
        targets=[Target(name, dose_gy) for name, dose_gy in prescriptions.items()],
        goals=[tied(text) for text in spec.goals],
        limits=[tied(text) for text in spec.limits],
        coverage=spec.coverage_percent / 100,
        confidence=spec.confidence_percent / 100,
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
