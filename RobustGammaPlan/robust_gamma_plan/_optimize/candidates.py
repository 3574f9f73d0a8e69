"""Many points all over a structure, of which the optimiser takes up just those that break a bound."""

from collections.abc import Callable

import numpy as np

from .._anatomy.structure import Structure
from .._arrays import Floats

SPACING_MM, FEWEST, MOST, ON_SURFACE = 2.5, 4000, 300_000, 20_000
TAKEN = 150  # at most, in one round


class Candidates:
    def __init__(self, structure: Structure, rng: np.random.Generator) -> None:
        count = int(np.clip(1000 * structure.volume_cc / SPACING_MM**3, FEWEST, MOST))
        surface = structure.surface_mm[:: len(structure.surface_mm) // ON_SURFACE + 1]
        self.points_mm = np.vstack([structure.samples_mm(rng, count), surface])
        self.gains: Floats | float = 1.0  # by which their doses count
        self._is_taken = np.zeros(len(self.points_mm), bool)

    def beyond(self, level_gy: float, sign: int, dose_at: Callable[[Floats], Floats]) -> Floats:
        """New points above (`sign` 1) or below (−1) a dose: all of the worst, and some of the others."""
        excess = np.where(self._is_taken, 0, sign * (self.gains * dose_at(self.points_mm) - level_gy))
        worst = np.flatnonzero(excess > 0)
        if len(worst) > TAKEN:
            worst = worst[np.argsort(-excess[worst])][
                np.unique(np.geomspace(1, len(worst), TAKEN).astype(int)) - 1
            ]
        self._is_taken[worst] = True
        return self.points_mm[worst]
