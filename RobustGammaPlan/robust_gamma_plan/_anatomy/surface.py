"""The smooth surface that a mask stands for.

It parts the centres of the voxels inside from those outside, as the mask does, and holds the mask's volume.
It is the zero of the trilinear interpolation of the blurred mask.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._arrays import Bools, Floats, Ints
from .grid import Grid, Volume
from .point_samples import scattered_in
from .source import SourcedVolume

BORDER = 4  # voxels of room for the blur
FULL = 4096  # the height of the inside
WHOLE = 128  # the share of a full voxel
MOST_BLURS = 3  # make a Gaussian of 1.2 voxels, which finds a smooth shape to within 0.07 of a voxel (RMS)
MISFITS = 0.02  # a blur that puts more of the voxels on the wrong side is too wide for the shape
LEVEL_POINTS, RESTORING_POINTS, RESTORING_ROUNDS = 40_000, 100_000, 6


@dataclass(frozen=True, eq=False, kw_only=True)
class FilledMask(SourcedVolume):
    """A mask that also knows how full its voxels are, and so where in them the surface lies."""

    shares: Volume  # out of WHOLE, on the same lattice


class Surface:
    def __init__(self, mask: Volume) -> None:
        inside = np.pad(mask.values, BORDER)
        self.grid = mask.grid.window([-BORDER] * 3, inside.shape)
        filling = _filling(mask, self.grid)
        once = _blurred(filling, 1)
        self._is_rim = (once > 0) & (once < FULL)
        for blurs in range(MOST_BLURS, 0, -1):
            blurred = _blurred(once, blurs - 1)
            # A blur shrinks what is convex. Twice the blur less the blur of the blur does not.
            self._heights = 2 * blurred - _blurred(blurred, blurs)
            self._heights -= self._level(filling, np.flatnonzero(self._is_rim))
            if np.count_nonzero((self._heights > 0) != inside) <= MISFITS * np.count_nonzero(inside):
                break
        # What is thinner than the blur would vanish. Mirrored about zero, it keeps about its size.
        np.abs(self._heights, out=self._heights)
        self._heights += 1
        np.negative(self._heights, out=self._heights, where=~inside)
        if blurs == 1:
            self._restore_volume(inside)
        self._is_near = _highest_in_voxels(self._heights) > 0
        self._is_rim &= self._is_near

    def _level(self, filling: Ints, rim: Ints) -> int:
        """The height above which lies as much of the rim as the mask has there."""
        if not len(rim):
            return FULL // 2
        voxels = rim[np.arange(LEVEL_POINTS) * len(rim) // LEVEL_POINTS]
        heights = self._heights_at(scattered_in(voxels, self.grid.shape, np.random.default_rng(0)))
        return round(np.quantile(heights, 1 - filling.ravel()[rim].mean() / FULL))

    def _restore_volume(self, inside: Bools) -> None:
        """A rough mask's tips and crumbs lose volume to its bulk. Give it back to each neighbourhood."""
        rim, rng, lost = (
            np.flatnonzero(self._is_rim),
            np.random.default_rng(0),
            np.zeros(inside.shape, np.int16),
        )
        count = int(np.clip(RESTORING_POINTS // max(len(rim), 1), 4, 200))
        points = scattered_in(np.repeat(rim, count), self.grid.shape, rng)
        for _ in range(RESTORING_ROUNDS):
            held = (self._heights_at(points) >= 0).reshape(-1, count).mean(axis=1)
            lost.flat[rim] = FULL * (inside.flat[rim] - held)
            self._heights += _blurred(lost, 1)
            self._heights[:] = np.where(
                inside, self._heights.clip(1, 2 * FULL), self._heights.clip(-FULL, -1)
            )

    def _heights_at(self, indices: Floats) -> Floats:
        return ndimage.map_coordinates(self._heights, indices.T, np.float32, order=1, mode="nearest")

    @cached_property
    def voxels(self) -> Ints:
        """The flat indices of the voxels that may hold a part of the inside."""
        return np.flatnonzero(self._is_near)

    def holds(self, indices: Floats) -> Bools:
        """Of points given as indices in `grid`."""
        nearest = np.ravel_multi_index(np.rint(indices).astype(np.intp).T, self.grid.shape, mode="clip")
        inside: Bools = self._is_near.ravel()[nearest]
        unsure = np.flatnonzero(self._is_rim.ravel()[nearest])
        inside[unsure] = self._heights_at(indices[unsure]) >= 0
        return inside

    @cached_property
    def crossings_mm(self) -> Floats:
        """Where the surface crosses the lines between neighbouring voxel centres."""
        return self.points_mm(np.inf)

    def points_mm(self, spacing_mm: float) -> Floats:
        """Points on the surface, about this far apart or else one on each face between voxels."""
        found, inside = [], self._heights > 0
        parts = np.ceil(self.grid.spacing_mm / spacing_mm - 0.05).clip(1).astype(int)
        for axis, step in enumerate(np.eye(3)):
            faces, across = np.argwhere(np.diff(inside, axis=axis)), np.where(step, 1, parts)
            offsets = (np.argwhere(np.ones(across)) + 0.5) / across - 0.5
            starts = (faces[:, None] + offsets).reshape(-1, 3)
            near, far = self._heights_at(starts), self._heights_at(starts + step)
            crosses = near * far < 0
            found.append(starts[crosses] + np.outer(near[crosses] / (near - far)[crosses], step))
        return self.grid.to_mm(np.concatenate(found))


def _filling(mask: Volume, padded: Grid) -> Ints:
    if not isinstance(mask, FilledMask):
        return np.pad(mask.values, BORDER) * np.int16(FULL)
    # The mask is cropped to its voxels, and the shares of the next ones still count.
    first = np.rint(mask.shares.grid.to_indices(mask.grid.origin_mm)).astype(int)
    shares = np.pad(mask.shares.values, 1)[tuple(map(slice, first, first + padded.shape - 2 * (BORDER - 1)))]
    return np.pad(shares, BORDER - 1) * np.int16(FULL // WHOLE)


def _blurred(values: Ints, times: int) -> Ints:
    """By ¼, ½, ¼ along each axis. In whole numbers, a whole body takes little memory."""
    for axis in [0, 1, 2] * times:
        lines = np.moveaxis(values, axis, 0)
        blurred = 2 * lines + 2
        blurred[1:] += lines[:-1]
        blurred[:-1] += lines[1:]
        blurred >>= 2
        values = np.moveaxis(blurred, 0, axis)
    return values


def _highest_in_voxels(heights: Ints) -> Ints:
    """No less than the interpolation reaches within each voxel."""
    for axis in range(3):
        lines = np.moveaxis(heights, axis, 0)
        highest, halfway = lines.copy(order="K"), (lines[1:] + lines[:-1] + 1) >> 1
        np.maximum(highest[1:], halfway, out=highest[1:])
        np.maximum(highest[:-1], halfway, out=highest[:-1])
        heights = np.moveaxis(highest, 0, axis)
    return heights
