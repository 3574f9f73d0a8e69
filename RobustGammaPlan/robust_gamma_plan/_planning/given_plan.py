"""A Gamma Knife plan from elsewhere: recomputed and judged, or the start of a new one."""

from dataclasses import replace

from .._anatomy.case import Case
from .._anatomy.source import Source
from .._compute import single_threaded_blas
from .._errors import InputError
from .._evaluate.job import Job, Progress, part_of
from .._modalities.delivery import for_each_fraction
from .._modalities.gamma_knife.delivery import GammaKnifeDelivery
from .._modalities.gamma_knife.given_shots import GivenShots, aimed, caveats
from .._modalities.gamma_knife.modality import GammaKnife
from .._modalities.modality import Caveats
from .._modalities.registry import modality_of
from .._records import Cell, Table
from .._spec.plan_spec import PlanSpec
from .analysis import analysed
from .assessment import assess
from .audit import with_margins
from .pipeline import replanned, with_extras
from .preparation import prepare
from .result import DoseResult, PlanResult

NO_SECTORS = "holds positions and times but no sectors"
COMPARED = (
    "coverage",
    "coverage_probability",
    "paddick",
    "gradient_index",
    "normal_v12gy_cc",
    "near_minimum_gy",
)


def audited_shots(case: Case, spec: PlanSpec, given: GivenShots, progress: Progress | None) -> PlanResult:
    if not given.has_sectors:
        raise InputError(
            f"The RTPLAN ({_line(given)}) {NO_SECTORS}, so its dose cannot be recomputed; audit its "
            "RTDOSE, or type its shots into a sheet."
        )
    with single_threaded_blas():
        job, delivery = _aimed(case, spec, given)
        warnings, doubts = caveats(job, given, delivery)
        modality = modality_of(spec)
        own = modality.caveats(job, delivery)
        every = Caveats([*doubts, *own.doubts], [*warnings, *own.warnings])
        field = modality.field(job, delivery)
        delivered = for_each_fraction(delivery.facts(), spec.fractions)
        dose = assess(job, field, *modality.mapping(job, field), part_of(progress, 0.3, 1), every, delivered)
        return PlanResult(**vars(analysed(with_margins(with_extras(dose, delivery)))), _delivery=delivery)


def replanned_shots(case: Case, spec: PlanSpec, given: GivenShots, progress: Progress | None) -> PlanResult:
    """Beside the given plan, if its dose can be known. Each has its own dose rate, or else the other's."""
    then, now = given.dose_rate_gy_per_min, spec.gamma_knife.dose_rate_gy_per_min
    spec = _at_rate(spec, now or then)
    if given.has_sectors:
        before = audited_shots(case, _at_rate(spec, then or now), given, part_of(progress, 0, 0.2))
        return beside(
            replanned(before._job.case, spec, before._delivery, part_of(progress, 0.2, 1), before._job),
            before,
        )
    job, delivery = _aimed(case, spec, given)
    warning = f"The RTPLAN ({_line(given)}) {NO_SECTORS}, so only its isocentres serve as a start."
    return replanned(
        replace(job.case, _source=job.case._source.warned(warning)), spec, delivery, progress, job
    )


def _at_rate(spec: PlanSpec, gy_per_min: float | None) -> PlanSpec:
    return replace(spec, gamma_knife=replace(spec.gamma_knife, dose_rate_gy_per_min=gy_per_min))


def with_listed_shots(result: DoseResult, given: GivenShots) -> DoseResult:
    """An audited dose, with the shots that are said to give it."""
    result._job.case._source.joined(Source(frame_uid=given.frame_uid), "the contours", "the RTPLAN")
    if given.has_sectors:
        raise InputError("Both a dose and a sheet of shots are given; audit one at a time.")
    rows = [
        (n, *(shot.position_mm or ()), round(shot.minutes or 0, 5)) for n, shot in enumerate(given.shots, 1)
    ]
    facts = {
        "shots": len(rows),
        "isocentres": len({shot.position_mm for shot in given.shots}),
        "beam_on_min": sum(shot.minutes or 0 for shot in given.shots),
    }
    return replace(
        result,
        warnings=(
            *result.warnings,
            f"The RTPLAN {NO_SECTORS}, so the dose is not recomputed, and has no BED.",
        ),
        _tables=result._tables | {"shots": Table(("shot", "l_mm", "p_mm", "s_mm", "minutes"), rows)},
        _facts=result._facts | facts,
    )


def beside(result: PlanResult, before: PlanResult) -> PlanResult:
    """With a table of both plans' figures."""
    old, new = _figures(before), _figures(result)
    rows = [(*key, old[key], new[key]) for key in new if key in old]
    table = Table(("subject", "figure", "given_plan", "new_plan"), rows)
    told = [f"Of the given plan: {text}" for text in before.warnings if "dose rate" in text]
    return replace(result, warnings=(*result.warnings, *told), _tables=result._tables | {"comparison": table})


def _figures(result: PlanResult) -> dict[tuple[str, str], Cell]:
    summary = result.summary
    found = {(one["lesion"], key): one[key] for one in summary["lesions"] for key in COMPARED}
    found |= {
        (one["goal"], key): one[key] for one in summary["goals"] for key in ("nominal", "pass_probability")
    }
    keys = "all_lesions_probability", "dose_rate_gy_per_min", "beam_on_min", "shots"
    found |= {("Plan", key): summary[key] for key in keys}
    return {key: "" if value is None else round(value, 3) for key, value in found.items()}


def _aimed(case: Case, spec: PlanSpec, given: GivenShots) -> tuple[Job, GammaKnifeDelivery]:
    if not isinstance(modality := modality_of(spec), GammaKnife):
        raise InputError(f"Shots are those of a Gamma Knife, not of {spec.modality}; choose that modality.")
    theirs = Source(frame_uid=given.frame_uid, checksums={"shots": given.checksum}, warnings=given.warnings)
    job = prepare(
        replace(case, _source=case._source.joined(theirs, "the contours", "the RTPLAN")), spec, is_audit=True
    )
    return job, aimed(job, modality.engine(spec), given)


def _line(given: GivenShots) -> str:
    return f"{len(given.shots)} shots, {sum(shot.minutes or 0 for shot in given.shots):.1f} min"
