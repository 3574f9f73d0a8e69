"""The one factor on a finished plan that puts its targets just at their prescriptions."""

from collections.abc import Mapping

import numpy as np

from .._spec.goals import LIMIT_RANK, Goal

WIDEST_FACTOR = 1.03  # only a hard limit scales a plan further


def normalisation(values_gy: Mapping[Goal, float], is_raised: bool = False) -> float:
    """The factor on the whole plan that just covers the targets, and keeps the other goals as far as it can.

    The goals come with their assured values, the most important first. A prescribed median or
    maximum comes before the coverage. A dose that an objective has
    raised is not brought back down to the coverage.
    """
    factors = {goal: _factor(goal, value_gy) for goal, value_gy in values_gy.items()}
    low, high = 0.0, np.inf
    for goal, factor in factors.items():
        if goal.at_most and factor >= low and (goal.rank == LIMIT_RANK or factor >= 1 / WIDEST_FACTOR):
            high = min(high, factor)
        elif not goal.at_most and factor <= min(high, WIDEST_FACTOR):
            low = max(low, factor)
        elif goal.is_coverage and factor <= WIDEST_FACTOR:
            # Nearly reached, it gets all that the goals above it allow.
            low = high
    wanted = max((factor for goal, factor in factors.items() if goal.is_coverage), default=1)
    if levels := [goal.normalised_gy / gy for goal, gy in values_gy.items() if goal.normalised_gy and gy > 0]:
        wanted = float(np.mean(levels))
    wanted = max(wanted, 1) if is_raised else wanted
    return float(np.clip(min(wanted, WIDEST_FACTOR) if wanted >= 1 / WIDEST_FACTOR else 1, low, high))


def met_after(values_gy: Mapping[Goal, float], applied: float) -> dict[Goal, bool]:
    factors = {goal: _factor(goal, value_gy) for goal, value_gy in values_gy.items()}
    return {
        goal: applied <= factor if goal.at_most else applied >= factor for goal, factor in factors.items()
    }


def tightest_bound(values_gy: Mapping[Goal, float], applied: float, at_most: bool) -> Goal | None:
    """The upper bound that any larger factor would break, or the lower one that any smaller would."""
    tight = (goal for goal, gy in values_gy.items() if _factor(goal, gy) == applied)
    return next((goal for goal in tight if goal.at_most == at_most), None)


def _factor(goal: Goal, value_gy: float) -> float:
    """On the whole dose, at which the goal is just met."""
    bound_gy = goal.as_dose_bound().bound
    if value_gy > 0:
        return bound_gy / value_gy
    return np.inf if goal.at_most or bound_gy > 0 else 0
