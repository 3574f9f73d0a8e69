"""The default goals on conformity and time, which keep a plan from becoming absurd."""

import numpy as np

from ..._evaluate.job import Job
from ..._spec.goals import DEFAULT_RANK, WHOLE_PLAN, Goal, Metric
from ..._spec.plan_spec import DefaultGoals
from . import defaults
from .lesion import site_groups

SMALLEST_RADIUS_MM = 2.5  # of a prescription isodose


def plan_goals(job: Job, percents: DefaultGoals, dose_rate_gy_per_min: float) -> list[Goal]:
    asked, spec, goals = job.prescription, job.spec, []
    if percents.time_percent:
        one_percent_min = sum(asked.doses_gy.values()) / dose_rate_gy_per_min / spec.fractions / 100
        minutes = percents.time_percent * one_percent_min
        if spec.default_goals.time_percent is None:
            minutes = min(minutes, max(defaults.SESSION_MIN, defaults.LEAST_TIME_PERCENT * one_percent_min))
        minutes = max(round(minutes), 1)
        text = f"{WHOLE_PLAN}: time <= {minutes} min"
        goals.append(Goal(text, WHOLE_PLAN, Metric("time"), True, minutes, rank=DEFAULT_RANK))
    # Only a goal of a lower rank can strain the conformity. With few shots or fixed isocentres, and beside
    # another target, a low index is no goal's doing.
    is_needed = any(goal.rank > DEFAULT_RANK for goal in asked.goals) and asked.prescribe == "coverage"
    is_needed = is_needed and not (spec.gamma_knife.max_shots or spec.gamma_knife.isocentres_mm)
    if (
        percents.conformity_percent
        and spec.automatic
        and (is_needed or spec.default_goals.conformity_percent)
    ):
        for target in (job.targets[group[0]] for group in site_groups(job) if len(group) == 1):
            radius_mm = float(np.cbrt(750 * target.volume_cc / np.pi))
            possible = (radius_mm / max(radius_mm + job.margin_mm(target), SMALLEST_RADIUS_MM)) ** 3
            index = max(round(percents.conformity_percent / 100 * possible, 2), 0.01)
            text = f"{target.name}: Paddick >= {index:g}"
            goals.append(Goal(text, target.name, Metric("Paddick"), False, index, rank=DEFAULT_RANK))
    return goals
