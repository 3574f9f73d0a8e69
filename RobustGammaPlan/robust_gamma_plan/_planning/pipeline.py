"""Check, optimise, calibrate, evaluate."""

from collections.abc import Sequence

from .._anatomy.case import Case
from .._compute import single_threaded_blas
from .._errors import LimitsError
from .._evaluate.dose_field import DoseField
from .._modalities.gamma_knife.delivery import GammaKnifeDelivery
from .._spec.plan_spec import PlanSpec
from .assessment import assess
from .calibration import Calibration, calibrate
from .dose_grids import dose_field, written_grid
from .job import Job, Progress, prepare
from .planners import PLANNERS
from .result import PlanResult
from .wishes import sites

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
        delivery, gap = PLANNERS[spec.modality](job, groups, lambda stage, share: tell(stage, 0.7 * share))

        tell("Calibrating", 0.7)
        delivery, field, calibration = _calibrated(job, groups, delivery)

        grid = written_grid(job, field, len(groups))
        judged = assess(job, field, grid, lambda stage, share: tell(stage, 0.85 + 0.15 * share))

    warnings = judged.warnings
    if gap is not None and gap > LARGEST_QUIET_GAP:
        warnings += (f"The optimiser stopped up to {gap:.1%} above the best times for these shots.",)
    facts = {"optimality_gap": gap, "calibration_factor": calibration.factor}
    tell("Done", 1)
    return PlanResult(warnings, job, field, judged._evaluation, judged._maps, delivery, facts)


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
