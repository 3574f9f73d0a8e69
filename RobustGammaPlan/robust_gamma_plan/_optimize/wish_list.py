"""The goals in order of rank: the caps on their multipliers, which of them yield, and the trace.

After the wish list of Erasmus-iCycle (Breedveld et al., Med Phys 39:951, 2012, doi:10.1118/1.3676689),
with all ranks in one solve. A multiplier may always exceed the sum of those below it, so they give way first.
"""

from collections.abc import Collection, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._spec.goals import ORGAN_RANK, Goal
from .constraints import Constraint

# Meeting a goal adds at least its multiplier times its violation to the costs. Once that is more than this,
# in objective scales, no usable plan meets it, and its multiplier grows no more.
MOST_COSTS = (100, 10, 10, 1)  # by rank; from the default goals on, all are alike
NEAR = 0.04  # a smaller violation counts as this, which bounds the multipliers
FAR = 0.2  # of its value: a goal that is further off is capped as if it were that far, or it would give up
DOMINANCE = 2  # over the goals below
IDLE_COST = 0.01  # in objective scales: slack that costs less is not worth another round
STALLED = 0.25  # of its margin: a goal that moved less in the last round stays where it is
NEARLY = 0.7  # of its cap: a goal with so large a multiplier has done all that it may


class TraceRow(NamedTuple):
    round: int
    stage: str
    goal: str
    confidence: float | str  # blank as planned
    value: float
    bound: float
    multiplier: float
    penalty_weight: float
    state: str


class WishList:
    def __init__(self, constraints: Iterable[Constraint], objective_scale: float, organs: float = 1) -> None:
        """`organs` is a factor on what the goals from the organs' rank on may cost."""
        self.constraints = sorted(constraints, key=lambda one: one.goal.order)
        self.trace: list[TraceRow] = []
        self.multipliers = dict.fromkeys(self.constraints, 0.0)  # in the last solve
        self._scale, self._organs, self._rounds = objective_scale, organs, 0
        self._is_capped = dict.fromkeys(self.constraints, False)

    def begin(self) -> None:
        """Once the goals have seen a first plan, which was not made for them."""
        self._cap(self.constraints, np.inf, has_solved=False)

    def record(self, stage: str, observed: Collection[Constraint]) -> None:
        """Once these goals have seen a solve's plan."""
        self._rounds += 1
        self.multipliers |= {one: one.total_multiplier() for one in observed}
        self.trace += [
            TraceRow(
                self._rounds,
                stage,
                one.goal.text,
                one.goal.confidence or "",
                one.value,
                one.goal.as_dose_bound().bound,
                self.multipliers[one],
                one.multiplier.weight,
                "yields" if self.yields(one) else "met" if self.seems_met(one) else "short",
            )
            for one in self.constraints
        ]

    def update(self, observed: Sequence[Constraint], short: Goal | None = None) -> None:
        """Goals below one that is still `short` have their multipliers halved, to clear its way."""
        for constraint in observed:
            constraint.update()
        self._cap(observed, short.precedence if short else np.inf, has_solved=True)

    def _cap(self, changed: Collection[Constraint], cleared: float, has_solved: bool) -> None:
        below = 0.0
        for precedence, peers in groupby(reversed(self.constraints), lambda one: one.goal.precedence):
            granted = []
            for one in peers:
                wanted = one.next_total_multiplier() if one in changed else self.multipliers[one]
                cap = self._own_cap(one) + DOMINANCE * below
                if precedence > cleared:
                    cap = min(cap, max(self.multipliers[one] / 2, self._scale))
                if one in changed:
                    self._is_capped[one] = (
                        has_solved and wanted > cap and self.multipliers[one] > NEARLY * cap
                    )
                    one.multiplier = one.multiplier.scaled(cap / wanted) if wanted > cap else one.multiplier
                granted.append(min(wanted, cap))
            below += sum(granted)

    def _own_cap(self, constraint: Constraint) -> float:
        rank = constraint.goal.rank
        most_cost = MOST_COSTS[min(rank, len(MOST_COSTS) - 1)] * (self._organs if rank >= ORGAN_RANK else 1)
        violation = constraint.violation
        return most_cost * self._scale / max(min(violation, FAR * (1 + violation)), NEAR)

    def yields(self, constraint: Constraint) -> bool:
        """Its multiplier is at its cap, and it is still short."""
        return self._is_capped[constraint] and constraint.violation > 0

    @staticmethod
    def seems_met(constraint: Constraint) -> bool:
        return constraint.violation <= constraint.margin

    def is_settled(self, constraint: Constraint) -> bool:
        """It is near its aim, or has to yield, or its slack costs next to nothing or no longer shrinks."""
        violation, margin = constraint.violation, constraint.margin
        if violation > margin:
            return self.yields(constraint)
        is_idle = -violation * self.multipliers[constraint] < IDLE_COST * self._scale
        has_stalled = abs(violation - constraint.multiplier.violation) < STALLED * margin
        return violation >= -margin or is_idle or has_stalled
