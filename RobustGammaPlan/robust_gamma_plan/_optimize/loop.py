"""The one outer loop: solve, ask the evaluator, adjust each goal's constraint, and solve again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Generic, TypeVar

from .._arrays import Floats
from .._compute import map_each
from .._evaluate.job import Job, Progress
from .._spec.goals import COVERAGE_RANK, LAST_RANK, LIMIT_RANK, Goal, Metric
from .._spec.plan_spec import Target
from .calibration import Calibrator, last_touch, met_after_touch
from .conflicts import Conflict, conflicts
from .constraint import Constraint
from .optimiser import Optimiser, Stage
from .own_objectives import OwnObjectives, raises_dose
from .robustness import VOXELWISE
from .terms import Term

D = TypeVar("D")
PATIENT_ROUNDS, MOST_FINAL_ROUNDS = 3, 7
QUICK = 0.2  # the share of the evaluator's usual points that the loop needs


@dataclass(frozen=True, eq=False)
class Optimum(Generic[D]):
    delivery: D
    gap: float | None
    binding: list[Goal]  # the goals near enough to their bounds to matter to the last touch
    conflicts: list[Conflict]


def coverage_goals(job: Job, targets: Sequence[Target]) -> list[Goal]:
    asked = job.prescription
    confidence, edge = (
        None if job.spec.robustness == "none" else asked.confidence,
        Metric("D", 100 * asked.coverage),
    )
    return [
        Goal(
            f"{name}: D{edge.at:g}% >= {gy:g} Gy",
            name,
            edge,
            False,
            gy,
            confidence,
            COVERAGE_RANK,
            True,
            True,
        )
        for name, gy in map(astuple, targets)
    ]


def ranked_goals(job: Job) -> list[Goal]:
    """All that is asked, the most important first. A prescription is a goal like any other."""
    asked, robustness = job.prescription, job.spec.robustness
    coverage = coverage_goals(job, asked.targets)
    goals = list(asked.goals)
    if robustness in VOXELWISE:  # these measures are about organs as much as targets
        goals = [
            g if g.confidence else replace(g, confidence=asked.confidence, follows_plan=True) for g in goals
        ]
    limits = sorted(asked.limits, key=lambda limit: not limit.at_most)  # too little is safer than too much
    every = dict.fromkeys((*limits, *coverage, *goals, *asked.default_goals))
    return sorted((goal for goal in every if not _asks_nothing(goal, job)), key=lambda goal: goal.precedence)


def ranked_limits(job: Job) -> list[Goal]:
    return [goal for goal in ranked_goals(job) if goal in job.prescription.limits]


def _asks_nothing(goal: Goal, job: Job) -> bool:
    """Whether no dose can change it, as when the volume that it allows is all of the structure."""
    metric, volume_cc = goal.as_dose_bound().metric, job.prescription.by_name[goal.structure].volume_cc
    whole = 100 if metric.volume_unit == "%" else volume_cc
    return goal.metric.kind == "V" and (metric.at >= whole if goal.at_most else not 0 < metric.at <= whole)


def _constrained_goals(job: Job, in_program: Callable[[Goal], bool]) -> list[Goal]:
    """Without the automatic aims, a prescription is a constraint only if nothing else asks for dose."""
    goals = ranked_goals(job)
    if job.spec.automatic:
        return goals
    is_raised = raises_dose(job) or any(not goal.at_most for goal in job.prescription.goals)
    return [
        goal for goal in goals if goal.is_eqd2 or not (in_program(goal) or (goal.is_coverage and is_raised))
    ]


def optimise(
    job: Job, optimiser: Optimiser[D], in_program: Callable[[Goal], bool], progress: Progress
) -> Optimum[D]:
    """`in_program` tells the goals that the modality's own program has a term for."""
    goals = _constrained_goals(job, in_program)
    constraints = [_constraint(goal, job, optimiser) for goal in goals]
    objectives = OwnObjectives(job, optimiser, has_goals=bool(constraints))

    def doses_of(some: Sequence[Constraint]) -> Iterator[tuple[Constraint, Floats]]:
        return zip(some, optimiser.doses([one.region for one in some]) if some else [], strict=True)

    for constraint, doses in doses_of(constraints):
        constraint.begin(doses)

    def terms() -> list[Term]:
        return [*optimiser.costs(), *objectives.terms(), *(constraint.term() for constraint in constraints)]

    urgent: float = LAST_RANK
    finals: list[tuple[list[bool], Optimum[D]]] = []
    calibrator, true_gy = Calibrator(job, QUICK), dict[Goal, float]()
    for stage, share in optimiser.rounds(terms):
        progress("Calibrating" if stage is Stage.DELIVERABLE else "Optimising", share)
        touched = [one for one in constraints if optimiser.has_changed(one.region)]
        map_each(lambda one: one.look_closer(optimiser.dose_at), touched)
        known_gy = {
            one.goal: true_gy[one.goal] for one in constraints if one.goal in true_gy and one not in touched
        }
        known_gy |= {} if stage is Stage.SEARCH else _evaluated(job, optimiser, calibrator, touched)
        true_gy = {goal: known_gy[goal] for goal in goals if goal in known_gy}
        found = list(doses_of(touched))
        for constraint, doses in found:
            constraint.observe(doses, true_gy.get(constraint.goal))
            constraint.is_content = constraint.is_settled
        if stage is Stage.DELIVERABLE:
            met = met_after_touch(true_gy, last_touch(true_gy, raises_dose(job)))
            missed = [one for one in constraints if not met.get(one.goal, one.seems_met)]
            optimiser.tensions = {one.kind: one.tension for one in constraints if one not in missed}
            optimum = Optimum(optimiser.delivery(), optimiser.gap, list(true_gy), [])
            finals.append(([constraint not in missed for constraint in constraints], optimum))
            for one in constraints:
                one.is_content = one.is_settled and (one.is_yielding or one not in missed)
            if all(one.is_content for one in constraints) or len(finals) == MOST_FINAL_ROUNDS:
                break
            if len(finals) >= PATIENT_ROUNDS:  # a goal that is still short then has the way cleared for it
                short = [one.goal.precedence for one in missed if not one.is_yielding]
                urgent = min(short, default=LAST_RANK)
        for constraint, doses in found:
            constraint.adjust(doses, gives_way=constraint.goal.precedence > urgent)
        if stage is Stage.SEARCH:  # after that the goals need a cost that holds still
            objectives.hold_back()
    job.warnings.extend(objectives.warnings())
    # The last, unless an earlier one met a more important goal.
    best = max(reversed(finals), key=lambda final: final[0])[1]
    return replace(best, conflicts=conflicts(constraints, optimiser))


def _constraint(goal: Goal, job: Job, optimiser: Optimiser[D]) -> Constraint:
    structure = job.prescription.by_name[goal.structure]
    if goal.is_coverage:
        region = optimiser.coverage_region(structure)
    else:
        region = optimiser.region(structure, goal.confidence is not None, goal)
    return Constraint(goal, region, optimiser)


def _evaluated(
    job: Job, optimiser: Optimiser[D], calibrator: Calibrator, constraints: Sequence[Constraint]
) -> dict[Goal, float]:
    """Without the automatic aims, only hard limits are calibrated."""
    asked = [
        one for one in constraints if one.is_in_play and (job.spec.automatic or one.goal.rank == LIMIT_RANK)
    ]
    if not asked:
        return {}
    field = optimiser.field([job.prescription.by_name[constraint.goal.structure] for constraint in asked])
    readings = calibrator.readings(
        field, [one.goal for one in asked], {one.goal: one.likely_mm for one in asked}
    )
    for constraint in asked:
        constraint.add_points(readings[constraint.goal].worst_mm)
    return {goal: reading.assured_gy for goal, reading in readings.items()}
