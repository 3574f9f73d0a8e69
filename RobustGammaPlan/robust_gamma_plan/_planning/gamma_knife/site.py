"""One site's isocentres and sector times, while they are being optimised."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._modalities.gamma_knife.delivery import GammaKnifeDelivery
from ..._modalities.gamma_knife.dose import DoseEngine, Isocentre
from ..._modalities.gamma_knife.sector_table import SectorTable
from ..._modalities.gamma_knife.shots import sequence
from ..._optimize.beam_on import BeamOnTime
from ..._optimize.problem import Problem
from ..._optimize.risk import ProximalRisks
from ..._optimize.solver import Solution, solve
from ..wishes import Wishes

TIME_WEIGHT = 0.012  # the cost of the time in which the calibration dose rate gives one prescription
FINAL_GAP = 2e-3
LEAST_GAIN = 0.02  # of the tolerance. Only the final gap has to be proved.


class Site:
    def __init__(
        self,
        engine: DoseEngine,
        wishes: Wishes,
        isocentres: Sequence[Isocentre],
        haste: float,
        tables: Sequence[SectorTable] = (),
    ) -> None:
        self.engine, self.wishes = engine, wishes
        prescription_gy = max(lesion.prescription_gy for lesion in wishes.lesions)
        self.minute_price = TIME_WEIGHT * haste * wishes.haste * engine.dose_rate_gy_per_min / prescription_gy
        self.background_gy: Floats | float = 0.0  # from the other sites
        self._risks: ProximalRisks | None = None
        positions = np.array([isocentre.position_mm for isocentre in isocentres])
        centre = isocentres[int(np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin())]
        known = (table for table in tables if table.serves(engine, centre.position_mm, wishes.reach_mm))
        self.table = next(known, None) or SectorTable(engine, centre, wishes.reach_mm)
        minutes = np.zeros((len(isocentres), *engine.settings_shape))
        minutes[:, :, minutes.shape[2] // 2] = 1
        self.place(isocentres, minutes)
        self.sector_minutes: Floats = minutes * wishes.scale_to_cover(self.cloud())

    @property
    def nodes_mm(self) -> Floats:
        return self.wishes.cost.nodes_mm

    @property
    def problem(self) -> Problem:
        beam_on = BeamOnTime((len(self.isocentres), *self.engine.settings_shape), self.minute_price)
        return Problem(self.wishes.cost, self.rates, beam_on, self.background_gy)

    def place(self, isocentres: Sequence[Isocentre], sector_minutes: Floats) -> None:
        self.isocentres, self.sector_minutes = list(isocentres), sector_minutes
        self.rates = self.table.sector_rates(isocentres, self.nodes_mm)

    def fix(self, isocentres: Sequence[Isocentre]) -> None:
        """The final isocentres, with the true rates of just the settings in use."""
        self.isocentres = list(isocentres)
        self.rates = self.engine.sector_rates(isocentres, self.nodes_mm, self.sector_minutes > 0)

    def cloud(self) -> Floats:
        return self.problem.cloud(self.sector_minutes.ravel())

    def optimise(self, tolerance: float, most_steps: int) -> Solution:
        solution = self.solve(self.problem, self.sector_minutes.ravel(), tolerance, most_steps)
        self.sector_minutes = solution.times.reshape(self.sector_minutes.shape)
        return solution

    def solve(self, problem: Problem, start: Floats, tolerance: float, most_steps: int) -> Solution:
        """Each solve sets out from the scenarios that the last one found hard."""
        solution = solve(
            problem,
            start,
            tolerance,
            most_steps,
            self._risks,
            LEAST_GAIN * tolerance * (tolerance > FINAL_GAP),
        )
        self._risks = solution.risks
        return solution

    def delivery(self) -> GammaKnifeDelivery:
        return GammaKnifeDelivery(self.engine, self.isocentres, sequence(self.sector_minutes))
