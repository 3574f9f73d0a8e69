"""The optimiser's map from weights to doses, which stands in for an influence matrix per scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._compute import map_blocks, map_each
from ..._uncertainty.scenarios import NOMINAL, Scenarios
from .lookup import LookUp
from .pencils import Beam, Pencils


@dataclass(frozen=True, eq=False)
class SamplePoints:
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


class BeamLookUps:
    """The beams' pencils, and their look-ups of any sample points, each worked out once."""

    def __init__(self, beams: Sequence[Beam]) -> None:
        self._beams, self._pencils = beams, [beam.pencils(beam.coarse_mm) for beam in beams]
        self._known = WeakKeyDictionary[SamplePoints, list[LookUp]]()

    def influence(self, samples: Sequence[SamplePoints]) -> "Influence":
        for points in samples:
            if points not in self._known:
                look_up = partial(LookUp, points_mm=points.points_mm, scenarios=points.scenarios)
                self._known[points] = map_each(look_up, self._pencils)
        lookups = list(zip(*(self._known[points] for points in samples), strict=True))
        return Influence(self._beams, self._pencils, samples, lookups)


@dataclass(frozen=True, eq=False)
class Influence:
    _beams: Sequence[Beam]
    _pencils: Sequence[Pencils]
    _samples: Sequence[SamplePoints]
    _lookups: Sequence[Sequence[LookUp]]  # [beam, sample points]

    def doses(self, weights: Floats) -> list[Floats]:
        arrays = by_beam(self._beams, weights)

        def of_beam(one: slice) -> list[Floats]:
            cloud = self._pencils[one.start].cloud(arrays[one.start])
            found = [np.zeros((len(p.scenarios), p.points_mm.shape[-2]), np.float32) for p in self._samples]
            for lookup, doses in zip(self._lookups[one.start], found, strict=True):
                lookup.add_doses(cloud, doses)
            return list(found)

        first, *others = map_blocks(of_beam, len(self._beams), 1)
        for other in others:
            for total, doses in zip(first, other, strict=True):
                total += doses
        return [points.pooled(doses) for points, doses in zip(self._samples, first, strict=True)]

    def gradient(self, slopes: Sequence[Floats]) -> Floats:
        slopes = [points.unpooled(own) for points, own in zip(self._samples, slopes, strict=True)]

        def of_beam(one: slice) -> Floats:
            pencils = self._pencils[one.start]
            cloud = np.zeros(pencils.shape, np.float32)
            for lookup, own in zip(self._lookups[one.start], slopes, strict=True):
                lookup.add_slopes(own, cloud)
            return pencils.pulled(cloud)[self._beams[one.start].is_on]

        return np.concatenate(map_blocks(of_beam, len(self._beams), 1), dtype=float)
