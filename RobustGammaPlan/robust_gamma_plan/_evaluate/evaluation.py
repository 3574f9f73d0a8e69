"""The full account of a dose: per structure, per target and per goal. Shares run from 0 to 1.

Where a structure leaves the dose's grid, each figure is worked out twice: with no dose beyond the grid, and
with more than any course gives. A figure on which the two disagree is not known, and is None.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from .._anatomy.structure import Structure
from .._arrays import Bools, Floats, triple
from .._compute import map_each
from .._records import plain_name
from .._spec.goals import LIMIT_RANK, MAXIMUM, MEAN, MINIMUM, Goal, Metric
from .._uncertainty.scenarios import Scenarios
from .dose_field import BoundedField, DoseField
from .indices import Isodose, Isodoses, contenders
from .lesions import LesionResult, icru_91_metrics
from .metrics import wilson_interval
from .prescription import Lesion, Prescription
from .structure_dose import StructureDose
from .summed_dose import SummedField

BAND_PERCENTILES = (5, 50, 95)
BAND_SCENARIOS = 512
NECROSIS_GY = 12.0
AGREEMENT = 0.005  # two bounds this close are one figure


@dataclass(frozen=True)
class StructureResult:
    volume_cc: float
    mean_gy: float | None
    min_gy: float | None
    max_gy: float | None
    d98_gy: float | None
    d95_gy: float | None
    d10_gy: float | None
    d5_gy: float | None


@dataclass(frozen=True)
class TargetResult:
    prescription_gy: float
    covered_gy: float  # what coverage and indices are of: less than a prescribed median or maximum
    skin_mm: float  # it is judged from this depth below the skin
    met: bool
    coverage: float | None
    selectivity: float | None
    paddick: float | None
    gradient_index: float | None  # also None where nothing gets the prescription
    r50: float | None
    coverage_probability: float | None
    coverage_probability_interval: tuple[float, float]
    coverage_at_confidence: float | None
    prescription_volume_cc: float | None
    half_prescription_volume_cc: float | None
    v12gy_cc: float | None  # of tissue, the target included
    prescription_isodose_percent: float | None


@dataclass(frozen=True)
class GoalResult:
    goal: str
    is_limit: bool
    rank: int
    nominal: float | None
    unit: str
    met: bool  # nominally, or in the share of treatments that the goal states
    pass_probability: float | None
    pass_probability_interval: tuple[float, float] | None  # None where errors do not change its figure


@dataclass(frozen=True)
class DefaultGoalResult:
    goal: str
    rank: int
    nominal: float | None
    met: bool
    unit: str = "Gy"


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
    default_goals: tuple[DefaultGoalResult, ...]
    dvhs: dict[str, Dvh]
    doses: dict[str, StructureDose]  # with nothing beyond the dose's grid
    merged: dict[str, frozenset[str]]  # for each target, those with which it shares an isodose
    lesions: tuple[LesionResult, ...]
    all_lesions_probability: float | None  # of covering them all in one treatment
    summed: dict[str, StructureDose]  # in EQD2, of the structures that have such goals

    def dose_for(self, goal: Goal) -> StructureDose:
        return (self.summed if goal.is_eqd2 else self.doses)[goal.structure]


def holds_at(confidence: float, probability: float) -> bool:
    """The one rule for "met at a confidence": the share of simulated treatments that pass reaches it."""
    return probability >= confidence - 1e-12


def evaluate_dose(
    field: DoseField,
    prescription: Prescription,
    scenarios: Scenarios,
    in_tissue: Callable[[Floats], Bools] | None = None,
    seed: int = 0,
    rotation_centre_mm: Floats | float = 0,
    delivered: Mapping[str, float] = {},
) -> Evaluation:
    """`delivered` has the time or the MU of a fraction, where they are known."""

    @cache
    def bounds(name: str, is_eqd2: bool = False) -> list[StructureDose]:
        structure = prescription.by_name[name]
        own = SummedField.within(structure, field, prescription.tolerance(name)) if is_eqd2 else field
        fields = own.around(structure).extremes(structure.surface_mm, scenarios)
        return [StructureDose(structure, one, name in prescription.covered_gy, seed) for one in fields]

    step_gy, levels = dvh_axis(max(float(patch.values.max()) for patch in field.patches))
    metrics = MEAN, MINIMUM, MAXIMUM, *(Metric("D", percent) for percent in (98, 95, 10, 5))

    def described(structure: Structure) -> tuple[StructureResult, Dvh]:
        doses = bounds(structure.name)
        found = StructureResult(structure.volume_cc, *(_nominal(doses, metric) for metric in metrics))
        return found, dvh_of(doses[0], step_gy, levels, scenarios)

    def figure(goal: Goal) -> float | None:
        """As planned."""
        if goal.metric.is_of_delivery:
            return delivered.get(goal.metric.kind)
        if goal.is_on_dose:
            return _nominal(bounds(goal.structure), goal.metric)
        found = judged[goal.structure].result
        return {"Paddick": found.paddick, "GI": found.gradient_index, "R50": found.r50}[goal.metric.kind]

    def judged_goal(goal: Goal, is_limit: bool) -> GoalResult:
        if goal.metric.kind == "Paddick":
            return _judge_paddick(bounds(goal.structure), judged[goal.structure].result, goal, scenarios)
        if not goal.is_on_dose:
            value = figure(goal)
            return GoalResult(
                goal.text, is_limit, goal.rank, value, goal.unit, _is_met(goal, value), None, None
            )
        own = bounds(goal.structure, True) if goal.is_eqd2 else bounds(goal.structure)
        # A plan tells a limit's value where it has kept it. Another's dose is read in the smooth solid.
        held = prescription.held_in(goal)
        is_wider = held is not own[0].structure and not isinstance(field, BoundedField)
        planned = [dose.within(held) for dose in own] if is_wider else own
        return _judge_goal(own, planned, goal, is_limit, scenarios)

    structures, dvhs = {}, {}
    for structure, pair in zip(
        prescription.structures, map_each(described, prescription.structures), strict=True
    ):
        structures[structure.name], dvhs[structure.name] = pair
    judged = _judge_targets(bounds, field, prescription, scenarios, in_tissue)
    goals = (
        *map_each(partial(judged_goal, is_limit=True), prescription.limits),
        *map_each(partial(judged_goal, is_limit=False), prescription.goals),
    )
    defaults = [
        DefaultGoalResult(goal.text, goal.rank, value, _is_met(goal, value), goal.unit)
        for goal, value in zip(
            prescription.default_goals, map(figure, prescription.default_goals), strict=True
        )
    ]
    parts = (goal.structure for goal in (*prescription.dose_goals, *prescription.default_goals))
    known = {name: bounds(name)[0] for name in (*structures, *judged, *parts) if name in prescription.by_name}
    names = [lesion.structure.name for lesion in prescription.lesions]
    together = np.all([judged[name].passes for name in names], axis=0)
    in_eqd2 = {goal.structure for goal in (*prescription.limits, *prescription.goals) if goal.is_eqd2}
    return Evaluation(
        structures,
        {target.name: judged[target.name].result for target in prescription.given_targets},
        goals,
        tuple(defaults),
        dvhs,
        known,
        {name: one.merged for name, one in judged.items()},
        tuple(
            _lesion_result(lesion, judged[name], bounds(name), rotation_centre_mm)
            for lesion, name in zip(prescription.lesions, names, strict=True)
        ),
        _chance(list(together))[1] if names else None,
        {name: bounds(name, True)[0] for name in in_eqd2},
    )


def _agreed(values: Sequence[float] | Floats) -> float | None:
    return float(values[0]) if np.ptp(values) <= AGREEMENT * max(values) else None


def _nominal(bounds: Sequence[StructureDose], metric: Metric) -> float | None:
    return _agreed([dose.nominal(metric) for dose in bounds])


def _is_met(goal: Goal, value: float | None) -> bool:
    return value is not None and goal.is_met_by(value)


def _chance(passes: Sequence[Bools]) -> tuple[float, float | None, tuple[float, float]]:
    """The share of treatments that surely pass; the share that pass, if that is known; and its interval."""
    least, most, trials = (
        float(np.all(passes, axis=0).mean()),
        float(np.any(passes, axis=0).mean()),
        len(passes[0]),
    )
    interval = wilson_interval(least, trials)[0], wilson_interval(most, trials)[1]
    return least, least if most - least <= AGREEMENT else None, interval


def dvh_axis(highest_gy: float) -> tuple[float, int]:
    """A round step that gives 200 to 500 levels, and their number."""
    highest_gy = max(highest_gy, 1e-3)
    decade = 10.0 ** np.floor(np.log10(highest_gy / 500))
    step_gy = next(n * decade for n in (1, 2, 5, 10) if highest_gy / (n * decade) <= 500)
    return float(step_gy), int(highest_gy / step_gy) + 2


def dvh_of(dose: StructureDose, step_gy: float, levels: int, scenarios: Scenarios) -> Dvh:
    bands = np.percentile(
        dose.simulated_dvhs(step_gy, levels, scenarios[:BAND_SCENARIOS]), BAND_PERCENTILES, 0
    )
    curves = 100 * np.minimum.accumulate([dose.nominal_dvh(step_gy, levels), *bands.clip(0, 1)], axis=1)
    return Dvh(np.round(step_gy * np.arange(levels), 9), *curves)


def _ratio(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole else None


@dataclass(frozen=True, eq=False)
class _Judged:
    result: TargetResult
    merged: frozenset[str]
    normal_v12gy_cc: float | None
    passes: Bools  # [with the least and the most dose beyond the grid, treatment]


def _judge_targets(
    bounds: Callable[[str], Sequence[StructureDose]],
    field: DoseField,
    asked: Prescription,
    scenarios: Scenarios,
    in_tissue: Callable[[Floats], Bools] | None,
) -> dict[str, _Judged]:
    """The lesions share the isodoses among them, and so do the targets as given."""
    wholes, judged = [asked.by_name[target.name] for target in asked.given_targets], dict[str, _Judged]()
    is_normal = _normal_brain(asked, wholes)

    def judge(structures: Sequence[Structure], isodoses: Isodoses, index: int) -> _Judged:
        own = bounds(structures[index].name)
        return _judge_target(own, partial(isodoses.of, index), asked, scenarios, is_normal)

    for structures in ([lesion.structure for lesion in asked.lesions], wholes):
        if waiting := [index for index, one in enumerate(structures) if one.name not in judged]:
            found = map_each(partial(judge, structures, Isodoses(field, structures, in_tissue)), waiting)
            judged |= {structures[index].name: one for index, one in zip(waiting, found, strict=True)}
    return judged


def _normal_brain(asked: Prescription, targets: Sequence[Structure]) -> Callable[[Floats], Bools]:
    """Outside the targets, and within a structure named Brain if there is one."""
    brains = [one for one in asked.structures if plain_name(one.name) == "brain"]

    def is_normal(points_mm: Floats) -> Bools:
        near = [targets[index] for index in contenders(points_mm, targets)]
        tests = [*(~one.contains(points_mm) for one in near), *(one.contains(points_mm) for one in brains)]
        return np.all(tests, axis=0)

    return is_normal


def _lesion_result(
    lesion: Lesion, judged: _Judged, bounds: Sequence[StructureDose], rotation_centre_mm: Floats | float
) -> LesionResult:
    structure, found = lesion.structure, judged.result
    return LesionResult(
        structure.name,
        lesion.target.name,
        found.prescription_gy,
        found.covered_gy,
        structure.volume_cc,
        triple(structure.centre_mm.round(2)),
        float(np.linalg.norm(structure.centre_mm - rotation_centre_mm)),
        found.met,
        found.coverage,
        found.coverage_probability,
        found.coverage_probability_interval,
        found.paddick,
        found.gradient_index,
        judged.normal_v12gy_cc,
        *(_nominal(bounds, metric) for metric in icru_91_metrics(structure.volume_cc)),
    )


def _judge_target(
    bounds: Sequence[StructureDose],
    isodose: Callable[..., Isodose],
    asked: Prescription,
    scenarios: Scenarios,
    is_normal: Callable[[Floats], Bools],
) -> _Judged:
    structure = bounds[0].structure
    dose_gy = asked.covered_gy[structure.name]
    # On a sample, only a dose can be corrected by its nominal value: the volume is stuck at 100 %.
    covered, edge = Metric("V", dose_gy), Metric("D", 100 * asked.coverage)

    def levels(values: Floats) -> Floats:
        return np.array([np.quantile(values[0], 1 - asked.confidence), dose_gy])

    percents, edges_gy = np.swapaxes(
        [dose.screened([covered, edge], scenarios, levels) for dose in bounds], 0, 1
    )
    least, probability, interval = _chance(list(edges_gy >= dose_gy))
    coverage = _ratio(_nominal(bounds, covered), 100)
    full, half, necrosis = isodose(dose_gy), isodose(dose_gy / 2), isodose(NECROSIS_GY, is_normal)
    full_cc, selectivity, paddick = full.volume_cc, None, None
    if coverage is not None and full_cc is not None:
        covered_cc = coverage * structure.volume_cc
        full_cc = max(full_cc, covered_cc)
        selectivity = covered_cc / full_cc if full_cc else 0.0
        paddick = coverage * selectivity
    result = TargetResult(
        prescription_gy=asked.prescriptions_gy[structure.name],
        covered_gy=dose_gy,
        skin_mm=asked.depth_mm(structure.name),
        met=holds_at(asked.confidence, least),
        coverage=coverage,
        selectivity=selectivity,
        paddick=paddick,
        gradient_index=_ratio(half.volume_cc, full_cc),
        r50=_ratio(half.volume_cc, structure.volume_cc),
        coverage_probability=probability,
        coverage_probability_interval=interval,
        coverage_at_confidence=_agreed(
            np.quantile(percents.clip(0, 100) / 100, 1 - asked.confidence, axis=1)
        ),
        prescription_volume_cc=full_cc,
        half_prescription_volume_cc=half.volume_cc,
        v12gy_cc=necrosis.volume_cc,
        prescription_isodose_percent=_ratio(100 * dose_gy, _nominal(bounds, MAXIMUM)),
    )
    return _Judged(
        result, full.shared_with | half.shared_with, necrosis.normal_cc, (edges_gy >= dose_gy)[[0, -1]]
    )


def _judge_goal(
    bounds: Sequence[StructureDose],
    planned: Sequence[StructureDose],
    goal: Goal,
    is_limit: bool,
    scenarios: Scenarios,
) -> GoalResult:
    found = [dose.screened([goal.metric], scenarios, lambda _: np.array([goal.bound])) for dose in bounds]
    passes = [_passes(goal, values[0]) for values in found]
    least, probability, interval = _chance(passes)
    if goal.confidence is None:
        met = all(goal.is_met_by(dose.nominal(goal.metric)) for dose in planned)
    else:
        met = holds_at(goal.confidence, least)
    nominal = _nominal(planned, goal.metric)
    stated = None if nominal is None else goal.as_stated(nominal)
    return GoalResult(goal.text, is_limit, goal.rank, stated, goal.unit, met, probability, interval)


def _judge_paddick(
    bounds: Sequence[StructureDose], target: TargetResult, goal: Goal, scenarios: Scenarios
) -> GoalResult:
    """Errors change the coverage, but hardly the volume of the isodose."""
    is_limit, planned = goal.rank == LIMIT_RANK, target.paddick
    if planned is None:
        return GoalResult(goal.text, is_limit, goal.rank, None, goal.unit, False, None, (0, 1))
    needed = 100 * np.sqrt(
        goal.bound * (target.prescription_volume_cc or np.inf) / bounds[0].structure.volume_cc
    )
    covered = [Metric("V", target.covered_gy)]
    found = [dose.screened(covered, scenarios, lambda _: np.array([min(needed, 100)]))[0] for dose in bounds]
    least, probability, interval = _chance([percents >= needed for percents in found])
    met = goal.is_met_by(planned) if goal.confidence is None else holds_at(goal.confidence, least)
    return GoalResult(goal.text, is_limit, goal.rank, planned, goal.unit, met, probability, interval)


def _passes(goal: Goal, values: Floats) -> Bools:
    return (1 if goal.at_most else -1) * (values - goal.bound) <= 1e-9
