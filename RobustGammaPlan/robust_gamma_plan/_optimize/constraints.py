"""A goal in one plan: its function, its multiplier, and what the independent check has added."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._spec.goals import HIGHEST_BOUND_GY, Goal
from .candidates import Candidates
from .goal_functions import GoalFunction
from .headroom import CountedDose
from .multiplier import Multiplier
from .optimiser import Remembered
from .plan_costs import PlanCost
from .terms import Region, Term

NEAR_EXTREME = 0.025  # places this near to the bound of a maximum or a minimum may break it next
MET = 0.75  # of its safety margin: a goal that has used no more counts as met
COST_STEPS = 0.4, 4  # the least and the greatest factor on the weight of a cost, in one round
MultiplierOf = Callable[
    [Term, Floats], float
]  # what a term rises by for each Gy that all its doses get worse


class Constraint(ABC):
    """All that the wish list knows of a goal."""

    def __init__(self, goal: Goal, margin: float, multiplier: Multiplier) -> None:
        self.goal = goal
        self.margin = margin  # it is aimed so far inside its bound
        self.multiplier = multiplier
        self.value = np.nan  # on the last plan, corrected by the independent check
        self.violation = np.inf  # of its aim
        self.is_missed = False  # by the last plan, if that was deliverable, once it is normalised

    @abstractmethod
    def total_multiplier(self) -> float:
        """The goal's whole multiplier in the last solve: its penalty's rise for a unit of violation."""

    def next_total_multiplier(self) -> float:
        """That of the next solve's penalty, if the plan stayed as it is."""
        return self.total_multiplier()

    @abstractmethod
    def update(self) -> None:
        """Move the multiplier by the last plan's violation."""


