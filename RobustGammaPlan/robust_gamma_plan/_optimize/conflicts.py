"""To whom a missed goal yields, as the multipliers tell it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._arrays import Floats
from .._spec.goals import Goal
from .constraints import Constraint, CostConstraint, DoseConstraint
from .optimiser import Optimiser

SLACK = 1.5  # so many margins inside its aim, a goal on a cost holds nothing back
LEAST_SHARE = 0.1  # of a goal's multiplier that another must meet to be named


@dataclass(frozen=True)
class Conflict:
    goal: Goal
    yields_to: Goal | None  # None where no goal of its rank or above is in its way
    share: float = 0  # of the goal's multiplier that the other meets
    other_would_reach: float | None = None  # in a replan that meets the goal; None if that is not known
    further: tuple[tuple[Goal, float], ...] = ()  # other goals that this replan breaks, and what they reach
    is_unreachable: bool = False  # a replan that put the goal first did not meet it either


def conflicts(
    missed: Sequence[Constraint], multipliers: Mapping[Constraint, float], optimiser: Optimiser[Any]
) -> list[Conflict]:
    """At the optimum the gradients cancel, so what holds a goal back is what points against it.

    Each goal's chief conflict comes first.
    """

    @cache
    def gradient(constraint: DoseConstraint) -> Floats:
        return optimiser.gradient(constraint.term())

    found = []
    for constraint in missed:
        goal, shares = constraint.goal, dict[Goal, float]()
        above = [
            one
            for one, multiplier in multipliers.items()
            if multiplier > 0 and one.goal.precedence <= goal.precedence
        ]
        for other in above:
            if other is constraint:
                continue
            if isinstance(other, CostConstraint):  # it binds only when the goals below it strain the plan
                shares[other.goal] = np.inf if other.violation > -SLACK * other.margin else 0
            elif isinstance(constraint, DoseConstraint) and isinstance(other, DoseConstraint):
                own = gradient(constraint)
                shares[other.goal] = -float(own @ gradient(other)) / max(float(own @ own), 1e-300)
        against = sorted((one for one in shares if shares[one] >= LEAST_SHARE), key=lambda one: -shares[one])
        total = sum(share for one in against if np.isfinite(share := shares[one]))
        found += [Conflict(goal, one, min(shares[one] / (total or 1), 1)) for one in against]
        found += [] if against else [Conflict(goal, None)]
    return found
