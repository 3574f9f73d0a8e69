"""The default goals on conformity and time, which keep goals on organs from making an absurd plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._evaluate.job import Job
from ..._spec.goals import DEFAULT_RANK, Goal, Metric
from . import defaults
from .lesion import Shell, site_groups
from .site import Site

SMALLEST_RADIUS_MM = 2.5  # of a prescription isodose


def plan_goals(job: Job, dose_rate_gy_per_min: float) -> list[Goal]:
    """Only a plan with goals of a lower rank needs them. In any other, the costs alone decide."""
    asked, settings = job.prescription, job.spec.gamma_knife
    given = {name: percent for name, percent in vars(job.spec.default_goals).items() if percent is not None}
    percents, goals = replace(defaults.GOALS, **given), []
    is_needed = job.spec.automatic and any(goal.rank > DEFAULT_RANK for goal in asked.goals)
    if percents.time_percent and (is_needed or "time_percent" in given):
        minutes = round(percents.time_percent / 100 * sum(asked.doses_gy.values()) / dose_rate_gy_per_min)
        text = f"Plan: time <= {minutes} min"
        goals.append(Goal(text, "", Metric("time"), True, max(minutes, 1), rank=DEFAULT_RANK))
    # With few shots or fixed isocentres, and beside another target, a low index is no goal's doing.
    is_needed = is_needed and not (settings.max_shots or settings.isocentres_mm)
    if percents.conformity_percent and job.spec.automatic and (is_needed or "conformity_percent" in given):
        for target in (job.targets[group[0]] for group in site_groups(job) if len(group) == 1):
            radius_mm = float(np.cbrt(750 * target.volume_cc / np.pi))
            possible = (radius_mm / max(radius_mm + job.margin_mm(target), SMALLEST_RADIUS_MM)) ** 3
            index = max(round(percents.conformity_percent / 100 * possible, 2), 0.01)
            text = f"{target.name}: Paddick >= {index:g}"
            goals.append(Goal(text, target.name, Metric("Paddick"), False, index, rank=DEFAULT_RANK))
    return goals


class TimeCost:
    def __init__(self, sites: Sequence[Site]) -> None:
        self._usual_weights = {site: site.time_weight for site in sites}

    def measure(self) -> tuple[float, float]:
        minutes = [site.beam_on.minutes(site.sector_minutes) for site in self._usual_weights]
        return sum(minutes), float(np.dot(minutes, list(self._usual_weights.values())))

    def weigh(self, factor: float) -> None:
        for site, weight in self._usual_weights.items():
            site.time_weight = factor * weight


@dataclass(frozen=True, eq=False)
class ConformityCost:
    shell: Shell
    perfect_cc: float  # Paddick's index is this over the prescription's volume
    doses: Callable[[], Floats]  # in the shell

    def measure(self) -> tuple[float, float]:
        paddick = self.perfect_cc / self.shell.prescription_volume_cc(self.doses())
        return paddick, defaults.OBJECTIVE_SCALE

    def weigh(self, factor: float) -> None:
        self.shell.emphasis = factor
