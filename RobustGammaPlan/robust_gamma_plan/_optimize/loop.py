"""The one loop: solve, see how each goal stands, update its multiplier, and solve again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from .._compute import map_each
from .._evaluate.job import Job, Progress
from .._spec.goals import HOT_SPOT_RANK, LIMIT_RANK, Goal
from .candidates import Candidates
from .check import IndependentCheck
from .conflicts import Conflict, conflicts
from .constraints import Constraint, CostConstraint, DoseConstraint
from .goal_functions import SOFTNESS, Units, goal_function
from .headroom import CountedDose
from .multiplier import GROSS
from .normalisation import met_after, normalisation
from .optimiser import Optimiser
from .own_objectives import OwnObjectives, raises_dose
from .sparing import Sparing
from .terms import Term
from .wish_list import TraceRow, WishList

D = TypeVar("D")
MOST_SEARCH_ROUNDS = 12
PATIENT_ROUNDS, MOST_FINAL_ROUNDS = 4, 7
QUICK = 0.2  # the share of the evaluator's usual points that the loop needs
NEAR = 2 * SOFTNESS  # a goal with less slack than this is checked by the evaluator
LEAST_UNIT = 0.1  # of the highest prescription: a smaller bound's violations are shares of this
MARGIN = 0.01  # a goal is aimed this far inside its bound, which leaves the normalisation to the coverage
WIDE_MARGIN = 0.02  # an extreme turns up in new places, and programs differ by this much on a mask's mean


@dataclass(frozen=True, eq=False)
class Optimum(Generic[D]):
    delivery: D
    gap: float | None
    binding: list[Goal]  # the goals near enough to their bounds to matter to the normalisation
    met: dict[Goal, bool]  # once it is normalised, the most important first
    conflicts: list[Conflict]
    trace: list[TraceRow]


def optimise(job: Job, optimiser: Optimiser[D], goals: Sequence[Goal], progress: Progress) -> Optimum[D]:
    """Search, make the plan deliverable, and settle the goals on that."""
    loop, rounds = _Loop(job, optimiser, goals), optimiser.search_rounds
    most_rounds = MOST_SEARCH_ROUNDS if rounds else 0
    unspared = math.ceil(optimiser.sparing.start * rounds)
    if not unspared:
        loop.begin_sparing()
    for turn in range(1, most_rounds + 1):
        loop.solve("search", is_checked=optimiser.checks_drafts and turn > 1)
        progress("Optimising", 0.6 * min(turn / rounds, 1))
        loop.update()
        loop.keep_to_allowances()
        if turn == unspared:
            loop.begin_sparing()
        loop.hold_back_costs()
        is_over = turn >= rounds and not any(map(_needs_search, loop.unsettled))
        if is_over or (turn > max(unspared, 1) and loop.is_warm and not loop.unsettled):
            break
        if turn < most_rounds:
            optimiser.improve_geometry()
    while not optimiser.make_deliverable(loop.terms()):
        loop.solve("sequence", is_checked=optimiser.checks_drafts)
        progress("Optimising", 0.7)
        loop.update()
        loop.keep_to_allowances()
    best = None
    for turn in range(1, MOST_FINAL_ROUNDS + 1):
        loop.solve("deliver", is_checked=True)
        progress("Settling the goals", 0.9)
        met = loop.judge()
        # The last, unless an earlier one met a more important goal.
        if best is None or list(met.values()) >= list(best.met.values()):
            best = loop.optimum(met)
        if not loop.unsettled:
            break
        loop.update(clears_way=turn >= PATIENT_ROUNDS)
    assert best is not None
    job.warnings.extend(loop.objectives.warnings())
    return best


def _needs_search(unsettled: Constraint) -> bool:
    """A deliverable plan can hardly change its isodoses or its length, or mend a gross miss."""
    goal = unsettled.goal
    is_chief = goal.is_coverage or goal.rank == LIMIT_RANK
    return not goal.is_on_dose or (is_chief and unsettled.violation > GROSS)


class _Loop(Generic[D]):
    def __init__(self, job: Job, optimiser: Optimiser[D], goals: Sequence[Goal]) -> None:
        self._job, self._optimiser = job, optimiser
        priorities = job.spec.priorities
        self._scale = optimiser.objective_scale * max(priorities.selectivity, priorities.fall_off, 1)
        self._on_doses = [self._constraint(goal) for goal in goals if goal.is_on_dose]
        self._on_costs = [CostConstraint(g, optimiser.cost_behind(g)) for g in goals if not g.is_on_dose]
        self._wishes = WishList([*self._on_doses, *self._on_costs], self._scale, priorities.goals)
        self.objectives = OwnObjectives(job, optimiser, has_goals=bool(goals))
        self._sparing: Sparing | None = None
        self._check = IndependentCheck(job, QUICK)
        self._true_gy: dict[Goal, float] = {}
        self._observed: list[Constraint] = []
        self.unsettled = self._wishes.constraints
        self.is_warm = False
        for constraint in self._on_doses:
            if known := optimiser.warm_start.get(self._key(constraint)):
                constraint.resume(known)
                self.is_warm = True
        self._observe(self._on_doses)
        self._wishes.begin()

    def _constraint(self, goal: Goal) -> DoseConstraint:
        job, optimiser = self._job, self._optimiser
        structure = job.prescription.by_name[goal.structure]
        if goal.is_coverage:
            region = optimiser.coverage_region(structure)
        else:
            region = optimiser.region(structure, goal.confidence is not None, goal)
        # The maximum-dose constraint's margin is taken from the narrow window above the prescription.
        is_wide = goal.metric.kind in ("mean", "EUD") or (goal.is_extreme and goal.rank != HOT_SPOT_RANK)
        margin = WIDE_MARGIN if is_wide and not goal.is_coverage else MARGIN
        margin /= 2 if goal.normalised_gy else 1  # two such goals leave a narrow window
        bound_gy = goal.as_dose_bound().bound
        unit_gy = max(bound_gy, LEAST_UNIT * max(job.prescription.doses_gy.values()))
        units = Units(
            dose_gy=unit_gy,
            volume_cc=min(region.volumes_cc.sum(), sum(target.volume_cc for target in job.targets)),
            objective_scale=self._scale,
            softness=optimiser.softness if region.moves else SOFTNESS,
            margin=max(margin * bound_gy / unit_gy, MARGIN / 2),
        )
        counted, candidates = CountedDose(job, goal) if goal.is_eqd2 else None, None
        if goal.is_extreme:
            candidates = Candidates(job.prescription.held_in(goal), job.rng("points", 3), counted)
        function = goal_function(goal, region, units)
        multiplier_of = optimiser.risk_model.multiplier_of
        return DoseConstraint(
            goal, function, multiplier_of, counted, candidates, lambda own: own.deformed(job)[1]
        )

    def _key(self, constraint: DoseConstraint) -> tuple[object, ...]:
        return *constraint.key, self._job.spec.robustness, self._job.spec.automatic

    def terms(self) -> list[Term]:
        for cost in self._on_costs:
            cost.weigh()
        is_all_urgent = any(cost in self.unsettled for cost in self._on_costs)
        penalties = [one.term(is_urgent=is_all_urgent or one in self.unsettled) for one in self._on_doses]
        spared = self._sparing.terms() if self._sparing else []
        return [*self._optimiser.costs(), *self.objectives.terms(), *spared, *penalties]

    def solve(self, stage: str, is_checked: bool) -> None:
        optimiser = self._optimiser
        optimiser.solve(self.terms())
        changed = [one for one in self._on_doses if optimiser.has_changed(one.region)]
        map_each(lambda one: one.seek_extreme(optimiser.rough_dose), changed)
        stale = {one.goal for one in changed}
        self._true_gy = {goal: gy for goal, gy in self._true_gy.items() if goal not in stale}
        self._true_gy |= self._checked(changed) if is_checked else {}
        self._observe(changed)
        self._check_isodoses()
        self._wishes.record(stage, self._observed)
        for one in self._wishes.constraints:
            one.is_missed = False
        self._find_unsettled()

    def _observe(self, changed: Sequence[DoseConstraint]) -> None:
        doses = self._optimiser.doses([one.region for one in changed]) if changed else []
        pairs = list(zip(changed, doses, strict=True))
        map_each(lambda pair: pair[0].observe(pair[1], self._true_gy.get(pair[0].goal)), pairs)
        for cost in self._on_costs:
            cost.observe()
        self._observed = [*changed, *self._on_costs]

    def _checked(self, constraints: Sequence[DoseConstraint]) -> dict[Goal, float]:
        """Of the goals near their bounds. Without the automatic aims, only of hard limits."""
        job = self._job
        asked = [one for one in constraints if one.goal.is_coverage or one.violation > -NEAR]
        asked = [one for one in asked if job.spec.automatic or one.goal.rank == LIMIT_RANK]
        if not asked:
            return {}
        field = self._optimiser.field([job.prescription.by_name[one.goal.structure] for one in asked])
        likely_mm = {one.goal: one.candidates.likely_mm for one in asked if one.candidates}
        found = self._check.values(field, [one.goal for one in asked], likely_mm)
        for one in asked:
            if one.candidates and not one.region.moves:
                one.add_points(found[one.goal].worst_mm)
        return {goal: own.assured_gy for goal, own in found.items()}

    def _check_isodoses(self) -> None:
        """Those near their bounds, on the whole dose as it will be normalised."""
        job = self._job
        if asked := [
            one for one in self._on_costs if one.goal.metric.is_of_isodoses and one.violation > -NEAR
        ]:
            covering_gy = {one.goal: one.value for one in self._on_doses if one.goal.is_coverage}
            values_gy = dict(sorted((covering_gy | self._true_gy).items(), key=lambda pair: pair[0].order))
            field = self._optimiser.field(()).scaled(normalisation(values_gy, raises_dose(job)))
            for one in asked:
                one.observe(self._check.assured_figure(field, one.goal))

    @property
    def _missed(self) -> list[Constraint]:
        return [one for one in self._wishes.constraints if one.is_missed]

    def _find_unsettled(self) -> None:
        wishes = self._wishes
        self.unsettled = [
            one
            for one in wishes.constraints
            if not wishes.is_settled(one) or (one.is_missed and not wishes.yields(one))
        ]

    def update(self, clears_way: bool = False) -> None:
        short = [one.goal for one in self._missed if not self._wishes.yields(one)]
        self._wishes.update(self._observed, short[0] if clears_way and short else None)

    def begin_sparing(self) -> None:
        if self._job.spec.automatic and self._job.spec.sparing:
            self._sparing = Sparing(self._job, self._optimiser)
            self._optimiser.begin_sparing()

    def keep_to_allowances(self) -> None:
        if self._sparing:
            self._sparing.keep_to_allowances()

    def hold_back_costs(self) -> None:
        """Only during the search, since after that the goals need costs that hold still."""
        self.objectives.hold_back()
        if self._sparing:
            self._sparing.hold_back()

    def judge(self) -> dict[Goal, bool]:
        """Which goals the deliverable plan meets once it is normalised, the most important first."""
        wishes, true_gy = self._wishes, self._binding()
        met = met_after(true_gy, normalisation(true_gy, raises_dose(self._job)))
        for one in wishes.constraints:
            one.is_missed = not met.get(one.goal, wishes.seems_met(one))
        self._find_unsettled()
        return {one.goal: not one.is_missed for one in wishes.constraints}

    def _binding(self) -> dict[Goal, float]:
        scaling = {one.goal: one.value for one in self._on_costs if one.goal.metric.is_of_delivery}
        return dict(sorted((self._true_gy | scaling).items(), key=lambda pair: pair[0].order))

    def optimum(self, met: dict[Goal, bool]) -> Optimum[D]:
        optimiser, wishes = self._optimiser, self._wishes
        optimiser.warm_start = {self._key(one): one.remembered() for one in self._on_doses if met[one.goal]}
        found = conflicts(self._missed, wishes.multipliers, optimiser)
        return Optimum(optimiser.delivery(), optimiser.gap, list(self._binding()), met, found, wishes.trace)
