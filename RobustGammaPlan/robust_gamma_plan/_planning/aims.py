"""From a clinician's wishes to weighted penalties, with no weights typed in.

Costs are in target volumes: a cost of 0.01 is as bad as enlarging the prescription isodose by 1 % of
the target. Each aim is convex for one solve, and then adapts to the dose that the solve gave.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._anatomy.grid import Grid
from .._anatomy.structure import Structure
from .._anatomy.thinning import thinned
from .._arrays import Bools, Floats
from .._optimize.objectives import MaxDose, MinDose, Ramp
from .._optimize.problem import Term
from .._uncertainty.ensemble import Ensemble
from .._uncertainty.sampling import AtRest, Sampling

DosesOf = Callable[[Sampling], Floats]  # [scenario, point] under the current plan

BEND = 0.04  # ramps are rounded over this share of the prescription
FALL_OFF_WEIGHT = 0.2
SPILL_WINDOW = 0.06
FALL_WINDOW = 0.12
FLOOR = 0.05
RIM_POINTS, CORE_POINTS, SHELL_POINTS = 5000, 1000, 7000


@dataclass(frozen=True, eq=False)
class Lesion:
    """A target as the optimiser sees it: with its margin, if it has one."""

    structure: Structure
    prescription_gy: float
    overshoot_mm: float  # how far outside it the prescription isodose is expected

    @property
    def radius_mm(self) -> float:
        return float(np.cbrt(750 * self.structure.volume_cc / np.pi))

    @cached_property
    def samples_mm(self) -> Floats:
        return self.structure.samples_mm()

    @property
    def lattice_mm(self) -> float:
        return float(np.clip(self.radius_mm / 9, 0.6, 2))

    @property
    def halving_mm(self) -> float:
        """Over this distance a good plan's dose falls to half."""
        return 1 + 0.3 * self.radius_mm

    def points(self, usual: int) -> int:
        return int(usual * np.clip(self.radius_mm / 9, 0.35, 1.5))

    def likely_dose(self, distance_mm: Floats) -> Floats:
        """A rough dose at a distance from the surface, to choose points by before there is a plan."""
        beyond = (distance_mm - self.overshoot_mm) / self.halving_mm
        return self.prescription_gy * np.minimum(1 / np.maximum(1 + 0.55 * beyond, 0.1) ** 1.6, 1.6)


def straight_weights(slopes: Floats, reference_gy: float, bend: float = BEND) -> tuple[Floats, Ramp]:
    """Weights and a ramp that cost `slopes` for an excess as large as the reference dose."""
    ramp = Ramp(bend * reference_gy)
    return slopes / (2 * ramp.bend_gy * reference_gy), ramp


