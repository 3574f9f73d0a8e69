"""What planning gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .._anatomy.grid import Grid, Volume
from .._evaluate.dose_field import DoseField
from .._evaluate.evaluation import DefaultGoalResult, Dvh, Evaluation
from .._evaluate.job import Job
from .._evaluate.maps import DoseMaps
from .._evaluate.verdict import NEAR_MAXIMUM, Finding
from .._evaluate.wide_dose import wide_dose
from .._modalities.delivery import Delivery, Shot
from .._records import Cell, Table, to_plain
from .._spec.goals import MEDIAN, Goal
from .._spec.plan_spec import PlanSpec
from .._version import NOTICE, VERSION

MOST_WIDE_VOXELS = 2_500_000


def _cell(value: Any) -> Cell:
    """What is unknown is blank."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return round(value, 4) if isinstance(value, float) else "" if value is None else value


@dataclass(frozen=True, eq=False)
class DoseResult:
    """A dose, and how it fares in fresh simulated treatments. Made by `evaluate`."""

    warnings: tuple[str, ...]
    _job: Job = field(repr=False)
    _field: DoseField = field(repr=False)
    _evaluation: Evaluation = field(repr=False)
    _findings: tuple[Finding, ...] = field(repr=False)
    _maps: DoseMaps = field(repr=False)
    _tables: dict[str, Table] = field(repr=False)
    _volumes: dict[str, Volume] = field(repr=False)
    _facts: dict[str, Any] = field(repr=False)
    _lesion_facts: dict[str, dict[str, float]] = field(default_factory=dict, repr=False, kw_only=True)
    _summed_dvhs: dict[str, Dvh] = field(default_factory=dict, repr=False, kw_only=True)

    @property
    def spec(self) -> PlanSpec:
        return self._job.spec

    @property
    def dose(self) -> Volume:
        """Gy over the whole course, with the patient exactly in place."""
        return self._maps.nominal

    @property
    def expected_dose(self) -> Volume:
        """The mean over treatments of what each voxel of the patient gets."""
        return self._maps.expected

    @property
    def dose_sigma(self) -> Volume:
        """The standard deviation over treatments of what each voxel of the patient gets."""
        return self._maps.sigma

    @property
    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """The rows of the delivery and of each further table, by the name of its file."""
        return {
            name: [dict(zip(t.header, row, strict=True)) for row in t.rows]
            for name, t in self._all_tables.items()
        }

    @property
    def _all_tables(self) -> dict[str, Table]:
        if not (lesions := self._lesions):
            return self._tables
        keys = [key for key in lesions[0] if key not in ("centre_mm", "coverage_probability_interval")]
        keys = [key for key in keys if key != "margin_mm" or any(one[key] is not None for one in lesions)]
        rows = [[*(_cell(one[key]) for key in keys), *one["centre_mm"]] for one in lesions]
        return {"lesions": Table([*keys, "l_mm", "p_mm", "s_mm"], rows)} | self._tables

    @property
    def _lesions(self) -> list[dict[str, Any]]:
        return [vars(one) | self._lesion_facts.get(one.lesion, {}) for one in self._evaluation.lesions]

    @property
    def _all_volumes(self) -> dict[str, Volume]:
        return self._volumes

    @property
    def _targets(self) -> dict[str, dict[str, Any]]:
        """With the doses that ICRU 83 reports. Like the mean, they are unknown beyond the dose's grid."""
        found, metrics = self._evaluation, {"median_gy": MEDIAN, "d2_gy": NEAR_MAXIMUM}
        return {
            name: vars(target)
            | {
                key: None if found.structures[name].mean_gy is None else found.doses[name].nominal(metric)
                for key, metric in metrics.items()
            }
            for name, target in found.targets.items()
        }

    def _with_terms(self, goals: Sequence[Goal], results: Sequence[object]) -> list[dict[str, Any]]:
        """Each goal's result with what it asks, so that no reader has to parse its text."""
        tolerance = self._job.prescription.tolerance
        return [
            vars(result)
            | {
                "structure": goal.structure,
                "bound": goal.as_stated(goal.bound),
                "confidence": goal.confidence,
                "alpha_beta_gy": tolerance(goal.structure).alpha_beta_gy if goal.is_eqd2 else None,
            }
            | ({"normalised_gy": goal.normalised_gy} if isinstance(result, DefaultGoalResult) else {})
            for goal, result in zip(goals, results, strict=True)
        ]

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        evaluation, case, asked = self._evaluation, self._job.case, self._job.prescription
        return to_plain(
            {
                "notice": NOTICE,
                "version": VERSION,
                "verdict": {"passes": not self._findings, "findings": [one.text for one in self._findings]},
                "findings": self._findings,
                "structures": evaluation.structures,
                "targets": self._targets,
                "lesions": self._lesions,
                "all_lesions_probability": evaluation.all_lesions_probability,
                "has_errors": self._job.has_errors,
                "rotation_centre_mm": self._job.rotation_centre_mm.round(2),
                "prior_courses": [
                    {key: value for key, value in vars(course).items() if key != "dose"}
                    for course in case._prior_courses
                ],
                "goals": self._with_terms([*asked.limits, *asked.goals], evaluation.goals),
                "default_goals": self._with_terms(asked.default_goals, evaluation.default_goals),
                "simulated_treatments": len(self._job.scenarios("report")),
                "outline": self._job.outline.source,
                "patient_position": case.patient_position,
                "patient_position_assumed": case.patient_position == "HFS"
                and not case._source.is_position_known,
                "fractions": self.spec.fractions,
                "style": asked.style,
                "prescribe": self.spec.prescribe,
                "seed": self.spec.seed,
                "checksums": self._job.case._checksums,
                "warnings": self.warnings,
                **dict.fromkeys(("beam_on_min", "shots", "optimality_gap")),
                **self._facts,
            }
        )


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that is needed to recompute a plan's dose, without the case."""

    delivery: Delivery
    patches: tuple[Grid, ...]  # finest first
    grid: Grid


@dataclass(frozen=True, eq=False)
class PlanResult(DoseResult):
    """A deliverable plan with its evaluation. Made by `plan`."""

    _delivery: Delivery = field(repr=False)

    @cached_property
    def wide_dose(self) -> Volume:
        """The planned dose down to 2 % of its maximum. It may be coarser than `dose`."""
        return wide_dose(self._field, self.dose, MOST_WIDE_VOXELS)

    @property
    def _all_volumes(self) -> dict[str, Volume]:
        return ({} if self.wide_dose is self.dose else {"dose-wide": self.wide_dose}) | self._volumes

    @property
    def shots(self) -> tuple[Shot, ...]:
        """Of a Gamma Knife plan. Spots and segments are in `tables`."""
        return self._delivery.listed()

    @property
    def _all_tables(self) -> dict[str, Table]:
        return dict([self._delivery.table()]) | super()._all_tables

    @property
    def _recipe(self) -> Recipe:
        return Recipe(self._delivery, tuple(patch.grid for patch in self._field.patches), self.dose.grid)
