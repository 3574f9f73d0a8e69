"""Lim's five solves (3.2), from a start to shots that the machine can be set to."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._anatomy.point_samples import importance_sample
from ..._anatomy.structure import Structure
from ..._arrays import Floats, Ints
from ..gamma_knife.dose import DoseEngine, Isocentre
from .programs import Layout, Programs, fixed_locations
from .shot_model import ShotModel
from .start import Packing

SPARE_LOCATIONS = 2
ALLOWED_UNDERDOSE = 3e-4  # Lim's P_U: the mean over the target, as a share of the maximum
COARSE_POINTS, FINE_POINTS, ADDED_POINTS = 700, 10_000, 450
SPARE_CANDIDATES = 3
CONFORMITY_ROOM = 0.99


@dataclass(frozen=True, eq=False)
class HelmetPlan:
    isocentres: list[Isocentre]
    minutes: Floats  # [isocentre, 1, helmet], for a maximum of 1 Gy
    conformity: float


class LimMethod:
    def __init__(
        self,
        engine: DoseEngine,
        model: ShotModel,
        target: Structure,
        isodose: float,
        rng: np.random.Generator,
    ) -> None:
        self._engine, samples = engine, target.samples_mm()
        even = np.full(len(samples), 1 / len(samples))
        # Underdose is at the rim, which even points would hardly see.
        rim = np.where(target.distance_mm(samples, 1) > -0.7, 3.0, 1.0)
        fine, fine_shares = importance_sample(even, rim, FINE_POINTS, rng)
        coarse, shares = importance_sample(fine_shares, rim[fine], COARSE_POINTS, rng)
        self._fine = Programs(model, samples[fine], fine_shares, isodose, 1000 * target.volume_cc)
        self._coarse_indices = coarse
        self._coarse = replace(self._fine, points_mm=samples[fine[coarse]], shares=shares)

    def free_shots(self, start: Packing, shots: int) -> tuple[Layout, float]:
        """Steps 1 to 4: the layout after shot reduction, and its conformity."""
        layout = self._coarse.least_dose(self._first_exposures(start, shots), shots, ALLOWED_UNDERDOSE, 6)
        conformity = self._coarse.conformity(layout)
        layout = self._coarse.least_underdose(layout, shots, conformity, sharpness=6)
        for sharpness in (20, 100):
            programs = self._refined(self._modelled(layout))
            layout = programs.least_underdose(_spread_out(layout), shots, conformity, sharpness)
        # The first estimate counted small exposures as parts of shots, and whole shots fall short of it.
        layout = self._refined(self._modelled(layout)).least_dose(layout, shots, ALLOWED_UNDERDOSE, 100)
        return layout, self._fine.conformity(layout)

    def least_cost(self, start: Packing, shots: int) -> float:
        """Step 2 alone: the total dose, and the price of what is left cold or hot."""
        layout = self._coarse.least_dose(self._first_exposures(start, shots), shots, ALLOWED_UNDERDOSE, 6)
        return self._fine.cost(layout)

    def fixed_shots(
        self, layout: Layout, shots: int, conformity: float, aim: Callable[[Floats], Isocentre]
    ) -> HelmetPlan:
        """Step 5, on the physical dose of rounded positions; then again with the points that it missed."""
        engine = self._engine
        isocentres = [aim(engine.reachable(centre)) for centre in layout.centres_mm]
        peaks = np.concatenate(
            [engine.sector_rates([one], one.position_mm[None])[:, 0] for one in isocentres]
        )
        totals = np.tile(self._fine.model.integrals_mm3, len(isocentres)) / self._fine.volume_mm3
        doses = engine.sector_rates(isocentres, self._fine.points_mm) / peaks[:, None]
        inside, exposures = doses @ self._fine.shares, layout.exposures.ravel()
        # The physical dose differs a little from the model's, and must not put the estimate out of reach.
        conformity = min(conformity, CONFORMITY_ROOM * float(inside @ exposures / (totals @ exposures)))
        surplus, points = inside - conformity * totals, self._coarse_indices
        for candidates in (shots + SPARE_CANDIDATES, shots):
            likely = np.argsort(-exposures, kind="stable")[:candidates]
            points, shares = self._with_worst(points, exposures @ doses)
            found = fixed_locations(
                doses[np.ix_(likely, points)],
                shares,
                self._fine.isodose,
                shots=shots,
                surplus=surplus[likely],
            )
            exposures = np.bincount(likely, found, len(peaks)).astype(float)
        return HelmetPlan(isocentres, (exposures / peaks).reshape(len(isocentres), 1, -1), conformity)

    def _first_exposures(self, start: Packing, shots: int) -> Layout:
        centres, helmets = (
            np.array(part[: shots + SPARE_LOCATIONS]) for part in (start.centres_mm, start.helmets)
        )
        coarse, each = self._coarse, np.arange(len(centres))
        doses = coarse.model.at(centres, coarse.points_mm)[0][each, helmets]
        exposures = np.zeros((len(centres), len(coarse.model.heights)))
        least = min(0.1, 0.9 / doses.sum(axis=0).max())
        exposures[each, helmets] = fixed_locations(
            doses, coarse.shares, coarse.isodose, shots=len(each), least=least
        )
        return Layout(centres, exposures)

    def _modelled(self, layout: Layout) -> Floats:
        return np.tensordot(
            layout.exposures, self._fine.model.at(layout.centres_mm, self._fine.points_mm)[0], 2
        )

    def _refined(self, fine_dose: Floats) -> Programs:
        points, shares = self._with_worst(self._coarse_indices, fine_dose)
        return replace(self._fine, points_mm=self._fine.points_mm[points], shares=shares)

    def _with_worst(self, points: Ints, fine_dose: Floats) -> tuple[Ints, Floats]:
        """These fine points and those that most break the bounds, which stand only for themselves."""
        worst = [np.argsort(-excess)[: ADDED_POINTS // n] for excess, n in ((-fine_dose, 1), (fine_dose, 4))]
        points, shares = np.union1d(points, np.concatenate(worst)), self._fine.shares.copy()
        others = ~np.isin(self._coarse_indices, np.concatenate(worst))
        shares[self._coarse_indices[others]] = self._coarse.shares[others]
        return points, shares[points] / shares[points].sum()


def _spread_out(layout: Layout) -> Layout:
    """Shots that share a location move to unused ones. The dose stays, and they can then part ways."""
    centres, exposures = layout.centres_mm.copy(), layout.exposures.copy()
    for unused in np.flatnonzero(exposures.max(axis=1) < 1e-3):
        shared = exposures * ((exposures >= 1e-3).sum(axis=1, keepdims=True) > 1)
        if shared.any():
            location, helmet = np.unravel_index(shared.argmax(), shared.shape)
            centres[unused] = centres[location]
            exposures[unused, helmet], exposures[location, helmet] = shared.max(), 0
    return Layout(centres, exposures)
