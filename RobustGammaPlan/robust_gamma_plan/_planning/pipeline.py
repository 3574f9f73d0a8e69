"""Check, optimise, calibrate, evaluate."""

from dataclasses import dataclass, replace

from .._anatomy.case import Case
from .._compute import single_threaded_blas
from .._errors import InputError, LimitsError
from .._evaluate.dose_field import DoseField
from .._modalities.delivery import Delivery
from .._spec.goals import Goal
from .._spec.plan_spec import PlanSpec
from .analysis import analysed, overfitting_warnings
from .calibration import calibrate
from .job import Job, Progress, part_of, prepare
from .limits import limit_costs, with_isodose_limits
from .planners import PLANNERS
from .result import PlanResult

HOPELESS_SCALING = 20
WIDEST_SCALING = 1.05  # the dose grids leave this much room


@dataclass(frozen=True, eq=False)
class Draft:
    """A calibrated plan that has not been judged yet."""

    job: Job
    delivery: Delivery
    field: DoseField
    gap: float | None
    factor: float
    binding: tuple[Goal, ...]


def plan(
    case: Case, spec: PlanSpec, *, start: PlanResult | None = None, progress: Progress | None = None
) -> PlanResult:
    """Plan a case, and judge the plan in fresh simulated treatments.

    `start` is an earlier plan of this patient, from which a Gamma Knife replan sets out.
    `progress` is called with the stage's name and the share done; an exception from it stops the work.
    Raises InputError before any long work, and LimitsError if the hard limits cannot be kept.
    """
    return replanned(case, spec, start._delivery if start else None, progress, start._job if start else None)


def replanned(
    case: Case, spec: PlanSpec, start: Delivery | None, progress: Progress | None, earlier: Job | None = None
) -> PlanResult:
    with single_threaded_blas():
        job = with_isodose_limits(prepare(case, spec, earlier))
        return judged(drafted(job, part_of(progress, 0, 0.85), start), part_of(progress, 0.85, 1))


def drafted(job: Job, progress: Progress, start: Delivery | None = None) -> Draft:
    """Optimise, then scale on the fine dose; again if a shot gets too short or the dose too wide."""
    planner, optimising, factor = PLANNERS[job.spec.modality], part_of(progress, 0, 0.85), 1.0
    if start and planner.resume:
        delivery, gap = planner.resume(job, optimising, start)
    else:
        delivery, gap = planner.optimise(job, optimising)
    while True:
        progress("Calibrating", 0.85)
        field = planner.field(job, delivery)
        calibration = calibrate(job, field)
        if calibration.factor > HOPELESS_SCALING:
            raise InputError(
                "The beams cannot cover the targets; check that these lie in the patient, or use more beams."
            )
        scaled, factor = delivery.scaled(calibration.factor), factor * calibration.factor
        delivery = scaled.deliverable()
        if not len(delivery):
            texts = " and ".join(repr(limit.text) for limit in calibration.binding)
            raise LimitsError(f"Nothing deliverable keeps {texts or 'so low a dose'}; allow a higher dose.")
        if delivery is scaled and calibration.factor < WIDEST_SCALING:
            return Draft(job, delivery, field.scaled(calibration.factor), gap, factor, calibration.binding)


def judged(draft: Draft, progress: Progress) -> PlanResult:
    job = draft.job

    def replan(freer: Job) -> DoseField:
        return drafted(freer, lambda stage, share: progress("Pricing the limits", 0), draft.delivery).field

    costs, warnings = limit_costs(job, draft.field, draft.binding, replan)
    dose = analysed(PLANNERS[job.spec.modality].assess(job, draft.delivery, draft.field, progress))
    if draft.binding and not any(target.coverage for target in dose._evaluation.targets.values()):
        texts = " and ".join(repr(limit.text) for limit in draft.binding)
        raise LimitsError(f"Under {texts} no part of a target gets its prescription; relax the limits.")
    if broken := [goal.goal for goal in dose._evaluation.goals if goal.is_limit and not goal.met]:
        raise LimitsError(
            f"No plan was found that keeps {' and '.join(map(repr, broken))}; relax the limits."
        )
    facts = {"optimality_gap": draft.gap, "calibration_factor": draft.factor, "limit_costs": costs}
    dose = replace(
        dose,
        warnings=(*dose.warnings, *warnings, *overfitting_warnings(dose)),
        _facts=draft.delivery.facts() | facts | dose._facts,
        _volumes=dose._volumes | draft.delivery.volumes(),
    )
    progress("Done", 1)
    return PlanResult(**vars(dose), _delivery=draft.delivery)
