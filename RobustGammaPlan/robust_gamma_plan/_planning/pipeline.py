"""Check, optimise, calibrate, evaluate."""

from collections.abc import Sequence

from .._anatomy.case import Case
from .._compute import single_threaded_blas
from .._errors import LimitsError
from .._evaluate.dose_field import DoseField
from .._evaluate.evaluation import Evaluation, evaluate_dose
from .._evaluate.maps import dose_maps
from .._modalities.gamma_knife.delivery import GammaKnifeDelivery
from .._spec.plan_spec import PlanSpec
from .calibration import Calibration, calibrate
from .dose_grids import dose_field, written_grid
from .gamma_knife.planner import plan_gamma_knife
from .job import Job, Progress, prepare
from .result import PlanResult, Recipe
from .wishes import sites

MAP_SCENARIOS = 256
LARGEST_QUIET_GAP = 0.01


def plan(case: Case, spec: PlanSpec, *, progress: Progress | None = None) -> PlanResult:
    """Plan a case, and judge the plan in fresh simulated treatments.

    `progress` is called with the stage's name and the share done; an exception from it stops the work.
    Raises InputError before any long work, and LimitsError if the hard limits cannot be kept.
    """
    tell = progress or (lambda stage, share: None)
    with single_threaded_blas():
        job = prepare(case, spec)
        groups = sites(job)
        delivery, gap = plan_gamma_knife(job, groups, lambda stage, share: tell(stage, 0.7 * share))

        tell("Calibrating", 0.7)
        delivery, field, calibration = _calibrated(job, groups, delivery)

        tell("Simulating treatments", 0.85)
        scenarios = job.scenarios("report")
        evaluation = evaluate_dose(field, job.questions, scenarios)
        tell("Mapping the uncertainty", 0.93)
        grid = written_grid(job, field, len(groups))
        maps = dose_maps(field, grid, scenarios[:MAP_SCENARIOS])

    warnings = (*job.warnings, *_shortfalls(job, evaluation, calibration, gap))
    facts = {"optimality_gap": gap, "simulated_treatments": len(scenarios), "outline": job.outline.source}
    facts["calibration_factor"] = calibration.factor
    recipe = Recipe(delivery, tuple(patch.grid for patch in field.patches), grid)
    tell("Done", 1)
    return PlanResult(spec, warnings, recipe, evaluation, maps, facts)


def _calibrated(
    job: Job, groups: Sequence[Sequence[int]], delivery: GammaKnifeDelivery
) -> tuple[GammaKnifeDelivery, DoseField, Calibration]:
    """Scale the times on the fine dose. Start again if a shot gets too short or the dose too wide."""
    while True:
        field = dose_field(job, groups, delivery.dose_at)
        calibration = calibrate(job, field)
        scaled = delivery.scaled(calibration.factor)
        delivery = scaled.without_short_shots()
        if not len(delivery.shots):
            texts = " and ".join(repr(limit.text) for limit in calibration.binding)
            raise LimitsError(f"No deliverable shot keeps {texts or 'so low a dose'}; allow a higher dose.")
        if delivery is scaled and calibration.factor < 1.05:
            return delivery, field.scaled(calibration.factor), calibration


def _shortfalls(job: Job, evaluation: Evaluation, calibration: Calibration, gap: float) -> list[str]:
    warnings = [f"The goal {goal.goal!r} is not met." for goal in evaluation.goals if not goal.met]
    if gap > LARGEST_QUIET_GAP:
        warnings.append(f"The optimiser stopped up to {gap:.1%} above the best times for these shots.")
    return warnings
