"""All that is asked for one site, a group of targets close enough to be optimised together."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._arrays import Floats
from .._optimize.problem import Cost, Criterion, Term
from .._optimize.risk import NO_RISK
from .._spec.goals import MAXIMUM, Goal
from .._uncertainty.envelope import Envelope
from .._uncertainty.sampling import AtRest, Sampling
from .aims import Coverage, Lesion, Shell
from .demands import Demand
from .job import Job
from .own_objectives import own_term
from .robustness import course_risk, usual_margin_mm, voxelwise_pooling

SITE_GAP_MM = 8.0
SEARCH_SHARE = 1 / 3  # of the scenarios, which is enough to choose isocentres and shots by
ROBUST_FALL_OFF, ROBUST_HASTE = 2.5, 3.0
# Times the prescription. Unless bounded otherwise, the isodose stays above about 40 %, or Lim's 50 %.
HOTTEST = {"gamma-knife": 2.4, "gamma-knife-4c": 2.0}


def site_groups(job: Job) -> list[list[int]]:
    """The targets' indices, grouped where their boxes nearly touch."""
    if not job.targets:
        return []
    low, high = np.array([target.bounds_mm for target in job.targets]).transpose(1, 0, 2)
    gaps = np.linalg.norm(np.maximum(np.maximum(low[:, None] - high, low - high[:, None]), 0), axis=-1)
    count, site_of = connected_components(gaps < SITE_GAP_MM)
    return [np.flatnonzero(site_of == site).tolist() for site in range(count)]


