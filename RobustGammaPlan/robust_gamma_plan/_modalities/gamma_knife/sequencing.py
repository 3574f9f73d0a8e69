"""From sector times to few shots, each long enough for the machine, re-optimised after every cut."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._anatomy.matter import Matter
from ..._arrays import Floats
from ..._errors import LimitsError
from ..._optimize.beam_on import BeamOnTime
from ..._optimize.problem import Problem
from ..._optimize.pruning import after_cut
from ..._optimize.solver import Solution
from .defaults import SHOT_WEIGHT
from .delivery import GammaKnifeDelivery
from .dose import Isocentre
from .shots import BLOCKED, Shots, sequence
from .site import Site

SCALING_ROOM = 1.05  # shots stay deliverable if calibration shortens them a little


class ShotTimer:
    """A site's shots, with their times as the variables."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.shots = sequence(site.sector_minutes)
        self._known: tuple[Floats, Floats] | None = None
        self.use(self.shots)

    def use(self, shots: Shots) -> None:
        self.shots = shots.merged()
        shape = self.site.sector_minutes.shape
        self.site.sector_minutes = self.shots.sector_minutes(shape)
        self._known = None

    @property
    def _rates(self) -> Floats:
        """Gy/min, [shot, node]."""
        if self._known is None or self._known[0] is not self.site.rates:
            settings = sparse.csr_array(self.shots.settings(self.site.sector_minutes.shape))
            self._known = self.site.rates, settings @ self.site.rates
        return self._known[1]

    def place(self, isocentres: Sequence[Isocentre]) -> None:
        self.site.place(isocentres, self.site.sector_minutes)
        self.use(self.shots)

    def fix(self, matter: Matter) -> None:
        """Set the isocentres where the couch can go, and trace their depths anew."""
        self.use(self.shots[self.shots.minutes > 0])
        site, engine = self.site, self.site.engine
        isocentres = [engine.aim(engine.reachable(one.position_mm), matter) for one in site.isocentres]
        site.place(isocentres, site.sector_minutes, is_final=True)

    def delivery(self) -> GammaKnifeDelivery:
        return GammaKnifeDelivery(self.site.engine, self.site.isocentres, self.shots, [self.site.table])

    @property
    def shortest(self) -> Floats:
        return SCALING_ROOM * self.shots.shortest_minutes(
            self.site.engine.machine, self.site.engine.fractions
        )

    def retime(self, tolerance: float, most_steps: int, deliverable: bool = False) -> Solution:
        site, floor = self.site, self.shortest * deliverable
        beam_on = BeamOnTime((len(self.shots), 1, 1), site.time_weight)
        problem = Problem(site.cost, self._rates, beam_on, site.background_gy + floor @ self._rates)
        solution = site.solve(problem, np.maximum(self.shots.minutes - floor, 0), tolerance, most_steps)
        self.shots = replace(self.shots, minutes=solution.times + floor)
        site.sector_minutes = self.shots.sector_minutes(site.sector_minutes.shape)
        return solution

    def reduce(self, most: int) -> None:
        """Cut shots, the least missed first, until all are worth keeping and there are at most `most`."""
        while True:
            solution = self.retime(0.05, 4) if len(self.shots) else None
            if solution is None or not self.shots.minutes.any():
                raise LimitsError("Nothing deliverable keeps so low a dose; allow a higher one.")
            hessian = solution.derivatives.hessian(self._rates)
            minutes, shortest = self.shots.minutes.copy(), self.shortest
            on = minutes > 0
            hessian = hessian[np.ix_(on, on)]
            ridge = 1e-4 * hessian.diagonal() + 1e-3 * self.site.time_weight
            inverse = np.linalg.inv(hessian + np.diag(ridge))
            left, cuts = minutes[on], 0
            alive = np.ones(len(left), bool)
            while alive.sum() > 1 and cuts < max(len(left) // (3 if len(left) > 2 * most else 5), 1):
                # In the quadratic model, with the other shots making up for it: the cost of a cut,
                # less that of stretching the shot to the shortest time.
                stretch = np.maximum(shortest[on] - left, 0)
                loss = (np.maximum(left, 0) ** 2 - stretch**2) / (2 * np.maximum(inverse.diagonal(), 1e-300))
                cut = np.where(alive, loss, np.inf).argmin()
                if loss[cut] > SHOT_WEIGHT and alive.sum() <= most:
                    break
                left, inverse = after_cut(left, inverse, int(cut))
                alive[cut], cuts = False, cuts + 1
            self.use(replace(self.shots[on], minutes=np.maximum(left, 0))[alive])
            if cuts <= len(left) // 25 and len(self.shots) <= most:
                return

    def switch_sectors(self) -> None:
        """Switch the sectors that the quadratic model favours, as far as the true cost agrees."""
        before = self.retime(0.02, 6)
        shots, site = self.shots, self.site
        shape = site.sector_minutes.shape
        settings, hessian = shots.settings(shape), before.derivatives.hessian(site.rates)
        # What is left of the curvature once the shots' times have made up for a switch.
        coupling = settings @ hessian
        hessian -= coupling.T @ np.linalg.pinv(coupling @ settings.T, 1e-6, hermitian=True) @ coupling
        # A blocked sector is one more setting, which gives nothing.
        hessian, gradient = np.pad(hessian, (0, 1)), np.append(site.rates @ before.derivatives.gradient, 0)
        columns = np.arange(len(gradient) - 1).reshape(shape)[shots.isocentres]
        columns = np.pad(columns, ((0, 0), (0, 0), (0, 1)), constant_values=BLOCKED)
        states, minutes, tries = shots.states.copy(), shots.minutes[:, None, None], []
        for _ in range(2 * len(shots) + 2):
            now = np.take_along_axis(columns, states[..., None], axis=2)
            curvature = hessian[columns, columns] - 2 * hessian[columns, now] + hessian[now, now]
            change = minutes * (gradient[columns] - gradient[now]) + minutes**2 * curvature / 2
            shot, sector, state = np.unravel_index(change.argmin(), change.shape)
            if change.min() > -SHOT_WEIGHT:
                break
            gradient += shots.minutes[shot] * (
                hessian[columns[shot, sector, state]] - hessian[now[shot, sector, 0]]
            )
            states[shot, sector] = state if state < shape[2] else BLOCKED
            tries.append(replace(shots, states=states.copy()))
        while tries:
            self.use(tries[-1])
            if len(self.shots) and self.retime(0.02, 6).value < before.value:
                return
            tries = tries[: len(tries) // 3]
        self.use(shots)
