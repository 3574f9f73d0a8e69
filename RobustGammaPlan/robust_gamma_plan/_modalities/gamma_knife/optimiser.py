"""A Gamma Knife plan in the making: sector times at isocentres that move, then shots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import TypeVar

import numpy as np

from ..._anatomy.grid import Grid, Volume
from ..._anatomy.structure import Structure
from ..._arrays import Floats, box_of
from ..._compute import map_each
from ..._evaluate.dose_field import DoseField, RecomputedField
from ..._evaluate.job import Job
from ..._optimize.cloud_costs import CloudCosts
from ..._optimize.hessian import CloudDerivatives
from ..._optimize.objectives import UniformDose
from ..._optimize.optimiser import WarmStart
from ..._optimize.plan_costs import Emphasis, PlanCost, isodose_cost
from ..._optimize.problem import source_of
from ..._optimize.risk import ProximalRisks
from ..._optimize.risk_model import RiskModel
from ..._optimize.terms import Region, Term
from ..._spec.goals import Goal
from ..._uncertainty.sampling import Nominal, Sampling
from . import defaults
from .delivery import GammaKnifeDelivery
from .dose_grids import dose_field
from .isocentres import improve_isocentres, moved, usual_isocentres
from .lesion import PlannedLesion, goal_region, shell_around, site_groups
from .sequencing import ShotTimer
from .site import FINAL_GAP, Site

ROUGH, CLOSE = (0.1, 4), (0.02, 8)  # a solve's gap and its most steps
NEAR_MM = 3.0
BACKGROUND_MM, MOST_NODES = 2.0, 30_000
ROUGH_STEPS = 25  # across a site, of a grid that only tells where the isodoses are
T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Search:
    """What may change besides the times."""

    rounds: int
    shot_budgets: Sequence[int]  # for each site
    may_move: bool  # the isocentres
    may_switch: bool  # the sectors of a shot
    warm_start: WarmStart = field(default_factory=dict)  # of the plan that it sets out from


class Stage(Enum):
    SECTORS = auto()  # the variables are the sectors' times
    POLISHING = auto()  # they are shots, whose sectors and isocentres may still change
    SHOTS = auto()  # only the times of the final shots are left


class GammaKnifeOptimiser:
    objective_scale, softness, sparing = defaults.OBJECTIVE_SCALE, defaults.SOFTNESS, defaults.SPARING
    checks_drafts = False

    def __init__(self, job: Job, sites: Sequence[Site], search: Search) -> None:
        self._job, self._sites, self._search = job, sites, search
        self._rng = job.rng("points", 1)
        self.risk_model = RiskModel(job)
        self.search_rounds = search.rounds
        self.warm_start = search.warm_start
        self.gap: float | None = None
        self._costs = CloudCosts(self.risk_model)
        self._budgets = dict(zip(sites, search.shot_budgets, strict=True))
        self._boxes_mm = np.array([site.box_mm for site in sites])
        self._lesions = {lesion.structure.name: lesion for site in sites for lesion in site.lesions}
        self._shells = {name: shell_around(job, one, self._rng) for name, one in self._lesions.items()}
        is_even = job.spec.automatic and job.prescription.style == "conventional"
        self._homogeneity = [self._even_dose(lesion) for lesion in self._lesions.values() if is_even]
        self._time, self._time_weights = Emphasis(), [site.time_weight for site in sites]
        self._stage, self._solves = Stage.SECTORS, 0  # and the solves so far in that stage
        self._active = sites  # those that the last solve was of
        self._timers: dict[Site, ShotTimer] = {}
        self._derivatives: dict[Site, CloudDerivatives] = {}  # at the last solve
        self._gaps: dict[Site, float] = {}
        self._backgrounds: dict[Site, DoseField] = {}

    def coverage_region(self, target: Structure) -> Region:
        return self._lesions[target.name].region(self._job, self._rng)

    def region(self, structure: Structure, moves: bool, goal: Goal | None = None) -> Region:
        has_level = goal is not None and goal.metric.kind in ("D", "V")
        count = defaults.MEAN_POINTS if goal and goal.metric.kind == "mean" else defaults.GOAL_POINTS
        if structure.name in self._lesions:
            count = self._lesions[structure.name].points(count) // (2 if goal and goal.is_extreme else 1)
        shape = self._job.extent(structure) if moves else structure
        bound = goal.as_dose_bound() if goal and has_level else None
        return goal_region(shape, moves, list(self._lesions.values()), bound, count, self._rng)

    def costs(self) -> list[Term]:
        return [*(term for shell in self._shells.values() for term in shell.terms()), *self._homogeneity]

    def _even_dose(self, lesion: PlannedLesion) -> Term:
        region, dose_gy = (
            lesion.region(self._job, self._rng),
            self._job.prescription.prescriptions_gy[lesion.structure.name],
        )
        weights = defaults.HOMOGENEITY_WEIGHT * region.shares / dose_gy**2
        return Term(UniformDose(dose_gy, weights), replace(region, moves=False))

    def cost_behind(self, goal: Goal) -> PlanCost:
        if goal.metric.is_of_isodoses:
            return isodose_cost(self._job, goal, self._shells)

        def minutes() -> list[float]:
            return [site.beam_on.minutes(site.sector_minutes) for site in self._sites]

        def size() -> float:
            return float(np.mean(np.multiply(minutes(), self._time_weights)))

        return PlanCost(lambda: sum(minutes()) / self._job.spec.fractions, size, [self._time], 0.3, 0.04)

    def begin_sparing(self) -> None:
        """The cost of fall-off spares the rest of the head already."""

    def solve(self, terms: Sequence[Term]) -> None:
        for site, usual in zip(self._sites, self._time_weights, strict=True):
            # A steeper edge is bought with small collimators. Time must not pay for all of it.
            steeper = max(self._shells[one.structure.name].half.emphasis.added for one in site.lesions)
            site.time_weight = usual * (1 + self._time.added) * np.sqrt(1 + steeper)
        if self._stage is Stage.SECTORS:
            self._time_sectors(terms)
        elif self._stage is Stage.POLISHING:
            self._derivatives = self._on_each(terms, self._polished, self._short_of_shots())
        else:
            self._time_shots(terms)
        self._follow_isodoses()
        self._solves += 1

    def _time_sectors(self, terms: Sequence[Term]) -> None:
        if self._solves == self._search.rounds // 3:
            self._backgrounds.clear()
        gap, steps = ROUGH
        steps *= 1 if self._solves or self._search.warm_start else 2
        self._derivatives = self._on_each(terms, lambda site: site.optimise(gap, steps).derivatives)

    def _polished(self, site: Site) -> CloudDerivatives:
        self._timers[site].switch_sectors()
        return self._timers[site].retime(*CLOSE).derivatives

    def _time_shots(self, terms: Sequence[Term]) -> None:
        """After the first solve, only the sites with a goal that asks for another."""

        def timed(site: Site) -> float:
            return self._timers[site].retime(FINAL_GAP, 100, deliverable=True).gap

        if self._solves:
            urgent = {self._owner_of(term.region) for term in terms if term.is_urgent}
            self._active = [site for site in self._sites if urgent & {site, None}]
        self._gaps |= self._on_each(terms, timed, self._active, share=1)
        self.gap = max(self._gaps.values()) if all(term.objective.is_convex for term in terms) else None

    def improve_geometry(self) -> None:
        if self._search.may_move:
            map_each(self._improve, self._sites)

    def _improve(self, site: Site) -> None:
        most = min(sum(usual_isocentres(lesion.structure) for lesion in site.lesions), self._budgets[site])
        rng = self._job.rng("points", self._sites.index(site), self._solves - 1, 1)
        improve_isocentres(site, self._derivatives[site], most, rng)

    def make_deliverable(self, terms: Sequence[Term]) -> bool:
        """Where the budget of shots cuts deep, sectors may switch and isocentres move to make up for it."""
        if self._stage is Stage.SECTORS:
            self._timers = self._on_each(terms, self._sequenced)
            if self._search.may_switch and self._short_of_shots():
                self._stage, self._solves = Stage.POLISHING, 0
                return False
        else:
            for site, derivatives in self._derivatives.items() if self._search.may_move else ():
                self._timers[site].place(moved(site, derivatives)[0])
            if self._solves < defaults.POLISHING_ROUNDS:
                return False
        for timer in self._timers.values():
            timer.fix(self._job.matter)
        self._backgrounds.clear()
        self._stage, self._solves = Stage.SHOTS, 0
        return True

    def _sequenced(self, site: Site) -> ShotTimer:
        timer = ShotTimer(site)
        timer.reduce(self._budgets[site])
        return timer

    def _short_of_shots(self) -> list[Site]:
        if self._stage is Stage.POLISHING and self._solves:
            return list(self._derivatives)
        return [site for site, timer in self._timers.items() if len(timer.shots) == self._budgets[site]]

    def _follow_isodoses(self) -> None:
        shells = self._shells.values()
        for shell, doses in zip(shells, self.doses([shell.region for shell in shells]), strict=True):
            shell.follow(doses[0])

    def _on_each(
        self,
        terms: Sequence[Term],
        work: Callable[[Site], T],
        sites: Sequence[Site] = (),
        share: float = defaults.SEARCH_SHARE,
    ) -> dict[Site, T]:
        """Work on the sites, each with the terms that bear on it and the others' dose as a background.

        Sites that share a term take turns, so that each sees what the last has done. Others run side by side.
        """
        sites, owners = sites or self._sites, [self._owner_of(term.region) for term in terms]

        def prepare(site: Site) -> Site:
            own = [term for term, owner in zip(terms, owners, strict=True) if owner in (site, None)]
            site.use(self._costs.cost(own, share), partial(self._background, site))
            return site

        if None in owners:
            return {site: work(prepare(site)) for site in sites}
        return dict(zip(sites, map_each(work, map_each(prepare, sites)), strict=True))

    def has_changed(self, region: Region) -> bool:
        return self._owner_of(region) in (*self._active, None)

    def _owner_of(self, region: Region) -> Site | None:
        return self._owner(self._costs.sampling(region).nodes_mm)

    def _owner(self, points_mm: Floats) -> Site | None:
        """The site that these points lie in or just around, if there is one."""
        if len(self._sites) == 1:
            return self._sites[0]
        low, high = box_of(points_mm)
        overhangs_mm = np.maximum(self._boxes_mm[:, 0] - low, high - self._boxes_mm[:, 1]).max(axis=1)
        return self._sites[overhangs_mm.argmin()] if overhangs_mm.min() < NEAR_MM else None

    def _background(self, site: Site, part: Sampling) -> Floats:
        """The other sites' dose.

        Around a site it is faint and smooth, and is not worked out in every round.
        """
        others = [other for other in self._sites if other is not site]
        if not others or self._owner(part.nodes_mm) is not site:
            return sum((other.own_cloud(part) for other in others), np.zeros(len(part.nodes_mm), np.float32))
        return self._background_around(site).at(part.nodes_mm)

    def _background_around(self, site: Site) -> DoseField:
        if site not in self._backgrounds:
            low, high = self._boxes_mm[self._sites.index(site)]
            grid = Grid.covering(
                low, high, max(BACKGROUND_MM, float(np.cbrt(np.prod(high - low) / MOST_NODES)))
            )
            joined = GammaKnifeDelivery.joined(
                [other.delivery() for other in self._sites if other is not site]
            )
            self._backgrounds[site] = DoseField([joined.dose_on(grid)])
        return self._backgrounds[site]

    def _cloud(self, part: Sampling) -> Floats:
        site = self._owner(part.nodes_mm) or self._sites[0]
        return site.own_cloud(part) + self._background(site, part)

    def doses(self, regions: Sequence[Region]) -> list[Floats]:
        def of_region(region: Region) -> Floats:
            one = self._costs.sampling(region)
            courses = np.arange(1 if isinstance(one, Nominal) else len(self._job.ensemble))
            return one.doses(self._cloud(source_of(one)), courses)

        return map_each(of_region, regions)

    def rough_dose(self, region: Region) -> Floats:
        points_mm = region.points_mm
        if len(self._sites) > 1 and (site := self._owner(points_mm)):
            return site.rough_dose_at(points_mm) + self._background_around(site).at(points_mm)
        return np.sum([site.rough_dose_at(points_mm) for site in self._sites], axis=0)

    def gradient(self, term: Term) -> Floats:
        cost = self._costs.cost([term])
        cloud, owner = self._cloud(cost.parts[0]), self._owner(cost.nodes_mm)
        values = cost.values(cloud)
        risks = ProximalRisks([criterion.risk for criterion in cost.criteria], cost.total(values) + 1e-12)
        derivatives = cost.derivatives(cloud, risks.at(values)).gradient
        return np.concatenate(
            [
                site.own_gradient(cost, derivatives)
                if owner in (site, None)
                else np.zeros(site.sector_minutes.size)
                for site in self._sites
            ]
        )

    def field(self, structures: Sequence[Structure]) -> DoseField:
        if self._stage is not Stage.SHOTS:
            return self._rough_field()
        return dose_field(self._job, site_groups(self._job), self.delivery(), structures)

    def _rough_field(self) -> DoseField:
        """As planned only, and good enough for the isodoses."""

        def at(points_mm: Floats) -> Floats:
            return self.rough_dose(Region("", points_mm, np.ones(len(points_mm)))).astype(np.float32)

        grids = [Grid.covering(low, high, max(high - low) / ROUGH_STEPS) for low, high in self._boxes_mm]
        patches = [Volume(at(grid.points_mm()).reshape(grid.shape), grid) for grid in grids]
        return RecomputedField(patches, lambda points_mm, _: lambda part: at(points_mm)[None], 1)

    def delivery(self) -> GammaKnifeDelivery:
        joined = GammaKnifeDelivery.joined([timer.delivery() for timer in self._timers.values()])
        return replace(joined, warm_start=self.warm_start)
