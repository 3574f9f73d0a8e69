"""The optimiser's map from weights to doses, which stands in for an influence matrix per scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._compute import map_blocks
from ..._uncertainty.scenarios import NOMINAL, Scenarios
from .pencils import COARSE_MM, Beam
from .sight import Sight


@dataclass(frozen=True, eq=False)
class Probe:
    """Points in some scenarios. `pool` averages their doses into those of larger voxels."""

    points_mm: Floats
    scenarios: Scenarios = NOMINAL
    pool: sparse.csr_array | None = None

    def pooled(self, doses: Floats) -> Floats:
        return doses if self.pool is None else np.ascontiguousarray((self.pool @ doses.T).T)

    def unpooled(self, slopes: Floats) -> Floats:
        return np.ascontiguousarray(slopes if self.pool is None else slopes @ self.pool, np.float32)


def by_beam(beams: Sequence[Beam], weights: Floats) -> list[Floats]:
    """From one vector of the weights that are on, to each beam's array."""
    arrays: list[Floats] = [np.zeros(beam.is_on.shape) for beam in beams]
    parts = np.split(weights, np.cumsum([beam.is_on.sum() for beam in beams])[:-1])
    for beam, array, part in zip(beams, arrays, parts, strict=True):
        array[beam.is_on] = part
    return arrays


class Influence:
    def __init__(self, beams: Sequence[Beam], probes: Sequence[Probe]) -> None:
        self._beams, self._probes = beams, probes
        self._pencils = [beam.pencils(COARSE_MM) for beam in beams]
        self._sights = map_blocks(
            lambda one: [Sight(self._pencils[one.start], p.points_mm, p.scenarios) for p in probes],
            len(beams),
            1,
        )

    def doses(self, weights: Floats) -> list[Floats]:
        arrays = by_beam(self._beams, weights)

        def of_beam(one: slice) -> list[Floats]:
            cloud = self._pencils[one.start].cloud(arrays[one.start])
            found = [np.zeros((len(p.scenarios), p.points_mm.shape[-2]), np.float32) for p in self._probes]
            for sight, doses in zip(self._sights[one.start], found, strict=True):
                sight.add_doses(cloud, doses)
            return list(found)

        first, *others = map_blocks(of_beam, len(self._beams), 1)
        for other in others:
            for total, doses in zip(first, other, strict=True):
                total += doses
        return [probe.pooled(doses) for probe, doses in zip(self._probes, first, strict=True)]

    def gradient(self, slopes: Sequence[Floats]) -> Floats:
        slopes = [probe.unpooled(own) for probe, own in zip(self._probes, slopes, strict=True)]

        def of_beam(one: slice) -> Floats:
            pencils = self._pencils[one.start]
            cloud = np.zeros(pencils.shape, np.float32)
            for sight, own in zip(self._sights[one.start], slopes, strict=True):
                sight.add_slopes(own, cloud)
            return pencils.pulled(cloud)[self._beams[one.start].is_on]

        return np.concatenate(map_blocks(of_beam, len(self._beams), 1), dtype=float)
