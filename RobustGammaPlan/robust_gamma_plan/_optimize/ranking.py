"""All that is asked of a plan, as goals in order of rank."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from .._evaluate.job import Job
from .._spec.goals import COVERAGE_RANK, LIMIT_RANK, Goal, Metric
from .._spec.plan_spec import Target
from .own_objectives import raises_dose
from .risk_model import VOXELWISE


def coverage_goals(job: Job, targets: Sequence[Target]) -> list[Goal]:
    asked = job.prescription
    edge = Metric("D", 100 * asked.coverage)
    return [
        Goal(
            f"{target.name}: D{edge.at:g}% >= {asked.covered_gy[target.name]:g} Gy",
            target.name,
            edge,
            at_most=False,
            bound=asked.covered_gy[target.name],
            confidence=None if job.spec.robustness == "none" else asked.confidence,
            rank=COVERAGE_RANK,
            is_coverage=True,
            follows_plan=True,
        )
        for target in targets
    ]


def ranked_goals(job: Job) -> list[Goal]:
    """The most important first. A prescription is a goal like any other."""
    asked = job.prescription
    given = [one for goal in (*asked.limits, *asked.goals) for one in _as_constraints(goal, job)]
    every = {*given, *coverage_goals(job, asked.targets), *asked.default_goals}
    return sorted((goal for goal in every if not _asks_nothing(goal, job)), key=lambda goal: goal.order)


def constrained_goals(job: Job, in_program: Callable[[Goal], bool]) -> list[Goal]:
    """Without the automatic aims, a prescription is a constraint only if nothing else asks for dose.

    `in_program` tells the goals that the modality's own program has a term for.
    """
    goals = ranked_goals(job)
    if job.spec.automatic:
        return goals
    is_raised = raises_dose(job) or any(not one.at_most and one.is_on_dose for one in job.prescription.goals)
    return [
        goal for goal in goals if goal.is_eqd2 or not (in_program(goal) or (goal.is_coverage and is_raised))
    ]


def _as_constraints(goal: Goal, job: Job) -> list[Goal]:
    """In a robust plan, a goal or a limit that says nothing else is planned at the plan's confidence.

    A goal is also planned as it stands, so that it holds as planned where it cannot hold that often.
    """
    spec, is_limit = job.spec, goal.rank == LIMIT_RANK
    if goal.confidence or goal.is_as_planned or spec.robustness == "none" or not goal.is_on_dose:
        return [goal]
    # The voxel-wise measures are about organs as much as targets, also in a paper's program.
    is_voxelwise = spec.robustness in VOXELWISE and not is_limit
    robust = replace(goal, confidence=job.prescription.confidence, follows_plan=is_voxelwise, is_implied=True)
    if not spec.automatic:
        return [robust if is_voxelwise else goal]
    return [robust] if is_limit else [goal, robust]


def _asks_nothing(goal: Goal, job: Job) -> bool:
    """Whether no dose can change it, as when the volume that it allows is all of the structure."""
    if goal.metric.kind != "V":
        return False
    metric, volume_cc = goal.as_dose_bound().metric, job.prescription.by_name[goal.structure].volume_cc
    whole = 100 if metric.volume_unit == "%" else volume_cc
    return not 0 <= metric.at < whole if goal.at_most else not 0 < metric.at <= whole
