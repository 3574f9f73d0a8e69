"""From a case and a spec to a judged plan: prepare, optimise, normalise, evaluate."""

from dataclasses import replace

from .._anatomy.case import Case
from .._compute import map_each, single_threaded_blas
from .._errors import LimitsError
from .._evaluate.job import Job, Progress, part_of
from .._modalities.delivery import Delivery, for_each_fraction
from .._modalities.registry import modality_of
from .._optimize.ranking import ranked_goals
from .._spec.goals import LIMIT_RANK
from .._spec.plan_spec import PlanSpec
from .analysis import analysed, overfitting_warnings
from .assessment import assess
from .drafting import Draft, Watch, drafted, limits_in_words, trace_table
from .matter import matter_facts
from .preparation import prepare
from .replans import explained
from .result import DoseResult, PlanResult
from .yields import limit_costs, yields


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
        try:
            return _planned(replace(job, warnings=[*job.warnings]), start, progress, watch)
        except LimitsError:
            if not any(goal.is_implied and goal.rank == LIMIT_RANK for goal in ranked_goals(job)):
                raise
        return _planned(_with_limits_as_planned(job), start, progress, watch)


def _planned(job: Job, start: Delivery | None, progress: Progress | None, watch: Watch | None) -> PlanResult:
    draft = drafted(job, part_of(progress, 0, 0.8), start, watch)
    return judged(explained(draft, part_of(progress, 0.8, 0.85)), part_of(progress, 0.85, 1))


def _with_limits_as_planned(job: Job) -> Job:
    """For limits that leave no plan if they must hold at the confidence."""
    limits = [replace(limit, is_as_planned=not limit.confidence) for limit in job.prescription.limits]
    doubt = (
        f"No plan keeps {limits_in_words(job)} in {job.spec.confidence_percent:g} % of treatments, so the "
        "limits hold only as planned."
    )
    return replace(job, prescription=replace(job.prescription, limits=limits), doubts=[*job.doubts, doubt])


def judged(draft: Draft, progress: Progress) -> PlanResult:
    job, delivery, field, modality = draft.job, draft.delivery, draft.field, modality_of(draft.job.spec)
    caveats = modality.caveats(job, delivery)
    delivered = for_each_fraction(delivery.facts(), job.spec.fractions)
    dose = assess(job, field, *modality.mapping(job, field), progress, caveats, delivered)
    evaluation = dose._evaluation
    if any(goal.is_limit and not goal.met for goal in evaluation.goals):
        raise LimitsError(f"No plan was found that keeps {limits_in_words(job)}; relax the limits.")
    costs = limit_costs(job, evaluation, draft.optimum.conflicts)
    if (costs or draft.factor < 0.5) and not any(target.coverage for target in evaluation.targets.values()):
        raise LimitsError(
            f"Under {limits_in_words(job)} no part of a target gets its prescription; relax the limits."
        )
    yielded = yields(job, evaluation, draft.optimum.conflicts)
    facts = {"optimality_gap": draft.optimum.gap, "calibration_factor": draft.factor}
    dose = with_extras(replace(dose, warnings=(*dose.warnings, *(one.text for one in yielded))), delivery)
    dose = replace(
        dose,
        warnings=(*dose.warnings, *overfitting_warnings(dose)),
        _facts=dose._facts | facts | {"limit_costs": costs, "yields": yielded},
        _tables=dose._tables | ({"trace": trace_table(draft.optimum.trace)} if job.spec.trace else {}),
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
