"""A Gamma Knife plan in the making: sector times at isocentres that move, then shots."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._anatomy.structure import Structure
from ..._arrays import Floats
from ..._evaluate.dose_field import DoseField
from ..._evaluate.job import Job
from ..._optimize.cloud_costs import CloudCosts
from ..._optimize.optimiser import Stage
from ..._optimize.risk import ProximalRisks
from ..._optimize.robustness import Robustness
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


@dataclass(frozen=True, kw_only=True)
class Search:
    """What may change besides the times."""

    rounds: int
    shot_budgets: Sequence[int]  # for each site
    may_move: bool  # the isocentres
    may_switch: bool  # the sectors of a shot


class GammaKnifeOptimiser:
    def __init__(self, job: Job, sites: Sequence[Site], search: Search) -> None:
        self._job, self._sites, self._search, self._rng = job, sites, search, job.rng("points", 1)
        self.robustness = Robustness(job)
        self.price, self.softness = defaults.PRICE, defaults.SOFTNESS
        self.gap: float | None = None
        self._costs, self._timers = CloudCosts(self.robustness), list[ShotTimer]()
        self._lesions = {lesion.structure.name: lesion for site in sites for lesion in site.lesions}
        self._shells = [Shell(job, lesion, self._rng) for lesion in self._lesions.values()]
        self._backgrounds: dict[int, tuple[Floats, Floats]] = {}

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
        self._time_shots(terms(), *CLOSE)
        yield Stage.DRAFT, 0.85
        while True:
            self._time_shots(terms(), FINAL_GAP, 100)
            yield Stage.DELIVERABLE, 0.95

    def _find_isocentres(self, terms: Callable[[], list[Term]]) -> Iterator[tuple[Stage, float]]:
        search = self._search
        for turn in range(search.rounds):
            if turn == search.rounds // 3:
                self._backgrounds.clear()
            gap, steps = ROUGH
            slopes = [site.optimise(gap, steps if turn else 2 * steps).slope for site in self._each(terms())]
            self._follow_isodoses()
            yield Stage.SEARCH, 0.6 * (turn + 1) / search.rounds
            if search.may_move and turn < search.rounds - 1:
                for site, slope, budget in zip(self._sites, slopes, search.shot_budgets, strict=True):
                    most = min(sum(usual_isocentres(lesion.structure) for lesion in site.lesions), budget)
                    improve_isocentres(site, slope, most, self._rng)

    def _make_shots(self, terms: Callable[[], list[Term]]) -> Iterator[tuple[Stage, float]]:
        """Where the budget cuts deep, sectors may switch and isocentres move to make up for it."""
        search, short = self._search, []
        for site, budget in zip(self._each(terms()), search.shot_budgets, strict=True):
            self._timers.append(timer := ShotTimer(site))
            timer.reduce(budget)
            short += [timer] if search.may_switch and len(timer.shots) == budget else []
        for _ in range(defaults.POLISHING_ROUNDS if short else 0):
            slopes = []
            for _site, timer in zip(self._each(terms()), self._timers, strict=True):
                if timer in short:
                    timer.switch_sectors()
                    slopes.append(timer.retime(*CLOSE).slope)
            self._follow_isodoses()
            yield Stage.SEARCH, 0.7
            for timer, slope in zip(short, slopes, strict=True) if search.may_move else ():
                timer.place(moved(timer.site, slope)[0])
        for timer in self._timers:
            timer.fix(self._job.outline)
        self._backgrounds.clear()

    def _time_shots(self, terms: Sequence[Term], gap: float, steps: int) -> None:
        pairs = zip(self._each(terms, share=1), self._timers, strict=True)
        gaps = [timer.retime(gap, steps, deliverable=True).gap for _, timer in pairs]
        self.gap = max(gaps) if all(term.objective.is_convex for term in terms) else None

    def _follow_isodoses(self) -> None:
        for shell, doses in zip(
            self._shells, self.doses([shell.region for shell in self._shells]), strict=True
        ):
            shell.follow(doses[0])

    def _each(self, terms: Sequence[Term], share: float = defaults.SEARCH_SHARE) -> Iterator[Site]:
        """The sites in turn, each with the terms that bear on it and the others' dose as it is by then."""
        owners = [self._owner(self._costs.sampling(term.region).nodes_mm) for term in terms]
        for site in self._sites:
            own = [term for term, owner in zip(terms, owners, strict=True) if owner in (site, None)]
            site.use(self._costs.cost(own, share), partial(self._background, site))
            yield site

    def _owner(self, points_mm: Floats) -> Site | None:
        """The site that these points lie in or just around, if there is one."""
        if len(self._sites) == 1:
            return self._sites[0]
        low, high = points_mm.min(axis=0), points_mm.max(axis=0)

        def overhang_mm(site: Site) -> float:
            corners = np.concatenate([lesion.structure.bounds_mm for lesion in site.lesions])
            beyond = np.maximum(corners.min(axis=0) - low, high - corners.max(axis=0)).max()
            return float(beyond - max(lesion.shell_mm for lesion in site.lesions))

        nearest = min(self._sites, key=overhang_mm)
        return nearest if overhang_mm(nearest) < NEAR_MM else None

    def _background(self, site: Site, nodes_mm: Floats) -> Floats:
        """The other sites' dose. In a site's own points it is faint, and is not worked out in every round."""
        others = [other for other in self._sites if other is not site]
        if not others or self._owner(nodes_mm) is None:
            return sum((other.own_cloud(nodes_mm) for other in others), np.zeros(len(nodes_mm), np.float32))
        if id(nodes_mm) not in self._backgrounds:
            joined = GammaKnifeDelivery.joined([other.delivery() for other in others])
            self._backgrounds[id(nodes_mm)] = nodes_mm, joined.dose_at(nodes_mm)
        return self._backgrounds[id(nodes_mm)][1]

    def _cloud(self, nodes_mm: Floats) -> Floats:
        site = self._owner(nodes_mm) or self._sites[0]
        return site.own_cloud(nodes_mm) + self._background(site, nodes_mm)

    def doses(self, regions: Sequence[Region]) -> list[Floats]:
        samplings, courses = [self._costs.sampling(region) for region in regions], len(self._job.ensemble)
        return [
            one.doses(self._cloud(one.nodes_mm), np.arange(1 if isinstance(one, AtRest) else courses))
            for one in samplings
        ]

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
        return GammaKnifeDelivery.joined([timer.delivery() for timer in self._timers])