class Coverage:
    """Underdose of a target. Its weight is the multiplier that makes the coverage come out as asked."""

    def __init__(
        self,
        lesion: Lesion,
        ensemble: Ensemble | None,
        coverage: float,
        confidence: float,
        rng: np.random.Generator,
    ) -> None:
        self._lesion, self._confidence = lesion, confidence
        self._allowed = max(1 - coverage, 0.002)
        # Raising all dose by 1 % costs about 0.025, and saves 1 % on each uncovered part.
        self.weight = self._first_weight = 2.5 / self._allowed
        points = lesion.samples_mm
        points = points[thinned(np.ones(len(points)), np.ones(len(points)), 100_000, rng)[0]]
        name = lesion.structure.name
        rim_mm = (
            1.2
            + 1.5 * lesion.overshoot_mm
            + (lesion.radius_mm * 2 if ensemble and name in ensemble.scenarios.own else 0)
        )
        depth = -lesion.structure.distance_mm(points, reach_mm=rim_mm + 0.1)
        self._parts: list[tuple[Sampling, Floats]] = []
        for inside, count, moves in (
            (depth <= rim_mm, RIM_POINTS, True),
            (depth > rim_mm, CORE_POINTS, False),
        ):
            if inside.any():
                shares = np.full(inside.sum(), 1 / len(points))
                kept, shares = thinned(shares, np.exp(-2 * depth[inside] / rim_mm), lesion.points(count), rng)
                chosen = points[inside][kept]
                # Deep points see no edge in any scenario.
                sampling = (
                    ensemble.courses(name, chosen, lesion.lattice_mm)
                    if moves and ensemble
                    else AtRest(chosen)
                )
                self._parts.append((sampling, shares))

    def terms(self) -> list[Term]:
        dose_gy = self._lesion.prescription_gy
        return [
            Term(
                MinDose(dose_gy * (1 + BEND / 2), *straight_weights(self.weight * shares, dose_gy)), sampling
            )
            for sampling, shares in self._parts
        ]

    def adapt(self, doses_of: DosesOf) -> None:
        dose_gy = self._lesion.prescription_gy
        missed = sum(
            _share(doses_of(sampling) < dose_gy, shares, sampling.sizes) for sampling, shares in self._parts
        )
        change = np.clip(np.quantile(missed, self._confidence) / self._allowed, 0.4, 2.5)
        self.weight = float(np.clip(self.weight * change, self._first_weight / 20, self._first_weight * 8))

    def typical_dose(self, doses_of: DosesOf) -> float:
        return float(np.median(doses_of(self._parts[0][0])))


def _share(which: Bools, shares: Floats, sizes: Floats | None) -> Floats:
    if sizes is None:
        return which @ shares
    return (which * sizes[: len(which)]) @ shares / (sizes[: len(which)] @ shares)


class Shell:
    """The volumes outside a target that get the prescription, and half of it. A shift changes neither.

    A volume grows only where its isodose passes, so points well inside the isodose count for little.
    """

    def __init__(
        self,
        lesion: Lesion,
        others: Sequence[Structure],
        selectivity: float,
        fall_off: float,
        rng: np.random.Generator,
    ) -> None:
        self._lesion = lesion
        self._isodoses = ((1, SPILL_WINDOW, selectivity), (0.5, FALL_WINDOW, FALL_OFF_WEIGHT * fall_off))
        reach = lesion.overshoot_mm + 2.2 * lesion.halving_mm
        low, high = lesion.structure.bounds_mm
        spacing = float(np.cbrt(np.prod(high - low + 2 * reach) / lesion.points(100_000)))
        grid = Grid.covering(low - reach, high + reach, spacing)
        points = grid.points_mm() + spacing * rng.uniform(-0.5, 0.5, (grid.size, 3))
        for structure in (lesion.structure, *others):
            points = points[~structure.contains(points)]
        distance = lesion.structure.distance_mm(points, reach)
        points, distance = points[distance < reach], distance[distance < reach]
        likely = lesion.likely_dose(distance) / lesion.prescription_gy
        importance = 0.3 + 6 * np.exp(-(((likely - 1) / 0.15) ** 2)) + np.exp(-(((likely - 0.5) / 0.12) ** 2))
        shares = np.full(len(points), grid.voxel_cc / lesion.structure.volume_cc)
        kept, self._shares = thinned(shares, importance, lesion.points(SHELL_POINTS), rng)
        self._sampling, self._relative_dose = AtRest(points[kept]), likely[kept]

    def terms(self) -> list[Term]:
        dose_gy, terms = self._lesion.prescription_gy, []
        for level, window, weight in self._isodoses:
            width = window * level
            nearness = FLOOR + np.exp(-((np.maximum(self._relative_dose - level, 0) / width) ** 2))
            slopes = weight * self._shares * nearness / (1.4 * width)
            objective = MaxDose((level - width) * dose_gy, *straight_weights(slopes, dose_gy, width))
            terms.append(Term(objective, self._sampling))
        return terms

    def adapt(self, doses_of: DosesOf) -> None:
        self._relative_dose = doses_of(self._sampling)[0] / self._lesion.prescription_gy
