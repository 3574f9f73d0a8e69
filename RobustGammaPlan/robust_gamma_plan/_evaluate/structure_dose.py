"""One structure's dose, as planned and in simulated treatments."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._anatomy.structure import Structure
from .._anatomy.thinning import thinned
from .._arrays import Floats
from .._compute import map_blocks
from .._spec.goals import Metric
from .._uncertainty.scenarios import Scenarios
from .dose_field import DoseField
from .metrics import cumulative_dvh, measure

MOST_TARGET_POINTS = 100_000
MOST_ORGAN_POINTS = 12_000
FINE_MM = 1.3


class StructureDose:
    """Nominal metrics use every sample. Scenarios use all of a target and the hotter part of an organ."""

    def __init__(self, structure: Structure, field: DoseField, is_target: bool = False) -> None:
        self.structure, self._field, self._is_target = structure, field, is_target
        detail = [p.grid.bounds_mm for p in field.patches if p.grid.spacing_mm.max() <= FINE_MM]
        self._points_mm, self._volumes_cc = structure.weighted_samples(detail)
        self._doses = field.at(self._points_mm)

    def nominal(self, metric: Metric) -> float:
        return float(measure(metric, self._doses[None], self._volumes_cc)[0])

    def nominal_dvh(self, step_gy: float, levels: int) -> Floats:
        return cumulative_dvh(self._doses[None], self._volumes_cc, step_gy, levels)[0]

    def simulated(self, metrics: Sequence[Metric], scenarios: Scenarios) -> Floats:
        """Each metric in each scenario, [metric, scenario]."""
        return self._per_scenario(
            lambda doses, cc: np.column_stack([measure(metric, doses, cc) for metric in metrics]), scenarios
        ).T

    def simulated_dvhs(self, step_gy: float, levels: int, scenarios: Scenarios) -> Floats:
        return self._per_scenario(lambda doses, cc: cumulative_dvh(doses, cc, step_gy, levels), scenarios)

    def _per_scenario(self, summarise: Callable[[Floats, Floats], Floats], scenarios: Scenarios) -> Floats:
        points_mm, volumes_cc = self._fewer_points
        doses_in = self._field.sampler(points_mm, scenarios)

        def in_block(part: slice) -> Floats:
            return summarise(doses_in(part), volumes_cc)

        found = np.concatenate(map_blocks(in_block, len(scenarios), 2**19 // len(points_mm) + 1))
        if len(points_mm) < len(self._points_mm):
            # What thinning does to the nominal result, it does to nearby scenarios too.
            thin = summarise(self._field.at(points_mm)[None], volumes_cc)
            found = np.maximum(found + (summarise(self._doses[None], self._volumes_cc) - thin), 0)
        return found

    @cached_property
    def _fewer_points(self) -> tuple[Floats, Floats]:
        count = MOST_TARGET_POINTS if self._is_target else MOST_ORGAN_POINTS
        importance = np.ones(len(self._doses))
        if not self._is_target and self._doses.max() > 0:
            heat = self._doses / self._doses.max()
            importance = 0.02 + heat + 20 * heat**6
        kept, volumes_cc = thinned(self._volumes_cc, importance, count, np.random.default_rng(0))
        return self._points_mm[kept], volumes_cc