class DoseConstraint(Constraint):
    def __init__(
        self,
        goal: Goal,
        function: GoalFunction,
        multiplier_of: MultiplierOf,
        counted: CountedDose | None = None,
        candidates: Candidates | None = None,
        sizes: Callable[[Region], Floats | None] = lambda region: None,
    ) -> None:
        """`counted` stands for the dose in a summed goal, and `sizes` for volumes that change with errors."""
        units, weight = function.units, function.safeguards.least_weight
        # A prescription is sure to bind, and is aimed at its bound since it sets the normalisation.
        first_shift = units.softness / 2 if goal.is_coverage and function.region.moves else 0.0
        super().__init__(goal, units.margin, Multiplier(weight * first_shift, weight))
        self.function = function
        self.candidates = candidates
        self._multiplier_of, self._counted, self._sizes_of = multiplier_of, counted, sizes
        self._sizes = sizes(function.region)
        margin_gy = 0 if goal.is_coverage else function.sign * units.margin * units.dose_gy
        self._aim_gy = function.goal.bound - margin_gy
        self._correction_gy = 0.0  # the true value, less that on the optimiser's points and scenarios
        self._solved: tuple[Term, float] | None = None  # the last solve's penalty, and its bound
        self._doses: Floats = np.zeros((0, 0))
        self._looks = 0

    @property
    def region(self) -> Region:
        return self.function.region

    @property
    def key(self) -> tuple[object, ...]:
        """Under a new bound or confidence it is still the same goal."""
        goal = self.goal
        return goal.structure, goal.metric, goal.at_most, goal.is_eqd2, goal.rank, self.region.moves

    def remembered(self) -> Remembered:
        """A replan draws other points, so their own multipliers are of no use to it."""
        value = 0 if np.ndim(self.multiplier.value) else self.multiplier.value
        return Remembered(self.goal, Multiplier(value, self.multiplier.weight), self._correction_gy)

    def resume(self, known: Remembered) -> None:
        """What was learnt under one bound and confidence misleads under another."""
        if (known.goal.bound, known.goal.confidence) == (self.goal.bound, self.goal.confidence):
            self.multiplier, self._correction_gy = known.multiplier, known.correction_gy

    def term(self, is_urgent: bool = False) -> Term:
        """For the next solve."""
        term = replace(self._term(), is_urgent=is_urgent)
        self._solved = term, self._aim_gy - self._correction_gy
        return (
            replace(term, objective=self._counted.on_physical_dose(term.objective)) if self._counted else term
        )

    def _term(self) -> Term:
        penalty = self.function.penalty(self._aim_gy - self._correction_gy, self.multiplier)
        confidence = None if self.goal.follows_plan else self.goal.confidence
        return Term(penalty, self.region, confidence, is_apart=True)

    def total_multiplier(self) -> float:
        assert self._solved is not None
        term = self._solved[0]
        doses = self._doses[:, : len(term.region.volumes_cc)]
        return self._multiplier_of(term, doses) * self.function.units.dose_gy

    def next_total_multiplier(self) -> float:
        return self._multiplier_of(self._term(), self._doses) * self.function.units.dose_gy

    def seek_extreme(self, rough_dose: Callable[[Region], Floats]) -> None:
        """A maximum or a minimum escapes to between the points, so the worst places found there join them."""
        self._looks += 1
        if self.candidates is None or (self.region.moves and self._looks > 1):
            return
        function = self.function
        near_gy = self._aim_gy - self._correction_gy - function.sign * NEAR_EXTREME * function.units.dose_gy
        # Which points break the bound under errors, the planned dose cannot say: take the worst once.
        level_gy = -function.sign * HIGHEST_BOUND_GY if self.region.moves else near_gy
        self.add_points(self.candidates.beyond(level_gy, function.sign, rough_dose))

    def add_points(self, points_mm: Floats) -> None:
        if len(points_mm):
            self.function.region = self.region.with_points(points_mm)
            self._sizes = self._sizes_of(self.region)

    def observe(self, doses: Floats, true_gy: float | None = None) -> None:
        """Take in a solve's doses, and the goal's value if the independent check has it."""
        function = self.function
        self._doses = self._counted.of(self.region, doses) if self._counted else doses
        own_gy = function.value(self._doses, self._volumes_cc())
        function.follow(self._doses, own_gy)
        if true_gy is not None:
            self._correction_gy = true_gy - own_gy
            if self.candidates and not self.region.moves:
                # The hot spot moves between solves, so the correction may only tighten.
                self._correction_gy = function.sign * max(function.sign * self._correction_gy, 0)
        self.value = own_gy + self._correction_gy
        self.violation = function.violation(self.value, self._aim_gy)

    def update(self) -> None:
        """By the problem that was solved: a new correction and new points come with the next penalty."""
        assert self._solved is not None
        function, (term, bound_gy) = self.function, self._solved
        own_gy = self.value - self._correction_gy
        constraints = function.constraints(self._doses, own_gy, bound_gy)
        violation, multiplier = function.violation(own_gy, bound_gy), self.multiplier
        if isinstance(constraints, np.ndarray):
            missing = len(constraints) - np.size(multiplier.value)
            multiplier = replace(multiplier, value=np.pad(np.atleast_1d(multiplier.value), (0, missing)))
            violation = float(constraints[: len(term.region.volumes_cc)].max())
        # A goal that is met keeps its weight, or its safety margin would slow the solves of all others.
        safeguards = function.safeguards
        if self.is_missed:
            safeguards = safeguards._replace(tolerance=0)
        elif self.violation < (0 if self.goal.is_coverage else MET * self.margin):
            safeguards = safeguards._replace(tolerance=np.inf)
        updated = multiplier.updated(constraints, violation, safeguards)
        self.multiplier = replace(updated, violation=self.violation)

    def _volumes_cc(self) -> Floats | None:
        if self._sizes is None:
            return None
        volumes_cc = self.region.volumes_cc * self._sizes
        return volumes_cc * (self.region.volumes_cc.sum() / volumes_cc.sum(axis=1, keepdims=True))


class CostConstraint(Constraint):
    """A goal on the isodoses or the delivery. Its multiplier is a further weight on the cost behind it."""

    def __init__(self, goal: Goal, cost: PlanCost, most: float = np.inf) -> None:
        super().__init__(goal, cost.margin, Multiplier(0.0, 1))
        self._cost, self._most, self._size = cost, most, 0.0
        self._correction = 1.0  # the true value over that on the optimiser's points

    def total_multiplier(self) -> float:
        return float(self.multiplier.value) * self._size

    def weigh(self) -> None:
        """For the next solve."""
        for emphasis in self._cost.emphases:
            emphasis.multipliers[self] = float(self.multiplier.value)

    def observe(self, true: float | None = None) -> None:
        own, self._size = self._cost.measure(), self._cost.size()
        self._correction = self._correction if true is None else true / own
        self.value = own * self._correction
        excess = float(np.log(max(self.value, 1e-9) / self.goal.bound))
        self.violation = (excess if self.goal.at_most else -excess) + self.margin

    def update(self) -> None:
        """The figure goes about as a power of the cost's whole weight, so that is changed by a factor."""
        # The search keeps what a high weight has made it find, so the figure answers less to a fall.
        elasticity = self._cost.elasticity / (1 if self.violation > 0 else 3)
        factor = np.exp(np.clip(self.violation / elasticity, *np.log(COST_STEPS)))
        value = np.clip((1 + self.multiplier.value) * factor - 1, 0, self._most)
        self.multiplier = Multiplier(float(value), 1, self.violation)
