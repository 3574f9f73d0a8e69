"""One site's isocentres and sector times, while they are being optimised.

A site is a group of targets close enough to share isocentres. The other sites' dose is its background.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Floats
from ..._optimize.beam_on import BeamOnTime
from ..._optimize.problem import Cost, Problem
from ..._optimize.risk import ProximalRisks
from ..._optimize.solver import Solution, solve
from .delivery import GammaKnifeDelivery
from .dose import DoseEngine, Isocentre
from .lesion import Lesion
from .sector_table import SectorTable
from .shots import Shots, sequence

FINAL_GAP = 2e-3
LEAST_GAIN = 0.02  # of the tolerance. Only the final gap has to be proved.


class Site:
    cost: Cost
    background_gy: Floats  # on the cost's nodes

    def __init__(
        self,
        engine: DoseEngine,
        lesions: Sequence[Lesion],
        isocentres: Sequence[Isocentre],
        sector_minutes: Floats,
        table: SectorTable,
        minute_price: float,
    ) -> None:
        self.engine, self.lesions, self.table, self.minute_price = engine, lesions, table, minute_price
        self._risks: ProximalRisks | None = None
        self._sequenced: tuple[Floats, Shots] | None = None
        self.place(isocentres, sector_minutes)

    @property
    def box_mm(self) -> Floats:
        """Around its lesions and their shells."""
        corners = np.concatenate([lesion.structure.bounds_mm for lesion in self.lesions])
        shell_mm = max(lesion.shell_mm for lesion in self.lesions)
        return np.array([corners.min(axis=0) - shell_mm, corners.max(axis=0) + shell_mm])

    def use(self, cost: Cost, background: Callable[[Floats], Floats]) -> None:
        self.cost, self.background_gy = cost, np.concatenate([background(nodes) for nodes in cost.parts_mm])

    def place(self, isocentres: Sequence[Isocentre], sector_minutes: Floats, is_final: bool = False) -> None:
        """Final isocentres have the true rates of just the settings in use; others, the table's of all."""
        self.isocentres, self.sector_minutes = list(isocentres), sector_minutes
        self._in_use = sector_minutes > 0 if is_final else None
        self._rough: tuple[Floats, Callable[[Floats, Floats], Floats]] | None = None
        self._known: dict[int, tuple[Floats, Floats]] = {}
        self._joined: tuple[list[int], Floats] = [], np.zeros(0)

    def _rates_at(self, nodes_mm: Floats) -> Floats:
        if id(nodes_mm) not in self._known:
            if self._in_use is None:
                rates = self.table.sector_rates(self.isocentres, nodes_mm)
            else:
                rates = self.engine.sector_rates(self.isocentres, nodes_mm, self._in_use)
            self._known[id(nodes_mm)] = nodes_mm, rates
        return self._known[id(nodes_mm)][1]

    @property
    def rates(self) -> Floats:
        """Gy/min, [setting, node of the cost]."""
        if (parts := [id(nodes) for nodes in self.cost.parts_mm]) != self._joined[0]:
            if self._known:
                rates = np.concatenate([self._rates_at(nodes) for nodes in self.cost.parts_mm], axis=1)
            else:
                rates = self._rates_at(self.cost.nodes_mm)
            ends = np.cumsum([len(nodes) for nodes in self.cost.parts_mm])[:-1]
            pairs = zip(self.cost.parts_mm, np.split(rates, ends, axis=1), strict=True)
            self._known, self._joined = {id(pair[0]): pair for pair in pairs}, (parts, rates)
        return self._joined[1]

    @property
    def nodes_mm(self) -> Floats:
        return self.cost.nodes_mm

    @property
    def beam_on(self) -> BeamOnTime:
        return BeamOnTime((len(self.isocentres), *self.engine.settings_shape), self.minute_price)

    @property
    def problem(self) -> Problem:
        return Problem(self.cost, self.rates, self.beam_on, self.background_gy)

    def own_cloud(self, nodes_mm: Floats) -> Floats:
        on = np.flatnonzero(self.sector_minutes)
        return self.sector_minutes.ravel()[on].astype(np.float32) @ self._rates_at(nodes_mm)[on]

    def own_gradient(self, cost: Cost, on_nodes: Floats) -> Floats:
        """Of a slope on a cost's nodes, in the times, each counting as much as it is used."""
        rates = np.concatenate([self._rates_at(nodes) for nodes in cost.parts_mm], axis=1)
        return rates @ on_nodes * np.sqrt(self.sector_minutes.ravel())

    def rough_dose_at(self, points_mm: Floats) -> Floats:
        return self.rough_doses(points_mm, np.zeros(3)).sum(axis=0)

    def rough_doses(self, points_mm: Floats, shifts_mm: Floats) -> Floats:
        """[isocentre, point], with the isocentres shifted."""
        if (known := self._rough) is None or known[0] is not self.sector_minutes:
            known = self._rough = self.sector_minutes, self.table.doses(self.isocentres, self.sector_minutes)
        return known[1](points_mm, shifts_mm)

    def optimise(self, tolerance: float, most_steps: int) -> Solution:
        solution = self.solve(self.problem, self.sector_minutes.ravel(), tolerance, most_steps)
        self.sector_minutes = solution.times.reshape(self.sector_minutes.shape)
        return solution

    def solve(self, problem: Problem, start: Floats, tolerance: float, most_steps: int) -> Solution:
        """Each solve sets out from the scenarios that the last one found hard."""
        least_gain = LEAST_GAIN * tolerance if tolerance > FINAL_GAP else 0
        solution = solve(problem, start, tolerance, most_steps, self._risks, least_gain)
        self._risks = solution.risks
        return solution

    def delivery(self) -> GammaKnifeDelivery:
        if self._sequenced is None or self._sequenced[0] is not self.sector_minutes:
            self._sequenced = self.sector_minutes, sequence(self.sector_minutes)
        return GammaKnifeDelivery(self.engine, self.isocentres, self._sequenced[1])
