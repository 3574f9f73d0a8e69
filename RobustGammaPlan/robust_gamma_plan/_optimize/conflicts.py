"""To whom a goal yields, and at what price, as the multipliers tell it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._spec.goals import Goal
from .constraint import Constraint
from .optimiser import Optimiser

LEAST_SHARE = 0.1  # of a goal's pull that another must meet to be named


@dataclass(frozen=True)
class Conflict:
    goal: Goal
    yields_to: Goal | None  # None where it is the machine, or the normal tissue, that stands in the way
    share: float = 0  # of the goal's pull that the other meets
    give: float = 0  # the share of its bound that the other would have to give, to first order


def conflicts(constraints: Sequence[Constraint], optimiser: Optimiser[Any]) -> list[Conflict]:
    """At the optimum the gradients cancel, so what holds a goal back is what points against it."""
    missed = [constraint for constraint in constraints if constraint.miss > 0 and not constraint.is_on_aim]
    if not missed:
        return []
    gradients = {one: optimiser.gradient(one.term()) for one in constraints if one.multiplier > 0}
    found = []
    for constraint in missed:
        own, shares = gradients.get(constraint), {}
        if own is not None and np.any(own):
            shares = {one: -float(own @ theirs / (own @ own)) for one, theirs in gradients.items()}
        against = {one: share for one, share in shares.items() if share >= LEAST_SHARE}
        if not against:
            found.append(Conflict(constraint.goal, None))
        for other in sorted(against, key=lambda one: (one.goal.rank > constraint.goal.rank, -against[one])):
            give = constraint.miss * constraint.multiplier / other.multiplier
            found.append(Conflict(constraint.goal, other.goal, against[other] / sum(against.values()), give))
    return found
