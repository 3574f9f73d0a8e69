"""The clinic's usual robustness check: each goal's worst value, and each voxel's least and greatest dose."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._evaluate.dose_field import DoseField, RecomputedField
from .._evaluate.evaluation import AGREEMENT
from .._evaluate.maps import dose_maps
from .._evaluate.metrics import measure
from .._evaluate.structure_dose import StructureDose
from .._evaluate.summed_dose import SummedField
from .._modalities.registry import modality_of
from .._optimize.ranking import ranked_goals
from .._records import Cell, Table
from .._spec.goals import Goal
from .._spec.objective import Analysis
from .._uncertainty.scenarios import Scenarios, check_scenarios
from .result import DoseResult

HEADER = ("goal", "unit", "nominal", "worst", "voxelwise_worst", "scenarios_met", "scenarios")
POINTS = 30_000


def checked(result: DoseResult, asked: Analysis) -> DoseResult:
    if asked.check_shift_mm is None:
        return result
    job, field = result._job, result._field
    has_range = modality_of(job.spec).range_sd_percent is not None and isinstance(field, RecomputedField)
    scenarios = check_scenarios(asked.check_shift_mm, asked.check_range_percent / 100 if has_range else 0)
    defaults = job.prescription.default_goals
    goals = {goal.text: goal for goal in ranked_goals(job) if goal.is_on_dose and goal not in defaults}
    rows = [_row(result, goal, scenarios) for goal in goals.values()]
    # Like the other maps, these take a dose at the edge of its grid to go on beyond it.
    mapped = field if isinstance(field, RecomputedField) else DoseField(field.patches)
    maps = dose_maps(mapped, result.dose.grid, scenarios, lambda points: np.zeros(len(points)))
    return replace(
        result,
        _tables=result._tables | {"robustness-check": Table(HEADER, rows)},
        _volumes=result._volumes | {"dose-voxelwise-min": maps.lowest, "dose-voxelwise-max": maps.highest},
    )


def _row(result: DoseResult, goal: Goal, scenarios: Scenarios) -> tuple[Cell, ...]:
    """Blank where the figures depend on dose beyond the grid."""
    job, sign = result._job, 1 if goal.at_most else -1
    structure, seed = job.prescription.by_name[goal.structure], job.points_seed("report")
    is_target, whole = goal.structure in job.prescription.covered_gy, result._field
    if goal.is_eqd2:
        whole = SummedField.within(structure, whole, job.prescription.tolerance(goal.structure))
    found = np.array(
        [
            _figures(StructureDose(structure, field, is_target, seed), field, goal, scenarios)
            for field in whole.around(structure).extremes(structure.surface_mm, scenarios)
        ]
    )
    if (np.ptp(found, axis=0) > AGREEMENT * found.max(axis=0)).any():
        return goal.text, goal.unit, "", "", "", "", len(scenarios)
    nominal, voxelwise, *values = found[0].tolist()
    worst = sign * max(sign * value for value in values)
    voxelwise = sign * max(sign * voxelwise, sign * worst)  # as it must be, whatever the points
    met = sum(sign * (value - goal.bound) <= 1e-9 for value in values)
    figures = (round(goal.as_stated(value), 3) for value in (nominal, worst, voxelwise))
    return goal.text, goal.unit, *figures, met, len(scenarios)


def _figures(dose: StructureDose, field: DoseField, goal: Goal, scenarios: Scenarios) -> Floats:
    """The metric as planned, on each point's worst dose, and in each scenario."""
    sign, nominal = 1 if goal.at_most else -1, dose.nominal(goal.metric)
    values = dose.simulated([goal.metric], scenarios)[0]
    if goal.is_extreme and goal.metric.kind == "D":  # the worst point's worst is the worst scenario's
        return np.array([nominal, sign * (sign * values).max(), *values])
    points_mm, volumes_cc = dose.structure.weighted_samples(np.random.default_rng(0), POINTS)
    doses = sign * (sign * field.sampler(points_mm, scenarios)(slice(None))).max(axis=0, keepdims=True)
    return np.array([nominal, measure(goal.metric, doses, volumes_cc)[0], *values])
