"""The program of Chu et al. (Phys Med Biol 50:5463, 2005), in which a structure pays for its worst voxel.

Under `chance` that is their full model; under `margin`, their deterministic one on the PTV.
"""

from ..._optimize.biological import ExcessDose
from ..._optimize.objectives import WorstExcess
from ..._spec.goals import MAXIMUM
from .aims import Aims, Cover, Wish
from .ledger import Ledger
from .probes import Region

SOFTNESS = 0.004  # of the prescription
COLD_WEIGHT, HOT_WEIGHT, FRACTION_WEIGHT, ORGAN_WEIGHT, EXCESS_WEIGHT = 6, 2, 1, 0.5, 5
HOT_LEVEL, FRACTION_LEVEL = 1.03, 0.9


class WorstVoxelAims(Aims):
    def _worst(
        self, level_gy: float, weight: float, sign: int, region: Region, cover: Cover | None = None
    ) -> WorstExcess:
        weights = weight * region.shares * (cover.is_own if cover else 1) / self.dose_gy
        return WorstExcess(level_gy, weights, sign, SOFTNESS * self.dose_gy)

    def _add_cover(self, ledger: Ledger, cover: Cover) -> None:
        dose_gy, region = cover.prescription_gy, cover.region
        ledger.add(self._worst(dose_gy, COLD_WEIGHT, -1, region), region)
        ledger.add(self._worst(HOT_LEVEL * dose_gy, HOT_WEIGHT, 1, region, cover), region)
        ledger.add_for_each_fraction(
            self._worst(FRACTION_LEVEL * dose_gy, FRACTION_WEIGHT, -1, region), region
        )

    def _add_wish(self, ledger: Ledger, wish: Wish) -> None:
        goal, region, priority = wish.bound.goal, wish.region, self._job.spec.priorities.goals
        if wish.is_hard or goal.confidence or not goal.at_most or goal.metric.kind == "mean":
            super()._add_wish(ledger, wish)
        elif goal.metric == MAXIMUM:
            ledger.add(self._worst(goal.bound, priority * ORGAN_WEIGHT, 1, region), region)
        else:
            own = [w.bound.goal for w in self.wishes if w.bound.goal.structure == goal.structure]
            most_gy = min((g.bound for g in own if g.metric == MAXIMUM and g.at_most), default=self.dose_gy)
            share = goal.metric.at / (
                100 if goal.metric.volume_unit == "%" else region.voxels.volumes_cc.sum()
            )
            weight = priority * EXCESS_WEIGHT / self.dose_gy**2
            ledger.add(
                ExcessDose(share * max(most_gy - goal.bound, 0), region.shares, weight, goal.bound), region
            )
