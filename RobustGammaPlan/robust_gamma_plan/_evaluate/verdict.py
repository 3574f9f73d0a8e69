"""The one verdict on a dose: what was asked of it, and what nobody should have to ask."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._anatomy.algebra import with_margin
from .._arrays import Bools, Floats, Triple, triple
from .._spec.goals import MAXIMUM, MEAN, MINIMUM, Goal, Metric
from .dose_field import DoseField
from .evaluation import DefaultGoalResult, Evaluation, GoalResult, TargetResult, holds_at
from .job import Job
from .lesions import LesionResult
from .prescription import Prescription

NEAR_MAXIMUM = Metric("D", 2)
COLD_SPOT = 0.8  # of a target's prescription
HOT_SPOT = 1.15  # of the highest prescription, outside the targets
# A stereotactic dose has fallen to half this far outside a target, plus this share of its radius.
# That is beyond what RTOG 0813 calls a minor deviation, for targets of any size.
FALL_OFF_MM, FALL_OFF_SHARE = 5.0, 0.6
SAME_GY = 0.05  # two doses this close print as one
RIM_MM = 5.0  # of a target, where its dose may still be that of a higher one beside it


@dataclass(frozen=True)
class Usual:
    """The most that a kind of treatment should give, as multiples of a target's prescription."""

    mean: float
    maximum: float
    rim_mm: float  # so far outside a target, its high dose is still falling
    margin_mm: float = 0  # by which a plan that is robust to its errors exceeds a target


RADIOSURGERY = Usual(mean=2.2, maximum=1 / 0.3, rim_mm=3)  # prescribed to the 30 % isodose or a higher one
EVEN_DOSE = Usual(mean=1.15, maximum=1.3, rim_mm=0)


def usual_dose(job: Job) -> Usual:
    if job.prescription.style == "conventional":
        return EVEN_DOSE
    # A user's own bounds on the isodose say what is usual to them.
    hotter = max(100 / (job.spec.gamma_knife.isodose_percent or (100,))[0] / RADIOSURGERY.maximum, 1)
    margin_mm = max((max(job.margin_mm(one), job.usual_margin_mm(one)) for one in job.targets), default=0)
    rim_mm = RADIOSURGERY.rim_mm + margin_mm
    return Usual(hotter * RADIOSURGERY.mean, hotter * RADIOSURGERY.maximum, rim_mm, margin_mm)


@dataclass(frozen=True)
class Finding:
    text: str
    place_mm: Triple | None = None  # the spot that decides it
    goal: str | None = None  # the text of the goal that it speaks against
    target: str | None = None  # or the target or lesion whose coverage it speaks against
    remark: str = ""  # what it adds to that goal's own figures


def beside_bound(value: float, bound: float | None, *, is_met: bool, decimals: int = 2) -> str:
    """With as many more decimals as keep it on its own side of the bound. Only what is met may equal that."""
    if bound is not None:
        sides = {np.sign(round(value - bound, 10)), *([0] if is_met else [])}
        while decimals < 10 and np.sign(round(round(value, decimals) - bound, 10)) not in sides:
            decimals += 1
    return f"{value:.{decimals}f}"


def chance(share: float, confidence: float | None = None) -> str:
    """Rounding must promise neither certainty, nor a confidence that is not reached."""
    if share >= 0.995:
        return "> 99 %"
    if confidence is None:
        return f"{100 * share:.1f} %"
    return f"{beside_bound(100 * share, 100 * confidence, is_met=holds_at(confidence, share), decimals=1)} %"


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
        *_of_fall_off(found, asked, usual),
        *_of_default_goals(found, asked),
        *_of_hot_spots(field, found, asked, usual, in_tissue),
        *_of_unknowns(found, asked),
    ]


def deciding_place(goal: Goal, found: Evaluation) -> Triple | None:
    if not goal.is_on_dose:
        return None
    is_hottest = goal.metric == MAXIMUM or (goal.at_most and goal.metric != MINIMUM)
    return triple(found.dose_for(goal).extreme(1 if is_hottest else -1)[1])


