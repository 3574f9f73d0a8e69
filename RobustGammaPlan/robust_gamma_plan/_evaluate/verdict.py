"""The one verdict on a dose: what was asked of it, and what nobody should have to ask."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Triple, triple
from .._spec.goals import Goal
from .dose_field import DoseField
from .evaluation import Evaluation, GoalResult, TargetResult, holds_at
from .job import Job
from .lesions import LesionResult
from .prescription import Prescription

COLD_SPOT = 0.8  # of a target's prescription
HOT_SPOT = 1.15  # of the highest prescription, outside the targets
RIM_MM = 5.0  # of a target, where its dose may still be that of a higher one beside it


@dataclass(frozen=True)
class Usual:
    """The most that a kind of treatment should give, as multiples of a target's prescription."""

    mean: float
    maximum: float
    rim_mm: float  # so far outside a target, its high dose is still falling


RADIOSURGERY = Usual(mean=2.2, maximum=1 / 0.3, rim_mm=3)  # prescribed to the 30 % isodose or a higher one
EVEN_DOSE = Usual(mean=1.15, maximum=1.3, rim_mm=0)


def usual_dose(job: Job) -> Usual:
    if job.prescription.style == "conventional":
        return EVEN_DOSE
    # A user's own bounds on the isodose say what is usual to them.
    hotter = max(100 / (job.spec.gamma_knife.isodose_percent or (100,))[0] / RADIOSURGERY.maximum, 1)
    margin_mm = max((max(job.margin_mm(one), job.usual_margin_mm(one)) for one in job.targets), default=0)
    return Usual(hotter * RADIOSURGERY.mean, hotter * RADIOSURGERY.maximum, RADIOSURGERY.rim_mm + margin_mm)


@dataclass(frozen=True)
class Finding:
    text: str
    place_mm: Triple | None = None  # the spot that decides it


def chance(share: float) -> str:
    """Rounding must not promise certainty."""
    return f"{100 * share:.1f} %" if share < 0.995 else "> 99 %"


def findings(
    found: Evaluation,
    asked: Prescription,
    field: DoseField,
    usual: Usual,
    in_tissue: Callable[[Floats], Bools] | None = None,
) -> list[Finding]:
    """All that speaks against a dose. It passes if there is nothing."""
    goals = zip((*asked.limits, *asked.goals), found.goals, strict=True)
    pieces: dict[str, TargetResult | LesionResult] = {one.lesion: one for one in found.lesions}
    return [
        *(
            one
            for name, own in {**found.targets, **pieces}.items()
            for one in _of_coverage(name, own, found, asked)
        ),
        *(one for goal, result in goals for one in _of_goal(goal, result, found, asked.confidence)),
        *(one for name in found.targets for one in _of_target_dose(name, found, asked, usual)),
        *_of_default_goals(found, asked),
        *_of_hot_spots(field, asked, usual, in_tissue),
        *_of_unknowns(found),
    ]


def deciding_place(goal: Goal, found: Evaluation) -> Triple | None:
    return triple(found.dose_for(goal).extreme(1 if goal.at_most else -1)[1]) if goal.is_on_dose else None


def _of_coverage(
    name: str, target: TargetResult | LesionResult, found: Evaluation, asked: Prescription
) -> Iterator[Finding]:
    if target.met:
        return
    goal = f"{100 * asked.coverage:g} % of {name} gets {target.covered_gy:g} Gy"
    if target.coverage_probability is None:
        text = f"How often {goal} is unknown, since errors carry it beyond the dose grid."
    else:
        share = chance(target.coverage_probability)
        text = f"{goal} in {share} of treatments, not {100 * asked.confidence:g} %."
    yield Finding(text, triple(found.doses[name].extreme(-1)[1]))


def _of_goal(goal: Goal, result: GoalResult, found: Evaluation, confidence: float) -> Iterator[Finding]:
    named = f"The {'limit' if result.is_limit else 'goal'} {goal.text!r}"
    if result.nominal is None and not goal.is_on_dose:
        text = f"{named} cannot be called met, since {_why_unknown(goal)}."
    elif result.nominal is None and not result.met:
        text = f"{named} cannot be called met, since {goal.structure} reaches beyond the dose grid."
    elif not result.met and (goal.confidence is None or result.pass_probability_interval is None):
        text = f"{named} is not met: {f'{result.nominal:.2f} {result.unit}'.strip()}."
    elif result.pass_probability_interval is None:
        return
    elif result.pass_probability is None:
        text = f"{named} has an unknown chance, since errors carry {goal.structure} beyond the dose grid."
    elif not result.met:
        text = f"{named} is not met: it holds in {chance(result.pass_probability)} of treatments."
    elif not (goal.confidence or goal.is_as_planned) and not holds_at(confidence, result.pass_probability):
        text = f"{named} holds as planned, but in only {chance(result.pass_probability)} of treatments."
    else:
        return
    yield Finding(text, deciding_place(goal, found))


