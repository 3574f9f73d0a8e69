"""From sector times to few shots, each long enough for the machine, re-optimised after every cut."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._modalities.gamma_knife.shots import Shots, sequence
from ..._optimize.beam_on import BeamOnTime
from ..._optimize.problem import Problem
from ..._optimize.solver import Solution, solve
from .site import Site

SHOT_PRICE = 2e-4  # a shot that saves less than this is not worth its place
SCALING_ROOM = 1.05  # shots stay deliverable if calibration shortens them a little


class ShotTimer:
    """A site's shots, with their times as the variables."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.use(sequence(site.sector_minutes))

    def use(self, shots: Shots) -> None:
        self.shots = shots.merged()
        self._rates = self.shots.settings(self.site.sector_minutes.shape) @ self.site.rates

    @property
    def shortest(self) -> Floats:
        return SCALING_ROOM * self.shots.shortest_minutes(self.site.engine.machine)

    def retime(self, tolerance: float, most_steps: int, deliverable: bool = False) -> Solution:
        site, floor = self.site, self.shortest * deliverable
        beam_on = BeamOnTime((len(self.shots), 1, 1), site.minute_price)
        problem = Problem(site.wishes.cost, self._rates, beam_on, site.background_gy + floor @ self._rates)
        solution = solve(problem, np.maximum(self.shots.minutes - floor, 0), tolerance, most_steps)
        self.shots = replace(self.shots, minutes=solution.times + floor)
        site.sector_minutes = self.shots.sector_minutes(site.sector_minutes.shape)
        return solution

    def reduce(self, most: int) -> None:
        """Cut shots, the least missed first, until all are worth keeping and there are at most `most`."""
        while True:
            solution = self.retime(0.05, 4)
            hessian = solution.slope.hessian(self._rates)
            minutes, shortest = self.shots.minutes.copy(), self.shortest
            on = minutes > 0
            if not on.any():
                return
            hessian = hessian[np.ix_(on, on)]
            ridge = 1e-4 * hessian.diagonal() + 1e-3 * self.site.minute_price
            inverse = np.linalg.inv(hessian + np.diag(ridge))
            left, cuts = minutes[on], 0
            alive = np.ones(len(left), bool)
            while alive.sum() > 1 and cuts < max(len(left) // (3 if len(left) > 2 * most else 5), 1):
                # In the quadratic model, with the other shots making up for it: the cost of a cut,
                # less that of stretching the shot to the shortest time.
                stretch = np.maximum(shortest[on] - left, 0)
                loss = (np.maximum(left, 0) ** 2 - stretch**2) / (2 * np.maximum(inverse.diagonal(), 1e-300))
                cut = np.where(alive, loss, np.inf).argmin()
                if loss[cut] > SHOT_PRICE and alive.sum() <= most:
                    break
                left = left - inverse[cut] * (left[cut] / inverse[cut, cut])
                inverse = inverse - np.outer(inverse[cut], inverse[cut] / inverse[cut, cut])
                alive[cut], cuts = False, cuts + 1
            self.use(replace(self.shots[on], minutes=np.maximum(left, 0))[alive])
            if cuts <= len(left) // 25 and len(self.shots) <= most:
                return
