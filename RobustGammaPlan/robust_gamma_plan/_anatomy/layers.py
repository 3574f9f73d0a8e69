"""A large volume that is kept as a few small ones until its voxels are asked for."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._compute import blocks
from .grid import Grid, Volume

SLAB_VOXELS = 500_000


class Layer(NamedTuple):
    box: tuple[slice, ...]  # of the large volume
    part: Grid  # of that box
    source: Volume


class LayeredVolume(Volume):
    """Each voxel is interpolated in the first layer that holds it. Given its values, it is a plain volume."""

    _layers: Sequence[Layer]

    @staticmethod
    def of(layers: Sequence[Layer], grid: Grid) -> "LayeredVolume":
        volume = object.__new__(LayeredVolume)
        vars(volume).update(_layers=layers, grid=grid)
        return volume

    @cached_property
    def values(self) -> Floats:
        whole = np.zeros(self.grid.shape, np.float32)
        for box, part, source in reversed(self._layers):
            across = part.shape[1:]
            for slab in blocks(part.shape[0], max(SLAB_VOXELS // (across[0] * across[1]), 1)):
                window = part.window((slab.start, 0, 0), (slab.stop - slab.start, *across))
                whole[box][slab] = source.resampled(window).values
        return whole
