"""One structure's dose, as planned and in simulated treatments."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from .._anatomy.structure import Structure
from .._anatomy.thinning import evenly, thinned
from .._arrays import Floats
from .._compute import map_blocks
from .._spec.goals import Metric
from .._uncertainty.scenarios import Scenarios
from .dose_field import DoseField
from .metrics import cumulative_dvh, measure

TARGET_POINTS, ORGAN_POINTS = (100_000, 6000), (12_000, 1500)  # the most and the fewest
DEFORMED_POINTS = 5000
FINE_MM = 1.3


class StructureDose:
    """Nominal metrics use every sample. Scenarios use all of a target and the hotter part of an organ."""

    def __init__(self, structure: Structure, field: DoseField, is_target: bool = False) -> None:
        self.structure, self._field, self.is_target = structure, field, is_target
        detail = [p.grid.bounds_mm for p in field.patches if p.grid.spacing_mm.max() <= FINE_MM]
        self._points_mm, self._volumes_cc = structure.weighted_samples(detail)
        self._doses = field.at(self._points_mm)
        self._thinned: dict[int, tuple[Floats, Floats]] = {}

    def nominal(self, metric: Metric) -> float:
        return float(measure(metric, self._doses[None], self._volumes_cc)[0])

    def nominal_dvh(self, step_gy: float, levels: int) -> Floats:
        return cumulative_dvh(self._doses[None], self._volumes_cc, step_gy, levels)[0]

    def simulated(self, metrics: Sequence[Metric], scenarios: Scenarios) -> Floats:
        """Each metric in each scenario, [metric, scenario]."""
        return self.per_scenario(
            lambda doses, cc: np.column_stack([measure(metric, doses, cc) for metric in metrics]), scenarios
        ).T

    def is_thinned(self, scenarios: Scenarios) -> bool:
        return len(self._fewer_points(scenarios)[0]) < len(self._points_mm)

    def simulated_dvhs(self, step_gy: float, levels: int, scenarios: Scenarios) -> Floats:
        return self.per_scenario(lambda doses, cc: cumulative_dvh(doses, cc, step_gy, levels), scenarios)

    def per_scenario(self, summarise: Callable[[Floats, Floats], Floats], scenarios: Scenarios) -> Floats:
        """`summarise` takes doses [scenario, point] and the points' volumes in cc."""
        if self.structure.name in scenarios.own:
            return np.concatenate(
                [summarise(d[None, cc > 0], cc[cc > 0]) for d, cc in self._deformed(scenarios)]
            )
        points_mm, volumes_cc = self._fewer_points(scenarios)
        doses_in = self._field.sampler(points_mm, scenarios)

        def in_block(part: slice) -> Floats:
            return summarise(doses_in(part), volumes_cc)

        found = np.concatenate(map_blocks(in_block, len(scenarios), 2**19 // len(points_mm) + 1))
        if len(points_mm) < len(self._points_mm):
            # What thinning does to the nominal result, it does to nearby scenarios too.
            thin = summarise(self._field.at(points_mm)[None], volumes_cc)
            found = np.maximum(found + (summarise(self._doses[None], self._volumes_cc) - thin), 0)
        return found

    def point_doses(self, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """Doses [scenario, point] of the tissue at some of the points, and the points' mean volumes."""
        if self.structure.name in scenarios.own:
            doses, volumes_cc = zip(*self._deformed(scenarios), strict=True)
            return np.array(doses), np.mean(volumes_cc, axis=0)
        points_mm, volumes = self._fewer_points(scenarios)
        return self._field.sampler(points_mm, scenarios)(slice(None)), volumes

    def _deformed(self, scenarios: Scenarios) -> Iterator[tuple[Floats, Floats]]:
        """Each scenario's doses and volumes, where the structure has errors of its own."""
        own = scenarios.own[self.structure.name]
        points, volumes_cc = own.extent.weighted_samples([])
        if self.is_target:  # coverage is lost at the rim
            importance = np.where(own.extent.distance_mm(points, 1.5) > -1, 3.0, 1.0)
        else:
            importance = _heat(self._field.at(points))
        kept, volumes_cc = thinned(volumes_cc, importance, DEFORMED_POINTS, np.random.default_rng(0))

        def in_block(part: slice) -> Iterable[tuple[Floats, Floats]]:
            positions, sizes = own[part].apply(points[kept])
            return zip(self._field.deformed(positions, scenarios[part]), volumes_cc * sizes, strict=True)

        return chain(*map_blocks(in_block, len(scenarios), 8))

    def _fewer_points(self, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """The dearer a course's dose is, the fewer points it is read at."""
        most, fewest = TARGET_POINTS if self.is_target else ORGAN_POINTS
        count = max(most // (self._field.effort * scenarios.distinct_fractions), fewest)
        if count not in self._thinned:
            rng = np.random.default_rng(0)
            if self.is_target:  # equal volumes need no sorting
                kept, volumes_cc = evenly(self._volumes_cc, count, rng)
            else:
                kept, volumes_cc = thinned(self._volumes_cc, _heat(self._doses), count, rng)
            self._thinned[count] = self._points_mm[kept], volumes_cc
        return self._thinned[count]


def _heat(doses: Floats) -> Floats:
    """How much an organ's points matter."""
    heat = doses / max(float(doses.max()), 1e-9)
    return 0.02 + heat + 20 * heat**6
