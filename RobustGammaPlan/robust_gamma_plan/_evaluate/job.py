"""A case and a spec that fit each other, with the random draws that planning and evaluation need."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from .._anatomy.case import Case
from .._anatomy.image_kind import has_ct
from .._anatomy.matter import Matter
from .._anatomy.obstacles import Obstacles
from .._anatomy.outline import Outline
from .._anatomy.structure import Structure
from .._arrays import Bools, Floats
from .._spec.error_model import ErrorModel
from .._spec.plan_spec import PlanSpec
from .._uncertainty.drawing import draw_scenarios
from .._uncertainty.ensemble import Ensemble, fold_fractions
from .._uncertainty.scenarios import Scenarios
from .prescription import Prescription

Progress = Callable[[str, float], None]
Purpose = Literal["optimise", "calibrate", "report", "points"]
FRESH_SCENARIOS = 2048
LONG_COURSE = 5  # fractions; beyond that, fewer courses are simulated


def part_of(progress: Progress | None, start: float, end: float) -> Progress:
    return lambda stage, share: progress(stage, start + share * (end - start)) if progress else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    case: Case
    spec: PlanSpec
    prescription: Prescription
    errors: ErrorModel  # the spec's, with the range error that the modality has
    scenario_count: int  # for the optimiser
    matter: Matter
    in_tissue: Callable[[Floats], Bools] | None  # None where the patient's outline is not known
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # why the dose may be wrong; they fail the verdict

    @property
    def outline(self) -> Outline:
        return self.matter.outline

    @cached_property
    def obstacles(self) -> Obstacles:
        return Obstacles(self.matter, self.case.image, has_ct(self.case))

    @property
    def targets(self) -> list[Structure]:
        return self.prescription.target_structures

    @property
    def rotation_centre_mm(self) -> Floats:
        given = self.errors.rotation_centre_mm
        return self.outline.centre_mm if given is None else np.array(given)

    @property
    def has_errors(self) -> bool:
        """The analytic model has errors of its own, which are in no scenario."""
        return self.spec.robustness == "analytic" or not self.scenarios("report").are_nominal

    def rng(self, purpose: Purpose, *part: int) -> np.random.Generator:
        """Each purpose has its own stream, so a plan is never judged on the scenarios that shaped it."""
        return np.random.default_rng([self.spec.seed, get_args(Purpose).index(purpose), *part])

    def points_seed(self, purpose: Purpose) -> int:
        """Nor is it judged at the points that shaped it."""
        return int(self.rng(purpose, 7).integers(2**32))

    def scenarios(self, purpose: Purpose) -> Scenarios:
        return self._draws[purpose]

    @cached_property
    def _draws(self) -> dict[Purpose, Scenarios]:
        fractions, centre_mm = self.spec.fractions, self.outline.centre_mm
        is_long = self.errors.varies_by_fraction and fractions > LONG_COURSE
        fresh = FRESH_SCENARIOS // 4 if is_long else FRESH_SCENARIOS
        counts: dict[Purpose, int] = {"optimise": self.scenario_count, "calibrate": fresh, "report": fresh}
        return {
            use: draw_scenarios(self.errors, count, centre_mm, self.rng(use), fractions, self.case)
            for use, count in counts.items()
        }

    @cached_property
    def ensemble(self) -> Ensemble:
        is_linear, rng = self.spec.scenario_dose == "linear", self.rng("optimise", 1)
        return fold_fractions(self.scenarios("optimise"), self.errors, self.spec.fractions, rng, is_linear)

    def extent(self, structure: Structure) -> Structure:
        """The structure together with other people's contours of it."""
        own = self.scenarios("optimise").own.get(structure.name)
        return own.extent if own else structure

    def usual_margin_mm(self, target: Structure) -> float:
        """Twice the target's typical displacement along an axis, which about meets 98 % in 95 %."""
        scenarios, points = self.scenarios("optimise"), target.centre_mm[None]
        if own := scenarios.own.get(target.name):
            points = target.samples_mm(self.rng("points"), 50)
        positions = own.apply(points)[0] if own else points
        moved = np.mean([fraction.moved(positions) for fraction in scenarios.fractions()], axis=0)
        return 2 * float(np.sqrt(np.mean((moved - points) ** 2)))

    def margin_mm(self, target: Structure) -> float:
        """How far beyond a target its prescription has to reach: for the errors, or by the spec's margin."""
        if self.spec.robustness == "none":
            return 0
        return self.usual_margin_mm(target) if self.spec.margin_mm is None else self.spec.margin_mm