class Wishes:
    """Builds a site's cost, always on the same nodes, and adapts it from one solve to the next."""

    def __init__(self, job: Job, targets: Sequence[int]) -> None:
        spec, prescription, rng = job.spec, job.prescription, job.rng("points", targets[0])
        self._job, self.targets, self._share = job, targets, SEARCH_SHARE
        ensemble = self._ensemble = job.ensemble
        moves = ensemble if spec.uses_scenarios else None
        self.lesions = [_lesion(job, target) for target in targets]
        self._coverages = [
            Coverage(lesion, moves, prescription.coverage, prescription.confidence, rng)
            for lesion in self.lesions
        ]
        # The price of an underdose in a scenario is lower in a shallow dose, which takes the edge off
        # the fall-off. These factors bring fall-off and time back to those of a margin plan.
        fall_off = ROBUST_FALL_OFF if spec.uses_scenarios else 1.0
        self.haste: float = ROBUST_HASTE if spec.uses_scenarios else 1.0
        self._shells = [
            Shell(lesion, job.targets, spec.priorities.selectivity, spec.priorities.fall_off * fall_off, rng)
            for lesion in self.lesions
        ]
        elsewhere = {t.name for index, t in enumerate(prescription.targets) if index not in targets}
        asked = [(goal, False, bool(moves or goal.confidence)) for goal in prescription.goals]
        asked += [(limit, True, bool(limit.confidence)) for limit in prescription.limits]
        if spec.gamma_knife.isodose_percent is None:
            is_firm = (
                spec.modality == "gamma-knife-4c"
            )  # though, unlike a user's limit, it yields to coverage
            hottest_gy = HOTTEST[spec.modality] * max(lesion.prescription_gy for lesion in self.lesions)
            asked += [
                (Goal("", one.structure.name, MAXIMUM, True, hottest_gy), is_firm, False)
                for one in self.lesions
            ]
        self._demands = [
            Demand(
                goal,
                job.case.structure(goal.structure),
                self.lesions,
                ensemble if moving else None,
                hard,
                rng,
            )
            for goal, hard, moving in asked
            if goal.structure not in elsewhere
        ]
        asked_of = [o for o in spec.objectives if job.case.structure(o.structure).name not in elsewhere]
        self._own = [
            own_term(job, objective, self.lesions, rng) for objective in asked_of if objective.weight
        ]
        self.cost = self._build()

    @property
    def reach_mm(self) -> float:
        """The furthest that a node lies from any point of the targets along an axis."""
        corners, nodes = (
            np.concatenate([lesion.structure.bounds_mm for lesion in self.lesions]),
            self.cost.nodes_mm,
        )
        return float(
            max(
                (nodes.max(axis=0) - corners.min(axis=0)).max(),
                (corners.max(axis=0) - nodes.min(axis=0)).max(),
            )
        )

    @property
    def settling_rounds(self) -> int:
        """How often the final times should adapt: hard limits take longer to find their level."""
        return 4 if any(demand.is_hard for demand in self._demands) else 2

    def adapt(self, cloud: Floats, settle: bool = False) -> None:
        """Learn from a dose. To settle is to leave the shells be, so that the multipliers can converge."""
        aims: list[Coverage | Shell | Demand] = [
            *self._coverages,
            *self._demands,
            *([] if settle else self._shells),
        ]
        for aim in aims:
            aim.adapt(partial(self._doses, cloud))
        self.cost = self._build()

    def use_all_scenarios(self) -> None:
        self._share = 1
        self.cost = self._build()

    def check_limits(self, dose_at: Callable[[Floats], Floats]) -> None:
        for demand in self._demands:
            if demand.is_hard:
                demand.check_thinning(dose_at)

    def expect_scaling(self, factor: float) -> None:
        for demand in self._demands:
            demand.expect_scaling(factor)

    def headroom(self, cloud: Floats) -> float:
        """Roughly the largest factor on this dose that keeps the hard upper limits."""
        limits = [demand for demand in self._demands if demand.is_hard and demand.goal.at_most]
        reached = [limit.reached_gy(self._doses(cloud, limit.sampling)) / limit.bound_gy for limit in limits]
        return 1 / min(max([1e-3, *reached]), 1)

    def scale_to_cover(self, cloud: Floats) -> float:
        """Roughly the factor by which this dose would cover the targets."""
        pairs = zip(self.lesions, self._coverages, strict=True)
        return max(
            1.15 * one.prescription_gy / aim.typical_dose(partial(self._doses, cloud)) for one, aim in pairs
        )

    def _doses(self, cloud: Floats, sampling: Sampling) -> Floats:
        count = 1 if isinstance(sampling, AtRest) else min(len(self._ensemble), 1024)
        return self.cost.doses(sampling, cloud, np.arange(count))

    def _build(self) -> Cost:
        spec, coverage_weight = self._job.spec, max(coverage.weight for coverage in self._coverages)
        terms = [term for coverage in self._coverages for term in coverage.terms()]
        terms += [term for shell in self._shells for term in shell.terms()]
        criteria = []
        for demand in self._demands:
            term = demand.term(spec.priorities.goals, coverage_weight)
            if demand.goal.confidence and not isinstance(term.sampling, AtRest):
                criteria.append(
                    Criterion([term], course_risk(self._job, demand.goal.confidence, self._share))
                )
            else:
                terms.append(term)
        terms = [self._voxelwise(term) for term in (*terms, *self._own)]
        # A term that no scenario changes adds the same to all, so it is worked out once.
        single = [term for term in terms if isinstance(term.sampling, AtRest | Envelope)]
        criteria.append(Criterion(single, NO_RISK))
        criteria.append(
            Criterion([t for t in terms if t not in single], course_risk(self._job, share=self._share))
        )
        return Cost(criteria)

    def _voxelwise(self, term: Term) -> Term:
        pooling = voxelwise_pooling(self._job, term.objective)
        if pooling is None or isinstance(term.sampling, AtRest | Envelope):
            return term
        return Term(term.objective, Envelope(term.sampling, pooling))


def _lesion(job: Job, target: int) -> Lesion:
    structure, prescription_gy = job.targets[target], job.prescription.targets[target].prescription_gy
    if job.spec.robustness == "margin":
        margin_mm = usual_margin_mm(job, target) if job.spec.margin_mm is None else job.spec.margin_mm
        return Lesion(job.extent(structure).expanded(margin_mm), prescription_gy, 0)
    if job.spec.robustness == "none":
        return Lesion(structure, prescription_gy, 0)
    return Lesion(job.extent(structure), prescription_gy, 0.9 * usual_margin_mm(job, target))
