"""Voxel grids and the values on them. Positions are LPS millimetres; arrays are indexed [i, j, k]."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from .._arrays import Floats
from .._errors import InputError

MAX_VOXELS = 2**30


@dataclass(frozen=True, eq=False)
class Grid:
    """Voxel centres at `origin_mm + steps_mm @ (i, j, k)`. The axes may be oblique or sheared."""

    shape: tuple[int, int, int]
    origin_mm: Floats
    steps_mm: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(int(size) for size in self.shape))
        object.__setattr__(self, "origin_mm", np.array(self.origin_mm, dtype=float))
        object.__setattr__(self, "steps_mm", np.array(self.steps_mm, dtype=float))
        if len(self.shape) != 3 or self.origin_mm.shape != (3,) or self.steps_mm.shape != (3, 3):
            raise InputError("A grid is not three-dimensional; give 3 sizes, an origin and 3 × 3 steps.")
        if not (np.isfinite(self.origin_mm).all() and np.isfinite(self.steps_mm).all() and self.voxel_cc):
            raise InputError("A grid has a zero or undefined spacing or origin; mend the image's geometry.")

    @staticmethod
    def covering(
        low_mm: ArrayLike, high_mm: ArrayLike, spacing_mm: float | Floats, through: ArrayLike = 0
    ) -> "Grid":
        """The smallest L-P-S lattice that spans a box and would have a node at `through`."""
        first = np.floor(np.subtract(low_mm, through) / spacing_mm + 1e-6)
        last = np.maximum(np.ceil(np.subtract(high_mm, through) / spacing_mm - 1e-6), first + 1)
        return Grid(tuple(last - first + 1), np.add(through, first * spacing_mm), np.eye(3) * spacing_mm)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2]

    @property
    def spacing_mm(self) -> Floats:
        return np.linalg.norm(self.steps_mm, axis=0)

    @property
    def voxel_cc(self) -> float:
        return abs(float(np.linalg.det(self.steps_mm))) / 1000

    @cached_property
    def is_oblique(self) -> bool:
        turn = self.steps_mm / self.spacing_mm
        return not np.allclose(turn, np.rint(turn), atol=1e-4)

    @cached_property
    def bounds_mm(self) -> tuple[Floats, Floats]:
        """The L-P-S box around the voxel centres."""
        corners = self.to_mm(list(itertools.product(*((0, size - 1) for size in self.shape))))
        return corners.min(axis=0), corners.max(axis=0)

    def to_mm(self, indices: ArrayLike) -> Floats:
        return np.asarray(indices, dtype=float) @ self.steps_mm.T + self.origin_mm

    def to_indices(self, points_mm: ArrayLike) -> Floats:
        return np.subtract(points_mm, self.origin_mm) @ np.linalg.inv(self.steps_mm).T

    def points_mm(self, part: slice = slice(None)) -> Floats:
        """Voxel centres, in the order of a flattened array."""
        flat = np.arange(*part.indices(self.size))
        return self.to_mm(np.column_stack(np.unravel_index(flat, self.shape)))

    def clearance_mm(self, points_mm: ArrayLike) -> Floats:
        """How far points are inside the outermost voxel centres; negative outside."""
        indices = self.to_indices(points_mm)
        inside = np.minimum(indices, np.subtract(self.shape, 1) - indices) * self.spacing_mm
        return np.minimum(np.minimum(inside[..., 0], inside[..., 1]), inside[..., 2])

    def window(self, first: ArrayLike, shape: Any) -> "Grid":
        """The grid of the same lattice that starts at index `first`."""
        return Grid(tuple(shape), self.to_mm(first), self.steps_mm)

    def part_within(self, low_mm: Floats, high_mm: Floats) -> tuple[tuple[slice, ...], "Grid"]:
        """The voxels of an L-P-S grid whose centres lie in a box, as slices and as a grid."""
        first = np.ceil(self.to_indices(low_mm) - 1e-6).astype(int).clip(0, self.shape)
        stop = (np.floor(self.to_indices(high_mm) + 1e-6).astype(int) + 1).clip(first, self.shape)
        return tuple(map(slice, first, stop)), self.window(first, stop - first)

    def rescaled(self, voxels_per_step: ArrayLike, shape: Any) -> "Grid":
        """A grid of larger or smaller voxels whose first voxel has the same outer corner."""
        factor = np.asarray(voxels_per_step, dtype=float)
        return Grid(tuple(shape), self.to_mm((factor - 1) / 2), self.steps_mm * factor)


@dataclass(frozen=True, eq=False)
class Volume:
    """An image or a dose: `values[i, j, k]` lies at `grid.to_mm((i, j, k))`."""

    values: NDArray[Any]
    grid: Grid

    def __post_init__(self) -> None:
        if self.values.shape != self.grid.shape:
            raise InputError(
                f"An array of shape {self.values.shape} does not fit a grid of shape {self.grid.shape}; "
                "index it [i, j, k]."
            )

    def at(self, points_mm: ArrayLike) -> Floats:
        """Trilinear values, which fade to zero over one voxel beyond the grid."""
        indices = np.moveaxis(self.grid.to_indices(points_mm), -1, 0)
        return ndimage.map_coordinates(self.values, indices, np.float32, order=1, mode="grid-constant")

    def resampled(self, grid: Grid) -> "Volume":
        """Trilinear values on a grid with parallel axes, held constant beyond this one's edges."""
        values, first = self.values, self.grid.to_indices(grid.origin_mm)
        for axis, step in enumerate(grid.spacing_mm / self.grid.spacing_mm):
            last = values.shape[axis] - 1
            position = np.clip(first[axis] + step * np.arange(grid.shape[axis]), 0, last).round(6)
            below = position.astype(int)
            share = np.expand_dims(position - below, [a for a in range(3) if a != axis]).astype(np.float32)
            lower, upper = values.take(below, axis), values.take(np.minimum(below + 1, last), axis)
            values = lower + share * (upper - lower)
        return Volume(values, grid)

    def along_lps(self) -> "Volume":
        """With i, j and k running along L, P and S. Only an oblique volume is interpolated for that."""
        turn = self.grid.steps_mm / self.grid.spacing_mm
        if self.grid.is_oblique:
            grid = Grid.covering(*self.grid.bounds_mm, float(self.grid.spacing_mm.min()))
            layers = [self.at(grid.points_mm(slice(n, n + 2**20))) for n in range(0, grid.size, 2**20)]
            return Volume(np.concatenate(layers).reshape(grid.shape), grid)
        order = np.abs(turn).argmax(axis=1)
        values = np.flip(self.values.transpose(order), tuple(np.flatnonzero(turn[range(3), order] < 0)))
        grid = Grid(values.shape, self.grid.bounds_mm[0], np.diag(self.grid.spacing_mm[order]))
        return Volume(np.ascontiguousarray(values), grid)

    def binned(self, spacing_mm: float) -> "Volume":
        """Means over blocks of voxels, each block at most about `spacing_mm` wide."""
        factor = np.clip(np.floor(spacing_mm / self.grid.spacing_mm + 0.1), 1, self.grid.shape).astype(int)
        shape = -(-np.array(self.grid.shape) // factor)
        total: Any = self.values
        for axis, size in enumerate(factor):
            if size > 1:
                picks = np.minimum(
                    size * np.arange(shape[axis]) + np.arange(size)[:, None], total.shape[axis] - 1
                )
                total = sum(total[(slice(None),) * axis + (own,)].astype(np.float32) for own in picks)
        total = np.ascontiguousarray(total, np.float32)
        return Volume(total / np.float32(factor.prod()), self.grid.rescaled(factor, shape))
