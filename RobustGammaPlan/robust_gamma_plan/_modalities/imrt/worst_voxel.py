"""The program of Chu et al. (Phys Med Biol 50:5463, 2005), in which a structure pays for its worst voxel.

Under `chance` that is their full model; under `margin`, their deterministic one on the PTV.
"""

from ..._arrays import Bools
from ..._optimize.objectives import WorstExcess
from ..._optimize.terms import Region, Term

SOFTNESS = 0.004  # of the prescription
COLD_WEIGHT, HOT_WEIGHT, FRACTION_WEIGHT = 6, 2, 1
HOT_LEVEL, FRACTION_LEVEL = 1.03, 0.9


def worst_voxel_costs(region: Region, dose_gy: float, is_own: Bools) -> list[Term]:
    """A target's terms. Its upper bound holds where it is not beside a higher one."""

    def worst(level: float, weight: float, sign: int, where: Bools | bool = True) -> WorstExcess:
        return WorstExcess(
            level * dose_gy, weight * region.shares * where / dose_gy, sign, SOFTNESS * dose_gy
        )

    return [
        Term(worst(1, COLD_WEIGHT, -1), region),
        Term(worst(HOT_LEVEL, HOT_WEIGHT, 1, is_own), region),
        Term(worst(FRACTION_LEVEL, FRACTION_WEIGHT, -1), region, each_fraction=True),
    ]