def _why_unknown(goal: Goal) -> str:
    if goal.metric.is_of_delivery:
        return f"this dose does not tell its {'beam-on time' if goal.metric.kind == 'time' else 'MU'}"
    return f"the isodoses of {goal.structure} are empty, or reach beyond the dose grid"


def _of_default_goals(found: Evaluation, asked: Prescription) -> Iterator[Finding]:
    for goal, result in zip(asked.default_goals, found.default_goals, strict=True):
        if not result.met:
            value = "unknown" if result.nominal is None else f"{result.nominal:.2f} {result.unit}".strip()
            text = f"The default goal {goal.text!r} is not met: {value}."
            yield Finding(text, deciding_place(goal, found))


def _of_target_dose(name: str, found: Evaluation, asked: Prescription, usual: Usual) -> Iterator[Finding]:
    dose, figures = found.doses[name], found.structures[name]
    dose_gy, covered_gy = asked.prescriptions_gy[name], asked.covered_gy[name]
    if figures.min_gy is not None and figures.min_gy < COLD_SPOT * covered_gy:
        meant = "prescribed" if covered_gy == dose_gy else "that should cover it"
        text = f"{name} has a cold spot: {figures.min_gy:.1f} Gy of the {covered_gy:g} Gy {meant}."
        yield Finding(text, triple(dose.extreme(-1)[1]))
    higher = [asked.by_name[other] for other, gy in asked.doses_gy.items() if gy > covered_gy]
    step = len(dose.doses) // 20_000 + 1
    points, doses = dose.points_mm[::step], dose.doses[::step]
    gaps_mm = np.min(
        [np.full(len(points), np.inf), *(one.distance_mm(points, RIM_MM) for one in higher)], axis=0
    )
    is_clear = gaps_mm >= RIM_MM
    if not is_clear.any():
        return
    hottest = np.flatnonzero(is_clear)[doses[is_clear].argmax()]
    mean_gy, place = float(doses[is_clear].mean()), triple(points[hottest])
    # Beside a higher target the maximum is that one's, falling off.
    highest_gy = dose.extreme(1)[0] if is_clear.all() else 0
    where = "" if is_clear.all() else " away from the higher targets"
    if mean_gy > usual.mean * dose_gy:
        yield Finding(f"{name} is far above its {dose_gy:g} Gy: a mean of {mean_gy:.1f} Gy{where}.", place)
    elif highest_gy > usual.maximum * dose_gy:
        yield Finding(f"{name} is far above its {dose_gy:g} Gy: up to {highest_gy:.1f} Gy.", place)


def _of_hot_spots(
    field: DoseField, asked: Prescription, usual: Usual, in_tissue: Callable[[Floats], Bools] | None
) -> Iterator[Finding]:
    if not asked.targets:
        return
    highest_gy = max(asked.prescriptions_gy.values())
    points = np.concatenate(
        [p.grid.to_mm(np.argwhere(p.values > HOT_SPOT * highest_gy)) for p in field.patches]
    )
    for target in asked.target_structures:
        points = points[~target.contains(points)]
        points = points[target.distance_mm(points, usual.rim_mm + 0.01) > usual.rim_mm]
    points = points[in_tissue(points)] if in_tissue else points
    if len(points) and (doses := field.at(points)).max() > HOT_SPOT * highest_gy:
        text = (
            f"There is a hot spot of {doses.max():.1f} Gy in normal tissue, for {highest_gy:g} Gy prescribed."
        )
        yield Finding(text, triple(points[doses.argmax()]))


def _of_unknowns(found: Evaluation) -> Iterator[Finding]:
    for name, target in found.targets.items():
        volumes = {
            "conformity": target.prescription_volume_cc,
            "gradient index": target.half_prescription_volume_cc,
            "V12Gy": target.v12gy_cc,
        }
        if unknown := _listed([label for label, volume_cc in volumes.items() if volume_cc is None]):
            yield Finding(f"The dose grid cuts an isodose of {name}, which leaves its {unknown} unknown.")
    if names := _listed([name for name, own in found.structures.items() if None in vars(own).values()]):
        yield Finding(
            f"Some of {names} lies outside the dose grid. Doses that depend on that part are unknown, and "
            "DVHs show only the least that it gets."
        )


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