def _of_coverage(
    name: str, target: TargetResult | LesionResult, found: Evaluation, asked: Prescription
) -> Iterator[Finding]:
    if target.met:
        return
    goal = f"{100 * asked.coverage:g} % of {name} gets {target.covered_gy:g} Gy"
    if target.coverage_probability is None:
        text = f"How often {goal} is unknown, since errors carry it beyond the dose grid."
        remark = "Errors carry it beyond the dose grid."
    else:
        share = chance(target.coverage_probability, asked.confidence)
        text = f"{goal} in {share} of treatments, not {100 * asked.confidence:g} %."
        remark = _too_seldom(asked.confidence) if (target.coverage or 0) >= asked.coverage else ""
    yield Finding(text, triple(found.doses[name].extreme(-1)[1]), target=name, remark=remark)


def _of_goal(goal: Goal, result: GoalResult, found: Evaluation, confidence: float) -> Iterator[Finding]:
    named, remark = f"The {'limit' if result.is_limit else 'goal'} {goal.text!r}", ""
    if result.nominal is None and not result.met:
        text = f"{named} cannot be called met, since {_why_unknown(goal)}."
        remark = f"It cannot be called met, since {_why_unknown(goal)}."
    elif not result.met and (goal.confidence is None or result.pass_probability_interval is None):
        text = f"{named} is not met: {_missed_value(goal, result)}."
    elif result.pass_probability_interval is None:
        return
    elif result.pass_probability is None:
        text = f"{named} has an unknown chance, since errors carry {goal.structure} beyond the dose grid."
        remark = f"Errors carry {goal.structure} beyond the dose grid."
    elif not result.met:
        share = chance(result.pass_probability, goal.confidence)
        text = f"{named} is not met: it holds in {share} of treatments."
    elif not (goal.confidence or goal.is_as_planned) and not holds_at(confidence, result.pass_probability):
        share = chance(result.pass_probability, confidence)
        text = f"{named} holds as planned, but in only {share} of treatments."
        remark = _too_seldom(confidence)
    else:
        return
    yield Finding(text, deciding_place(goal, found), goal.text, remark=remark)


def _too_seldom(confidence: float) -> str:
    return f"It holds as planned, but not in {100 * confidence:g} % of treatments."


def _missed_value(goal: Goal, result: GoalResult | DefaultGoalResult) -> str:
    if result.nominal is None:
        return "unknown"
    return f"{beside_bound(result.nominal, goal.as_stated(goal.bound), is_met=False)} {result.unit}".strip()


def _why_unknown(goal: Goal) -> str:
    if goal.is_on_dose:
        return f"{goal.structure} reaches beyond the dose grid"
    if goal.metric.is_of_delivery:
        return f"this dose does not tell its {'beam-on time' if goal.metric.kind == 'time' else 'MU'}"
    return f"the isodoses of {goal.structure} are empty, or reach beyond the dose grid"


def _of_default_goals(found: Evaluation, asked: Prescription) -> Iterator[Finding]:
    for goal, result in zip(asked.default_goals, found.default_goals, strict=True):
        if not result.met:
            text = f"The default goal {goal.text!r} is not met: {_missed_value(goal, result)}."
            yield Finding(text, deciding_place(goal, found), goal.text)


def _with_its_goal(
    finding: Finding, dose_gy: float, goals: Sequence[Goal], found: Evaluation, in_short: str
) -> Finding:
    """Tied to the one of these goals that is most nearly about the same dose, so that it is said once."""
    results: list[GoalResult | DefaultGoalResult] = [*found.goals, *found.default_goals]
    metrics = {goal.text: goal.metric for goal in goals if not (goal.is_eqd2 or goal.normalised_gy)}
    gaps = [
        (one.met, abs(one.nominal - dose_gy), one.goal)
        for one in results
        if one.goal in metrics and one.nominal is not None
    ]
    if not gaps:
        return finding
    _, gap_gy, goal = min(gaps)
    in_full = f"Elsewhere, {finding.text}" if metrics[goal] == MINIMUM else finding.text
    return replace(finding, goal=goal, remark=in_short if gap_gy < SAME_GY else in_full)


def _goals_in(name: str, asked: Prescription) -> list[Goal]:
    """Those on a target, on its lesions, and on the parts of either that default goals are about."""
    names = {name, *(lesion.structure.name for lesion in asked.lesions if lesion.target.name == name)}
    names |= {part.name for part in asked.derived if part.name.rpartition(", ")[0] in names}
    return [goal for goal in (*asked.limits, *asked.goals, *asked.default_goals) if goal.structure in names]


