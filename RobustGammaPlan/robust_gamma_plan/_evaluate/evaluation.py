"""The full account of a dose: per structure, per target and per goal. Shares run from 0 to 1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._anatomy.structure import Structure
from .._arrays import Floats
from .._spec.goals import MAXIMUM, MEAN, MINIMUM, Goal, Metric
from .._spec.plan_spec import Target
from .._uncertainty.scenarios import Scenarios
from .dose_field import DoseField
from .indices import Isodoses
from .metrics import wilson_interval
from .structure_dose import StructureDose

BAND_PERCENTILES = (5, 50, 95)
BAND_SCENARIOS = 512
NECROSIS_GY = 12.0


@dataclass(frozen=True)
class StructureResult:
    volume_cc: float
    mean_gy: float
    min_gy: float
    max_gy: float
    d98_gy: float
    d95_gy: float
    d10_gy: float
    d5_gy: float


@dataclass(frozen=True)
class TargetResult:
    prescription_gy: float
    coverage: float
    selectivity: float
    paddick: float
    gradient_index: float | None  # None where nothing gets the prescription
    coverage_probability: float
    coverage_probability_interval: tuple[float, float]
    coverage_at_confidence: float
    prescription_volume_cc: float
    half_prescription_volume_cc: float
    v12gy_cc: float  # the target included
    prescription_isodose_percent: float | None


@dataclass(frozen=True)
class GoalResult:
    goal: str
    is_limit: bool
    nominal: float
    unit: str
    met: bool  # nominally, or in the share of treatments that the goal states
    pass_probability: float
    pass_probability_interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Dvh:
    """Percent of the volume given at least each dose: as planned, and percentiles over treatments."""

    dose_gy: Floats
    nominal: Floats
    p5: Floats
    median: Floats
    p95: Floats


@dataclass(frozen=True, eq=False)
class Evaluation:
    structures: dict[str, StructureResult]
    targets: dict[str, TargetResult]
    goals: tuple[GoalResult, ...]
    dvhs: dict[str, Dvh]


@dataclass(frozen=True, eq=False)
class Questions:
    """What a dose is judged on. Names are those of `structures`, exactly."""

    structures: Sequence[Structure]
    targets: Sequence[Target]
    goals: Sequence[Goal]
    limits: Sequence[Goal]
    coverage: float
    confidence: float


def evaluate_dose(field: DoseField, questions: Questions, scenarios: Scenarios) -> Evaluation:
    by_name = {structure.name: structure for structure in questions.structures}
    target_index = {target.name: index for index, target in enumerate(questions.targets)}
    isodoses = Isodoses(field, [by_name[name] for name in target_index])
    step_gy, levels = _dvh_axis(max(float(patch.values.max()) for patch in field.patches))
    demands = [*questions.limits, *questions.goals]
    structures, targets, goals, dvhs = {}, {}, {}, {}
    for name, structure in by_name.items():
        dose = StructureDose(structure, field, name in target_index)
        metrics = MEAN, MINIMUM, MAXIMUM, *(Metric("D", percent) for percent in (98, 95, 10, 5))
        structures[name] = StructureResult(structure.volume_cc, *map(dose.nominal, metrics))
        bands = np.percentile(
            dose.simulated_dvhs(step_gy, levels, scenarios[:BAND_SCENARIOS]), BAND_PERCENTILES, 0
        )
        curves = 100 * np.minimum.accumulate([dose.nominal_dvh(step_gy, levels), *bands.clip(0, 1)], axis=1)
        dvhs[name] = Dvh(np.round(step_gy * np.arange(levels), 9), *curves)
        if name in target_index:
            targets[name] = _judge_target(dose, target_index[name], isodoses, questions, scenarios)
        for index, goal in enumerate(demands):
            if goal.structure == name:
                goals[index] = _judge_goal(dose, goal, index < len(questions.limits), scenarios)
    in_order = {name: targets[name] for name in target_index}
    return Evaluation(structures, in_order, tuple(goals[index] for index in sorted(goals)), dvhs)


def _dvh_axis(highest_gy: float) -> tuple[float, int]:
    """A round step that gives 200 to 500 levels, and their number."""
    highest_gy = max(highest_gy, 1e-3)
    decade = 10.0 ** np.floor(np.log10(highest_gy / 500))
    step_gy = next(n * decade for n in (1, 2, 5, 10) if highest_gy / (n * decade) <= 500)
    return float(step_gy), int(highest_gy / step_gy) + 2


def _judge_target(
    dose: StructureDose, index: int, isodoses: Isodoses, questions: Questions, scenarios: Scenarios
) -> TargetResult:
    prescription_gy = questions.targets[index].prescription_gy
    covered = Metric("V", prescription_gy)
    # On thinned points, only a dose can be corrected by its nominal value: the volume is stuck at 100 %.
    edge = [Metric("D", 100 * questions.coverage)] * dose.is_thinned(scenarios)
    percents, *edges_gy = dose.simulated([covered, *edge], scenarios)
    coverage, coverages = dose.nominal(covered) / 100, percents.clip(0, 100) / 100
    probability = float(
        np.mean(edges_gy[0] >= prescription_gy if edge else coverages >= questions.coverage - 1e-9)
    )
    covered_cc = coverage * dose.structure.volume_cc
    isodose_cc = max(isodoses.volume_cc(prescription_gy, index), covered_cc)
    half_cc = isodoses.volume_cc(prescription_gy / 2, index)
    selectivity = covered_cc / isodose_cc if isodose_cc else 0.0
    highest_gy = dose.nominal(MAXIMUM)
    return TargetResult(
        prescription_gy=prescription_gy,
        coverage=coverage,
        selectivity=selectivity,
        paddick=coverage * selectivity,
        gradient_index=half_cc / isodose_cc if isodose_cc else None,
        coverage_probability=probability,
        coverage_probability_interval=wilson_interval(probability, len(scenarios)),
        coverage_at_confidence=float(np.quantile(coverages, 1 - questions.confidence)),
        prescription_volume_cc=isodose_cc,
        half_prescription_volume_cc=half_cc,
        v12gy_cc=isodoses.volume_cc(NECROSIS_GY, index),
        prescription_isodose_percent=100 * prescription_gy / highest_gy if highest_gy else None,
    )


def _judge_goal(dose: StructureDose, goal: Goal, is_limit: bool, scenarios: Scenarios) -> GoalResult:
    sign = 1 if goal.at_most else -1
    nominal = dose.nominal(goal.metric)
    probability = float(np.mean(sign * (dose.simulated([goal.metric], scenarios)[0] - goal.bound) <= 1e-9))
    met = sign * (nominal - goal.bound) <= 1e-9 if goal.confidence is None else probability >= goal.confidence
    interval = wilson_interval(probability, len(scenarios))
    return GoalResult(goal.text, is_limit, nominal, goal.metric.unit, bool(met), probability, interval)
