"""Many points all over a structure, of which the optimiser takes up just those that break a bound."""

from collections.abc import Callable

import numpy as np

from .._anatomy.structure import Structure
from .._arrays import Floats
from .headroom import CountedDose
from .terms import Region

SPACING_MM, FEWEST, MOST, ON_SURFACE = 2.5, 4000, 300_000, 20_000
TAKEN, TAKEN_ONE_IN = 150, 100  # at most in one round: so many, or in a large structure that share
LIKELY_ONE_IN = 50


class Candidates:
    def __init__(self, structure: Structure, rng: np.random.Generator, counted: CountedDose | None) -> None:
        count = int(np.clip(1000 * structure.volume_cc / SPACING_MM**3, FEWEST, MOST))
        surface = structure.surface_mm[:: len(structure.surface_mm) // ON_SURFACE + 1]
        self.points_mm = np.vstack([structure.samples_mm(rng, count), surface])
        self.likely_mm = self.points_mm[:0]  # the worst at the last look, for the evaluator to try
        self._region = Region("", self.points_mm, np.ones(len(self.points_mm)))
        self._gains = counted.headroom.gains(self.points_mm) if counted else 1.0
        self._is_taken = np.zeros(len(self.points_mm), bool)

    def beyond(self, level_gy: float, sign: int, rough_dose: Callable[[Region], Floats]) -> Floats:
        """New points above (`sign` 1) or below (−1) a dose: all of the worst, and some of the others."""
        excess = sign * (self._gains * rough_dose(self._region) - level_gy)
        count = len(excess) // LIKELY_ONE_IN
        self.likely_mm = self.points_mm[np.sort(np.argpartition(-excess, count)[:count])]
        excess = np.where(self._is_taken, 0, excess)
        worst = np.flatnonzero(excess > 0)
        if len(worst) > (most := max(TAKEN, len(excess) // TAKEN_ONE_IN)):
            ranks = np.unique(np.geomspace(1, len(worst), most).astype(int)) - 1
            worst = worst[np.argsort(-excess[worst])][ranks]
        self._is_taken[worst] = True
        return self.points_mm[worst]
