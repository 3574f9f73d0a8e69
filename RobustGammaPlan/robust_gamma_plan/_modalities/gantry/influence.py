"""The optimiser's map from weights to doses, which stands in for an influence matrix per scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._compute import map_each
from ..._uncertainty.scenarios import NOMINAL, Scenarios
from .geometry import Places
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

    def unpooled(self, gradients: Floats) -> Floats:
        return np.ascontiguousarray(gradients if self.pool is None else gradients @ self.pool, np.float32)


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
        self._beams, self._pencils = beams, map_each(lambda beam: beam.pencils(beam.coarse_mm), beams)
        self._known = WeakKeyDictionary[SamplePoints, list[LookUp]]()

    def influence(self, samples: Sequence[SamplePoints]) -> "Influence":
        """Points that share their scenarios are looked up together."""
        groups: dict[object, list[int]] = {}
        for index, one in enumerate(samples):
            groups.setdefault(one.scenarios if one.points_mm.ndim == 2 else index, []).append(index)
        known = map_each(self._look_ups, samples)
        lookups = [
            [LookUp.joined([known[index][beam] for index in group]) for group in groups.values()]
            for beam in range(len(self._beams))
        ]
        return Influence(self._beams, self._pencils, samples, list(groups.values()), lookups)

    def _look_ups(self, points: SamplePoints) -> list[LookUp]:
        if points not in self._known:
            places = Places(points.points_mm, self._beams[0].geometry.density)
            self._known[points] = map_each(
                partial(LookUp, places=places, scenarios=points.scenarios), self._pencils
            )
        return self._known[points]


@dataclass(frozen=True, eq=False)
class Influence:
    _beams: Sequence[Beam]
    _pencils: Sequence[Pencils]
    _samples: Sequence[SamplePoints]
    _groups: Sequence[Sequence[int]]  # of the samples
    _lookups: Sequence[Sequence[LookUp]]  # [beam, group]

    def doses(self, weights: Floats) -> list[Floats]:
        arrays, samples = by_beam(self._beams, weights), self._samples
        counts = [[samples[index].points_mm.shape[-2] for index in group] for group in self._groups]
        shapes = [
            (len(samples[group[0]].scenarios), sum(own))
            for group, own in zip(self._groups, counts, strict=True)
        ]

        def of_beam(index: int) -> list[Floats]:
            cloud = self._pencils[index].cloud(arrays[index])
            found: list[Floats] = [np.zeros(shape, np.float32) for shape in shapes]
            for lookup, doses in zip(self._lookups[index], found, strict=True):
                lookup.add_doses(cloud, doses)
            return found

        first, *others = map_each(of_beam, range(len(self._beams)))
        for other in others:
            for total, doses in zip(first, other, strict=True):
                total += doses
        parts = dict[int, Floats]()
        for group, own, total in zip(self._groups, counts, first, strict=True):
            parts |= zip(group, np.split(total, np.cumsum(own)[:-1], axis=1), strict=True)
        return [points.pooled(parts[index]) for index, points in enumerate(samples)]

    def gradient(self, gradients: Sequence[Floats]) -> Floats:
        joined = [
            np.hstack([self._samples[i].unpooled(gradients[i]) for i in group]) for group in self._groups
        ]

        def of_beam(index: int) -> Floats:
            cloud = np.zeros(self._pencils[index].shape, np.float32)
            for lookup, own in zip(self._lookups[index], joined, strict=True):
                lookup.add_adjoint(own, cloud)
            return self._pencils[index].adjoint(cloud)[self._beams[index].is_on]

        return np.concatenate(map_each(of_beam, range(len(self._beams))), dtype=float)
