"""Check, optimise, calibrate, evaluate."""

from dataclasses import dataclass

from .._anatomy.case import Case
from .._compute import single_threaded_blas
from .._errors import LimitsError
from .._evaluate.dose_field import DoseField
from .._modalities.gamma_knife.delivery import GammaKnifeDelivery
from .._spec.goals import Goal
from .._spec.plan_spec import PlanSpec
from .analysis import analysed, gammaplan_score, overfitting_warnings, scenario_dose_check
from .assessment import assess
from .calibration import calibrate
from .dose_grids import dose_field, written_grid
from .gamma_knife.planner import plan_gamma_knife
from .job import Job, Progress, part_of, prepare
from .limits import limit_costs, with_isodose_limits
from .planners import PLANNERS
from .result import PlanResult
from .wishes import sites

LARGEST_QUIET_GAP = 0.01
WIDEST_SCALING = 1.05  # the dose grids leave this much room


@dataclass(frozen=True, eq=False)
class Draft:
    """A calibrated plan that has not been judged yet."""

    job: Job
    delivery: GammaKnifeDelivery
    field: DoseField
    gap: float | None
    factor: float
    binding: tuple[Goal, ...]


def plan(case: Case, spec: PlanSpec, *, progress: Progress | None = None) -> PlanResult:
    """Plan a case, and judge the plan in fresh simulated treatments.

    `progress` is called with the stage's name and the share done; an exception from it stops the work.
    Raises InputError before any long work, and LimitsError if the hard limits cannot be kept.
    """
    with single_threaded_blas():
        job = with_isodose_limits(prepare(case, spec))
        return judged(drafted(job, part_of(progress, 0, 0.85)), part_of(progress, 0.85, 1))


def drafted(job: Job, progress: Progress, start: GammaKnifeDelivery | None = None) -> Draft:
    """Optimise, then scale the times on the fine dose; again if a shot gets too short or the dose wide."""
    groups = sites(job)
    gap: float | None
    if start and job.spec.modality == "gamma-knife":
        delivery, gap = plan_gamma_knife(job, groups, part_of(progress, 0, 0.85), start)
    else:
        delivery, gap = PLANNERS[job.spec.modality](job, groups, part_of(progress, 0, 0.85))
    factor = 1.0
    while True:
        progress("Calibrating", 0.85)
        field = dose_field(job, groups, delivery.dose_at)
        calibration = calibrate(job, field)
        scaled, factor = delivery.scaled(calibration.factor), factor * calibration.factor
        delivery = scaled.deliverable()
        if not len(delivery):
            texts = " and ".join(repr(limit.text) for limit in calibration.binding)
            raise LimitsError(f"No deliverable shot keeps {texts or 'so low a dose'}; allow a higher dose.")
        if delivery is scaled and calibration.factor < WIDEST_SCALING:
            return Draft(job, delivery, field.scaled(calibration.factor), gap, factor, calibration.binding)


def judged(draft: Draft, progress: Progress) -> PlanResult:
    job, field = draft.job, draft.field

    def replan(freer: Job) -> DoseField:
        return drafted(freer, lambda stage, share: progress("Pricing the limits", 0), draft.delivery).field

    costs, warnings = limit_costs(job, field, draft.binding, replan)
    if draft.gap is not None and draft.gap > LARGEST_QUIET_GAP:
        warnings.append(f"The optimiser stopped up to {draft.gap:.1%} above the best times for these shots.")
    dose = assess(job, field, written_grid(job, field, len(sites(job))), progress)
    if draft.binding and not any(target.coverage for target in dose._evaluation.targets.values()):
        texts = " and ".join(repr(limit.text) for limit in draft.binding)
        raise LimitsError(f"Under {texts} no part of a target gets its prescription; relax the limits.")
    warnings += overfitting_warnings(dose)
    minutes = draft.delivery.beam_on_min / len(job.targets) / job.spec.fractions
    scores = [
        gammaplan_score(t.coverage, t.selectivity, t.gradient_index, minutes)
        for t in dose._evaluation.targets.values()
    ]
    facts = {
        "optimality_gap": draft.gap,
        "calibration_factor": draft.factor,
        "limit_costs": costs,
        "gammaplan_score": sum(scores) / len(scores),
    }
    dose = analysed(dose)
    if job.spec.analysis:
        dose._tables["scenario-dose"] = scenario_dose_check(dose, draft.delivery)
    progress("Done", 1)
    return PlanResult(
        **vars(dose) | {"warnings": (*dose.warnings, *warnings), "_delivery": draft.delivery, "_facts": facts}
    )
