"""From a clinician's wishes to penalties for an even dose, with no weights typed in.

A weight is the cost of a miss as large as the prescription, all over a volume as large as the targets.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._evaluate.metrics import measure
from ..._modalities.gantry.fields import Fields
from ..._modalities.gantry.influence import by_beam
from ..._modalities.gantry.pencils import Beam
from ..._optimize.first_order import Criteria, Penalty
from ..._optimize.objectives import MaxDose, MinDose, Ramp, UniformDose
from ..._spec.goals import Goal, Metric
from ..bound import Bound
from ..job import Job
from ..own_objectives import penalty
from .ledger import Ledger
from .probes import Probes, Region

COLD_WEIGHT, HOT_WEIGHT, EVEN_WEIGHT = 200, 50, 10
EVEN_LEVEL, HOT_LEVEL = 1.025, 1.06
SPILL_WEIGHT, INTEGRAL_WEIGHT = 3, 0.01
FALL_OFF_MM, FAR_LEVEL = 12, 0.5
GOAL_WEIGHT, GOAL_ROOM = 2, 0.02
MOST_URGENT_COVER, MOST_URGENT_GOAL, MOST_URGENT_LIMIT = 15, 20, 10_000
MOST_SHORTFALL = 1.03


@dataclass
class Cover:
    region: Region
    prescription_gy: float
    is_own: Floats  # 0 where a target with a higher prescription overlaps it
    urgency: float = 1


@dataclass
class Wish:
    region: Region
    bound: Bound
    is_hard: bool
    urgency: float = 1


class Aims:
    """Builds the criteria, always on the same probes, and adapts them from one solve to the next."""

    def __init__(self, job: Job, beams: Sequence[Beam]) -> None:
        self._job, self.probes, spec, prescription = job, Probes(job, beams), job.spec, job.prescription
        self._beams = beams
        self.covers, doses_gy = [], np.array([target.prescription_gy for target in prescription.targets])
        for structure, dose_gy in zip(job.targets, doses_gy, strict=True):
            region = self.probes.region(structure, spec.uses_scenarios, is_treated=True)
            higher = [
                t.contains(region.voxels.centres_mm)
                for t, gy in zip(job.targets, doses_gy, strict=True)
                if gy > dose_gy
            ]
            self.covers.append(Cover(region, dose_gy, 1 - np.any(higher, axis=0).astype(float)))
        self.dose_gy, self._unit_cc = (
            doses_gy.max(),
            sum(c.region.voxels.volumes_cc.sum() for c in self.covers),
        )
        self.wishes = [self._wish(goal, False, spec.uses_scenarios) for goal in prescription.goals]
        self.wishes += [self._wish(limit, True, False) for limit in prescription.limits]
        self._own = [
            (
                asked,
                self.probes.region(
                    job.case.structure(asked.structure), asked.over != "nominal" and spec.uses_scenarios
                ),
            )
            for asked in spec.objectives
            if asked.weight
        ]
        beyond_mm = np.maximum(self.probes.tissue_gaps_mm - self.probes.reach_mm - 2, 0)
        self._spill_gy = (
            doses_gy[:, None] * (FAR_LEVEL + (1 - FAR_LEVEL) * np.exp(-beyond_mm / FALL_OFF_MM))
        ).max(axis=0)

    def _wish(self, goal: Goal, is_hard: bool, moves: bool) -> Wish:
        region = self.probes.region(self._job.case.structure(goal.structure), moves or bool(goal.confidence))
        volumes_cc = region.voxels.volumes_cc
        # Until there is a dose, the voxels nearest to a target count as the hottest.
        nearness = -np.min([t.distance_mm(region.voxels.centres_mm, 30) for t in self._job.targets], axis=0)
        return Wish(
            region,
            Bound(goal, volumes_cc, nearness, 0.02 * self._unit_cc, GOAL_ROOM),
            is_hard,
            1 + 9 * is_hard,
        )

    @property
    def integral_slopes(self) -> Floats:
        """The price of dose in the normal tissue, which is linear in the weights."""
        return (
            INTEGRAL_WEIGHT
            * self._job.spec.priorities.fall_off
            * self.probes.tissue_cc
            / self._unit_cc
            / self.dose_gy
        )

    def criteria(self, ledger: Ledger) -> Criteria:
        spec = self._job.spec
        ledger.clear()
        spill = (
            SPILL_WEIGHT
            * spec.priorities.selectivity
            * self.probes.tissue_cc
            / self._unit_cc
            / self.dose_gy**2
        )
        ledger.single.append(Penalty(MaxDose(self._spill_gy, spill), 0))
        for cover in self.covers:
            self._add_cover(ledger, cover)
        for wish in self.wishes:
            self._add_wish(ledger, wish)
        for asked, region in self._own:
            objective = penalty(asked, region.shares, region.voxels.volumes_cc.sum(), spec.fractions)
            (ledger.add_for_each_fraction if asked.over == "fractions" else ledger.add)(objective, region)
        return ledger.criteria()

    def _add_cover(self, ledger: Ledger, cover: Cover) -> None:
        dose_gy, region = cover.prescription_gy, cover.region
        weights = cover.urgency * region.shares / dose_gy**2 / len(self.covers)
        ledger.add(MinDose(1.005 * dose_gy, COLD_WEIGHT * weights), region)
        ledger.add(MaxDose(HOT_LEVEL * dose_gy, HOT_WEIGHT * weights * cover.is_own), region)
        ledger.add(UniformDose(EVEN_LEVEL * dose_gy, EVEN_WEIGHT * weights * cover.is_own), region)

    def _add_wish(self, ledger: Ledger, wish: Wish) -> None:
        goal = wish.bound.goal
        weight = GOAL_WEIGHT * wish.urgency * (1 if wish.is_hard else self._job.spec.priorities.goals)
        weights = weight * (10 if goal.metric.kind == "mean" else 1) * wish.bound.shares() / self.dose_gy**2
        ledger.add(wish.bound.objective(weights, Ramp()), wish.region, goal.confidence)

    def shortfalls(self, ledger: Ledger, doses: list[Floats]) -> list[float]:
        """For each target, the factor by which these doses would cover it as asked."""
        prescription, factors = self._job.prescription, []
        for cover in self.covers:
            edge = Metric("D", 100 * prescription.coverage)
            reached_gy = measure(edge, ledger.courses(cover.region, doses), cover.region.voxels.volumes_cc)
            factors.append(
                cover.prescription_gy / max(float(np.quantile(reached_gy, 1 - prescription.confidence)), 1e-9)
            )
        return factors

    def learn_thinning(self, weights: Floats) -> None:
        """From the fine dose of these spots' or beamlets' weights."""
        dose_at = Fields(self._beams, by_beam(self._beams, weights)).dose_at
        for wish in self.wishes:
            many = self._job.case.structure(wish.bound.goal.structure).weighted_samples(
                self._job.rng("points"), 100_000
            )
            wish.bound.learn_thinning(dose_at, wish.region.voxels.centres_mm, many)

    def adapt(self, ledger: Ledger, doses: list[Floats]) -> bool:
        """Returns whether another round is worth its time."""
        shortfalls, is_worth_it, is_limited = self.shortfalls(ledger, doses), False, False
        # Scaling up a poor cover would overdose the target and undo the goals, so these give way first.
        is_short = max(shortfalls) > MOST_SHORTFALL
        is_strained = is_short and max(cover.urgency for cover in self.covers) == MOST_URGENT_COVER
        for wish in self.wishes:
            # Calibration will scale the dose, though never past a hard limit.
            scale = 1 if wish.is_hard and wish.bound.goal.at_most else min(max(shortfalls), 1.05)
            bound, courses = wish.bound, scale * ledger.courses(wish.region, doses)
            bound.exempt_anew(courses)
            if is_short and not wish.is_hard:
                wish.urgency /= 2 if is_strained else 1
                continue
            bound.move_level(courses)
            if (miss := bound.sign * (bound.reached_gy(courses) / bound.bound_gy - 1)) > -GOAL_ROOM / 2:
                growth, most = (5, MOST_URGENT_LIMIT) if wish.is_hard else (2.5, MOST_URGENT_GOAL)
                wish.urgency = min(growth * wish.urgency, most)
                is_worth_it, is_limited = is_worth_it or miss < 0.05, is_limited or wish.is_hard
        for cover, shortfall in zip(self.covers, shortfalls, strict=True):
            if shortfall > 1.01 and not is_limited:
                cover.urgency = min(2.5 * cover.urgency, MOST_URGENT_COVER)
        return is_worth_it or is_strained or is_limited