def _of_target_dose(name: str, found: Evaluation, asked: Prescription, usual: Usual) -> Iterator[Finding]:
    dose, figures = found.doses[name], found.structures[name]
    dose_gy, covered_gy = asked.prescriptions_gy[name], asked.covered_gy[name]
    goals = _goals_in(name, asked)
    if (
        asked.prescribe != "maximum"
        and figures.min_gy is not None
        and figures.min_gy < COLD_SPOT * covered_gy
    ):
        meant = "prescribed" if covered_gy == dose_gy else "that should cover it"
        text = f"{name} has a cold spot: {figures.min_gy:.1f} Gy of the {covered_gy:g} Gy {meant}."
        floors = [goal for goal in goals if goal.metric == MINIMUM and not goal.at_most]
        cold = Finding(text, triple(dose.extreme(-1)[1]))
        yield _with_its_goal(cold, figures.min_gy, floors, found, "That is a cold spot.")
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
        high_gy, figure = mean_gy, f"a mean of {mean_gy:.1f} Gy{where}"
    elif highest_gy > usual.maximum * dose_gy:
        high_gy, figure = highest_gy, f"up to {highest_gy:.1f} Gy"
    else:
        return
    ceilings = [goal for goal in goals if goal.at_most and goal.metric in (MEAN, MAXIMUM, NEAR_MAXIMUM)]
    high = Finding(f"{name} is far above its {dose_gy:g} Gy: {figure}.", place)
    yield _with_its_goal(high, high_gy, ceilings, found, f"That is far above its {dose_gy:g} Gy.")


def _of_fall_off(found: Evaluation, asked: Prescription, usual: Usual) -> Iterator[Finding]:
    """A user's own goal on the fall-off takes its place. Merged isodoses are no single target's."""
    bounded = {goal.structure for goal in (*asked.limits, *asked.goals) if goal.metric.kind in ("GI", "R50")}
    for name, target in found.targets.items() if asked.style == "stereotactic" else ():
        structure, half_cc = asked.by_name[name], target.half_prescription_volume_cc
        if half_cc is None or name in bounded or found.merged[name]:
            continue
        radius_mm = float(np.cbrt(750 * structure.volume_cc / np.pi))
        reach_mm = usual.margin_mm + FALL_OFF_MM + FALL_OFF_SHARE * (radius_mm + usual.margin_mm)
        # No shape grows less than a ball, so most targets need not be grown.
        if half_cc <= structure.volume_cc * (1 + reach_mm / radius_mm) ** 3:
            continue
        if half_cc > with_margin(structure, np.full((2, 3), reach_mm), grows=True).volume_cc:
            yield Finding(
                f"The dose falls off too slowly around {name} for a stereotactic plan: its R50 is "
                f"{half_cc / structure.volume_cc:.1f}."
            )


def _of_hot_spots(
    field: DoseField,
    found: Evaluation,
    asked: Prescription,
    usual: Usual,
    in_tissue: Callable[[Floats], Bools] | None,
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
        in_targets = [goal for target in asked.given_targets for goal in _goals_in(target.name, asked)]
        ceilings = [goal for goal in asked.default_goals if goal.metric == MAXIMUM and goal not in in_targets]
        hot = Finding(text, triple(points[doses.argmax()]))
        yield _with_its_goal(hot, float(doses.max()), ceilings, found, "That is a hot spot in normal tissue.")


def _of_unknowns(found: Evaluation, asked: Prescription) -> Iterator[Finding]:
    for name, target in found.targets.items():
        volumes = {"conformity": target.prescription_volume_cc}
        if asked.style == "stereotactic":
            volumes |= {"gradient index": target.half_prescription_volume_cc, "V12Gy": target.v12gy_cc}
        if unknown := _listed([label for label, volume_cc in volumes.items() if volume_cc is None]):
            yield Finding(f"The dose grid cuts an isodose of {name}, which leaves its {unknown} unknown.")
    if names := _listed([name for name, own in found.structures.items() if None in vars(own).values()]):
        yield Finding(
            f"Some of {names} lies outside the dose grid. Doses that depend on that part are unknown, and "
            "DVHs show only the least that it gets."
        )


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
