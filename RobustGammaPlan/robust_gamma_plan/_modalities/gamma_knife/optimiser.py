"""A Gamma Knife plan in the making: sector times at isocentres that move, then shots."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..._anatomy.grid import Grid
from ..._anatomy.structure import Structure
from ..._arrays import Floats, box_of
from ..._compute import map_each
from ..._evaluate.dose_field import DoseField
from ..._evaluate.job import Job
from ..._optimize.cloud_costs import CloudCosts
from ..._optimize.optimiser import Stage, Tensions
from ..._optimize.risk import ProximalRisks
from ..._optimize.robustness import Robustness
from ..._optimize.slope import Slope
from ..._optimize.solver import Solution
from ..._optimize.terms import Region, Term
from ..._spec.goals import Goal
from ..._uncertainty.sampling import AtRest
from . import defaults
from .delivery import GammaKnifeDelivery
from .dose_grids import dose_field
from .isocentres import improve_isocentres, moved, usual_isocentres
from .lesion import Shell, goal_region, site_groups
from .sequencing import ShotTimer
from .site import FINAL_GAP, Site

ROUGH, CLOSE = (0.1, 4), (0.02, 8)  # a solve's gap and its most steps
NEAR_MM = 3.0
BACKGROUND_MM, MOST_NODES = 2.0, 30_000
T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Search:
    """What may change besides the times."""

    rounds: int
    shot_budgets: Sequence[int]  # for each site
    may_move: bool  # the isocentres
    may_switch: bool  # the sectors of a shot
    tensions: Tensions = field(default_factory=dict)  # of the plan that it sets out from


class GammaKnifeOptimiser:
    def __init__(self, job: Job, sites: Sequence[Site], search: Search) -> None:
        self._job, self._sites, self._search, self._rng = job, sites, search, job.rng("points", 1)
        self.robustness = Robustness(job)
        self.price, self.softness = defaults.PRICE, defaults.SOFTNESS
        self.gap: float | None = None
        self.tensions = search.tensions
        self._costs, self._timers = CloudCosts(self.robustness), dict[Site, ShotTimer]()
        self._budgets, self._gaps = dict(zip(sites, search.shot_budgets, strict=True)), dict[Site, float]()
        self._active = sites  # those whose goals ask for another solve
        self._boxes_mm = np.array([site.box_mm for site in sites])
        self._lesions = {lesion.structure.name: lesion for site in sites for lesion in site.lesions}
        self._shells = [Shell(job, lesion, self._rng) for lesion in self._lesions.values()]
        self._backgrounds: dict[Site, DoseField] = {}

    def coverage_region(self, target: Structure) -> Region:
        return self._lesions[target.name].region(self._job, self._rng)

    def region(self, structure: Structure, moves: bool, goal: Goal | None = None) -> Region:
        level_gy = goal.as_dose_bound().bound if goal and goal.metric.kind != "mean" else None
        count = defaults.MEAN_POINTS if goal and level_gy is None else defaults.GOAL_POINTS
        if structure.name in self._lesions:
            count = self._lesions[structure.name].points(count) // (2 if goal and goal.is_extreme else 1)
        shape = self._job.extent(structure) if moves else structure
        return goal_region(shape, moves, list(self._lesions.values()), level_gy, count, self._rng)

    def costs(self) -> list[Term]:
        return [term for shell in self._shells for term in shell.terms()] if self._job.spec.automatic else []

    def rounds(self, terms: Callable[[], list[Term]]) -> Iterator[tuple[Stage, float]]:
        yield from self._find_isocentres(terms)
        yield from self._make_shots(terms)
        if not self._search.tensions:  # which know already what the evaluator finds amiss
            self._time_shots(terms(), *CLOSE)
            yield Stage.DRAFT, 0.85
        while True:
            self._time_shots(terms(), FINAL_GAP, 100)
            yield Stage.DELIVERABLE, 0.95
            urgent = {self._owner_of(term.region) for term in terms() if term.is_urgent}
            self._active = [site for site in self._sites if urgent & {site, None}]

    def _find_isocentres(self, terms: Callable[[], list[Term]]) -> Iterator[tuple[Stage, float]]:
        search, (gap, steps) = self._search, ROUGH
        for turn in range(search.rounds):
            if turn == search.rounds // 3:
                self._backgrounds.clear()
            solve = partial(
                Site.optimise, tolerance=gap, most_steps=steps if turn or search.tensions else 2 * steps
            )
            solutions = self._on_each(terms(), solve)
            self._follow_isodoses()
            yield Stage.SEARCH, 0.6 * (turn + 1) / search.rounds
            if search.tensions and turn and not any(term.is_urgent for term in terms()):
                return
            if search.may_move and turn < search.rounds - 1:
                map_each(partial(self._improve, turn), list(solutions.items()))

    def _improve(self, turn: int, solved: tuple[Site, Solution]) -> None:
        (site, solution), number = solved, self._sites.index(solved[0])
        most = min(sum(usual_isocentres(lesion.structure) for lesion in site.lesions), self._budgets[site])
        improve_isocentres(site, solution.slope, most, self._job.rng("points", number, turn, 1))

    def _make_shots(self, terms: Callable[[], list[Term]]) -> Iterator[tuple[Stage, float]]:
        """Where the budget cuts deep, sectors may switch and isocentres move to make up for it."""

        def sequenced(site: Site) -> ShotTimer:
            (timer := ShotTimer(site)).reduce(self._budgets[site])
            return timer

        def polished(site: Site) -> Slope:
            self._timers[site].switch_sectors()
            return self._timers[site].retime(*CLOSE).slope

        search, self._timers = self._search, self._on_each(terms(), sequenced)
        short = [site for site, timer in self._timers.items() if len(timer.shots) == self._budgets[site]]
        for _ in range(defaults.POLISHING_ROUNDS if short and search.may_switch else 0):
            slopes = self._on_each(terms(), polished, short)
            self._follow_isodoses()
            yield Stage.SEARCH, 0.7
            for site, slope in slopes.items() if search.may_move else ():
                self._timers[site].place(moved(site, slope)[0])
        for timer in self._timers.values():
            timer.fix(self._job.matter)
        self._backgrounds.clear()

    def _time_shots(self, terms: Sequence[Term], gap: float, steps: int) -> None:
        def timed(site: Site) -> float:
            return self._timers[site].retime(gap, steps, deliverable=True).gap

        self._gaps |= self._on_each(terms, timed, self._active, share=1)
        self.gap = max(self._gaps.values()) if all(term.objective.is_convex for term in terms) else None

    def _follow_isodoses(self) -> None:
        for shell, doses in zip(
            self._shells, self.doses([shell.region for shell in self._shells]), strict=True
        ):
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

    def _background(self, site: Site, nodes_mm: Floats) -> Floats:
        """The other sites' dose.

        Around a site it is faint and smooth, and is not worked out in every round.
        """
        others = [other for other in self._sites if other is not site]
        if not others or self._owner(nodes_mm) is not site:
            return sum((other.own_cloud(nodes_mm) for other in others), np.zeros(len(nodes_mm), np.float32))
        if site not in self._backgrounds:
            low, high = self._boxes_mm[self._sites.index(site)]
            grid = Grid.covering(
                low, high, max(BACKGROUND_MM, float(np.cbrt(np.prod(high - low) / MOST_NODES)))
            )
            joined = GammaKnifeDelivery.joined([other.delivery() for other in others])
            self._backgrounds[site] = DoseField([joined.dose_on(grid)])
        return self._backgrounds[site].at(nodes_mm)

    def _cloud(self, nodes_mm: Floats) -> Floats:
        site = self._owner(nodes_mm) or self._sites[0]
        return site.own_cloud(nodes_mm) + self._background(site, nodes_mm)

    def doses(self, regions: Sequence[Region]) -> list[Floats]:
        def of_region(region: Region) -> Floats:
            one = self._costs.sampling(region)
            courses = np.arange(1 if isinstance(one, AtRest) else len(self._job.ensemble))
            return one.doses(self._cloud(one.nodes_mm), courses)

        return map_each(of_region, regions)

    def dose_at(self, points_mm: Floats) -> Floats:
        if site := self._owner(points_mm):
            return site.rough_dose_at(points_mm) + self._background(site, points_mm)
        return np.sum([site.rough_dose_at(points_mm) for site in self._sites], axis=0)

    def gradient(self, term: Term) -> Floats:
        cost = self._costs.cost([term])
        cloud, owner = self._cloud(cost.parts_mm[0]), self._owner(cost.parts_mm[0])
        values = cost.values(cloud)
        risks = ProximalRisks([criterion.risk for criterion in cost.criteria], cost.total(values) + 1e-12)
        slope = cost.slope(cloud, risks.at(values)).gradient
        return np.concatenate(
            [
                site.own_gradient(cost, slope)
                if owner in (site, None)
                else np.zeros(site.sector_minutes.size)
                for site in self._sites
            ]
        )

    def field(self, structures: Sequence[Structure]) -> DoseField:
        return dose_field(self._job, site_groups(self._job), self.delivery(), structures)

    def delivery(self) -> GammaKnifeDelivery:
        joined = GammaKnifeDelivery.joined([timer.delivery() for timer in self._timers.values()])
        return replace(joined, tensions=self.tensions)
