"""From a case and a spec to a judged plan: prepare, optimise, calibrate, evaluate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from .._anatomy.case import Case
from .._arrays import Floats
from .._compute import map_each, single_threaded_blas
from .._errors import LimitsError
from .._evaluate.dose_field import DoseField
from .._evaluate.job import Job, Progress, part_of
from .._modalities.delivery import Delivery
from .._modalities.registry import modality_of
from .._optimize.calibration import Calibrator, last_touch, met_after_touch, tightest_bound
from .._optimize.conflicts import Conflict
from .._optimize.loop import Optimum, coverage_goals, optimise, ranked_limits
from .._optimize.own_objectives import raises_dose
from .._spec.plan_spec import PlanSpec
from .analysis import analysed, overfitting_warnings
from .assessment import assess
from .matter import matter_facts
from .preparation import prepare
from .result import DoseResult, PlanResult
from .yields import limit_costs, yields

# Is shown the dose after each solve, as a function of points, and whether that is the final one.
Watch = Callable[[Job, Callable[[Floats], Floats], bool], None]


@dataclass(frozen=True, eq=False)
class Draft:
    """A calibrated plan that has not been judged yet."""

    job: Job
    optimum: Optimum[Delivery]
    delivery: Delivery  # the optimum's, after the last touch
    field: DoseField
    factor: float
    covers: bool  # every target, at the confidence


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
    case: Case,
    spec: PlanSpec,
    start: Delivery | None,
    progress: Progress | None,
    earlier: Job | None = None,
    watch: Watch | None = None,
) -> PlanResult:
    with single_threaded_blas():
        job = prepare(case, spec, earlier)
        map_each(lambda one: one.surface_mm, job.prescription.structures)  # side by side, ahead of need
        return judged(drafted(job, part_of(progress, 0, 0.85), start, watch), part_of(progress, 0.85, 1))


def drafted(job: Job, progress: Progress, start: Delivery | None = None, watch: Watch | None = None) -> Draft:
    """Optimise, then scale a little on the final dose; again if that makes a shot too short to deliver."""
    modality = modality_of(job.spec)
    optimum = _optimised(job, progress, start, watch)
    delivery, factor = optimum.delivery, 1.0
    in_pieces = [
        target for target in job.prescription.whole_targets if target not in job.prescription.targets
    ]
    binding = (
        [*optimum.binding, *coverage_goals(job, in_pieces)] if job.spec.automatic else ranked_limits(job)
    )
    while len(delivery):
        field = modality.field(job, delivery)
        values_gy = {goal: one.assured_gy for goal, one in Calibrator(job).readings(field, binding).items()}
        touch = last_touch(values_gy, raises_dose(job))
        met = met_after_touch(values_gy, touch)
        scaled, factor = delivery.scaled(touch), factor * touch
        if (delivery := scaled.deliverable()) is scaled and len(delivery):
            short = [goal for goal in binding if goal.is_coverage and not met[goal]]
            # The loop left these to the last touch, and knew of no conflict.
            untold = [goal for goal in short if all(one.goal != goal for one in optimum.conflicts)]
            held = [Conflict(goal, tightest_bound(values_gy, touch), share=1) for goal in untold]
            optimum = replace(optimum, conflicts=optimum.conflicts + held)
            draft = Draft(job, optimum, delivery, field.scaled(touch), factor, covers=not short)
            if watch:
                watch(job, draft.field.at, True)
            return draft
    raise _nothing_deliverable(job)


def _optimised(
    job: Job, progress: Progress, start: Delivery | None, watch: Watch | None
) -> Optimum[Delivery]:
    modality = modality_of(job.spec)
    optimiser = modality.optimiser(job, start, part_of(progress, 0, 0.1))

    def solved(stage: str, share: float) -> None:
        part_of(progress, 0.1, 1)(stage, share)
        if watch:
            watch(job, optimiser.dose_at, False)

    try:
        return optimise(job, optimiser, partial(modality.has_term_for, job), solved)
    except LimitsError as error:
        raise _nothing_deliverable(job) from error


def judged(draft: Draft, progress: Progress) -> PlanResult:
    job, delivery, field, modality = draft.job, draft.delivery, draft.field, modality_of(draft.job.spec)
    caveats = modality.caveats(job, delivery)
    dose = assess(job, field, *modality.mapping(job, field), modality.usual(job), progress, caveats)
    evaluation = dose._evaluation
    if any(goal.is_limit and not goal.met for goal in evaluation.goals):
        raise LimitsError(f"No plan was found that keeps {_limits(job)}; relax the limits.")
    costs = limit_costs(job, evaluation, draft.optimum.conflicts)
    if (costs or draft.factor < 0.5) and not any(target.coverage for target in evaluation.targets.values()):
        raise LimitsError(
            f"Under {_limits(job)} no part of a target gets its prescription; relax the limits."
        )
    yielded = yields(job, evaluation, draft.optimum.conflicts)
    facts = {"optimality_gap": draft.optimum.gap, "calibration_factor": draft.factor}
    dose = with_extras(replace(dose, warnings=(*dose.warnings, *(one.text for one in yielded))), delivery)
    dose = replace(
        dose,
        warnings=(*dose.warnings, *overfitting_warnings(dose)),
        _facts=dose._facts | facts | {"limit_costs": costs, "yields": yielded},
    )
    dose = analysed(dose)
    progress("Done", 1)
    return PlanResult(**vars(dose), _delivery=delivery)


def with_extras(dose: DoseResult, delivery: Delivery) -> DoseResult:
    """With what its delivery and its modality have to tell."""
    extras = modality_of(dose.spec).extras(dose._job, delivery, dose._field, dose._evaluation, dose._maps)
    matter = dose._job.matter
    densities = {} if matter.is_plain_water else {"density": matter.density}
    return replace(
        dose,
        warnings=(*dose.warnings, *extras.warnings),
        _maps=extras.maps,
        _tables=extras.tables,
        _lesion_facts=extras.lesion_facts,
        _volumes=extras.volumes | delivery.volumes() | densities,
        _facts=delivery.facts() | extras.facts | matter_facts(matter),
    )


def _limits(job: Job) -> str:
    return " and ".join(repr(limit.text) for limit in job.prescription.limits)


def _nothing_deliverable(job: Job) -> LimitsError:
    return LimitsError(f"Nothing deliverable keeps {_limits(job) or 'so low a dose'}; allow a higher dose.")
