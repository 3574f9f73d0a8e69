"""One site's isocentres and sector times, while they are being optimised.

A site is a group of targets close enough to share isocentres. The other sites' dose is its background.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Bools, Floats
from ..._optimize.beam_on import BeamOnTime
from ..._optimize.problem import Cost, Problem
from ..._optimize.risk import ProximalRisks
from ..._optimize.solver import Solution, solve
from ..._uncertainty.sampling import Sampling
from .delivery import GammaKnifeDelivery
from .dose import DoseEngine, Isocentre
from .lesion import PlannedLesion
from .sector_table import SectorTable
from .shots import Shots, sequence

FINAL_GAP = 2e-3
LEAST_GAIN = 0.02  # of the tolerance. Only the final gap has to be proved.


class Site:
    def __init__(
        self,
        engine: DoseEngine,
        lesions: Sequence[PlannedLesion],
        isocentres: Sequence[Isocentre],
        sector_minutes: Floats,
        table: SectorTable,
        time_weight: float,
    ) -> None:
        self.engine = engine
        self.lesions = lesions
        self.table = table
        self.time_weight = time_weight  # the cost of a minute
        self.isocentres = list(isocentres)
        self.sector_minutes = sector_minutes
        self.background_gy: Floats = np.zeros(0)  # on the cost's nodes
        self._cost: Cost | None = None
        self._in_use: Bools | None = (
            None  # the settings whose true rates are needed, once the shots are final
        )
        self._rough: tuple[Floats, Callable[[Floats, Floats], Floats]] | None = None
        self._known: dict[Sampling, Floats] = {}  # the rates on each one's nodes
        self._joined: tuple[list[Sampling], Floats] = [], np.zeros(0)
        self._risks: ProximalRisks | None = None
        self._sequenced: tuple[Floats, Shots] | None = None

    @property
    def box_mm(self) -> Floats:
        """Around its lesions and their shells."""
        corners = np.concatenate([lesion.structure.bounds_mm for lesion in self.lesions])
        shell_mm = max(lesion.shell_mm for lesion in self.lesions)
        return np.array([corners.min(axis=0) - shell_mm, corners.max(axis=0) + shell_mm])

    @property
    def cost(self) -> Cost:
        assert self._cost is not None, "`use` comes first"
        return self._cost

    def use(self, cost: Cost, background: Callable[[Sampling], Floats]) -> None:
        self._cost = cost
        self.background_gy = np.concatenate([background(part) for part in cost.parts])

    def place(self, isocentres: Sequence[Isocentre], sector_minutes: Floats, is_final: bool = False) -> None:
        """Final isocentres have the true rates of just the settings in use; others, the table's of all."""
        self.isocentres = list(isocentres)
        self.sector_minutes = sector_minutes
        self._in_use = sector_minutes > 0 if is_final else None
        self._rough = None
        self._known = {}
        self._joined = [], np.zeros(0)

    def _rates_on(self, nodes_mm: Floats) -> Floats:
        if self._in_use is None:
            return self.table.sector_rates(self.isocentres, nodes_mm)
        return self.engine.sector_rates(self.isocentres, nodes_mm, self._in_use)

    def _rates_of(self, part: Sampling) -> Floats:
        if part not in self._known:
            self._known[part] = self._rates_on(part.nodes_mm)
        return self._known[part]

    @property
    def rates(self) -> Floats:
        """Gy/min, [setting, node of the cost]."""
        if (parts := self.cost.parts) != self._joined[0]:
            if self._known:
                rates = np.concatenate([self._rates_of(part) for part in parts], axis=1)
            else:
                rates = self._rates_on(self.cost.nodes_mm)
            ends = np.cumsum([len(part.nodes_mm) for part in parts])[:-1]
            self._known = dict(zip(parts, np.split(rates, ends, axis=1), strict=True))
            self._joined = parts, rates
        return self._joined[1]

    @property
    def nodes_mm(self) -> Floats:
        return self.cost.nodes_mm

    @property
    def beam_on(self) -> BeamOnTime:
        return BeamOnTime((len(self.isocentres), *self.engine.settings_shape), self.time_weight)

    @property
    def problem(self) -> Problem:
        return Problem(self.cost, self.rates, self.beam_on, self.background_gy)

    def own_cloud(self, part: Sampling) -> Floats:
        on = np.flatnonzero(self.sector_minutes)
        return self.sector_minutes.ravel()[on].astype(np.float32) @ self._rates_of(part)[on]

    def own_gradient(self, cost: Cost, on_nodes: Floats) -> Floats:
        """Of a gradient on a cost's nodes, in the times, each counting as much as it is used."""
        rates = np.concatenate([self._rates_of(part) for part in cost.parts], axis=1)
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
