"""A contoured structure: a mask on the grid it was drawn on, and the smooth solid that it stands for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, Protocol

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Bools, Floats, Ints, Triple, occupied
from .._compute import map_blocks
from .._errors import InputError
from .grid import Grid, Volume
from .point_samples import dealt, scattered_in
from .smooth_contours import smooth_contours
from .surface import FilledMask, Surface

SAMPLE_SPACING_MM = 0.5
FEWEST_SAMPLES, MOST_SAMPLES = 4000, 300_000
MOST_WEIGHED_VOXELS = 1_000_000
MOST_SURFACE_POINTS, COARSE_CELLS = 300_000, 30
MOST_SURPLUS = 50  # at most so many points are drawn for each that falls inside


class Solid(Protocol):
    grid: Grid

    @property
    def voxels(self) -> Ints:
        """The flat indices of the voxels that may hold a part of it."""

    def holds(self, indices: Floats) -> Bools: ...


@dataclass(frozen=True, eq=False)
class Structure:
    """A named binary mask. It is never resampled to the image, so small organs keep their size."""

    name: str
    mask: Volume
    colour: Triple | None = None

    def __post_init__(self) -> None:
        values = self.mask.values
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise InputError(f"The mask of {self.name!r} holds NaN or infinity; replace those voxels by 0.")
        inside = values if values.dtype == bool else values >= 0.5
        spans = occupied(inside)
        box = tuple(slice(span[0], span[-1] + 1) if span.size else slice(0, 1) for span in spans)
        cropped = np.array(inside[box], order="C")
        grid = self.mask.grid.window([side.start for side in box], cropped.shape)
        is_filled = isinstance(self.mask, FilledMask)
        mask = replace(self.mask, values=cropped, grid=grid) if is_filled else Volume(cropped, grid)
        object.__setattr__(self, "mask", mask)

    @cached_property
    def volume_cc(self) -> float:
        return int(np.count_nonzero(self.mask.values)) * self.mask.grid.voxel_cc

    @property
    def is_empty(self) -> bool:
        return self.volume_cc == 0

    @cached_property
    def centre_mm(self) -> Floats:
        counts = [self.mask.values.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
        return self.mask.grid.to_mm([np.average(np.arange(len(n)), weights=n) for n in counts])

    @cached_property
    def bounds_mm(self) -> tuple[Floats, Floats]:
        """The L-P-S box around the voxels, to their outer faces."""
        half = np.abs(self.mask.grid.steps_mm).sum(axis=1) / 2
        low, high = self.mask.grid.bounds_mm
        return low - half, high + half

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self.mask)

    @property
    def _solid(self) -> Solid:
        return self._surface

    def finest_mask(self) -> Volume:
        """For a viewer."""
        return self.mask

    def contours_mm(self) -> Iterator[Floats]:
        """Closed, on axial planes. A hole is a contour within a contour."""
        return smooth_contours(self.mask, self.contains)

    def voxel_centres_mm(self) -> Floats:
        return self.mask.grid.to_mm(np.argwhere(self.mask.values))

    def samples_mm(self, rng: np.random.Generator | None = None, count: int | None = None) -> Floats:
        """About `count` points that fill the structure evenly, each standing for the same volume."""
        usual = np.clip(1000 * self.volume_cc / SAMPLE_SPACING_MM**3, FEWEST_SAMPLES, MOST_SAMPLES)
        return self.weighted_samples(rng or np.random.default_rng(0), count or int(usual))[0]

    def weighted_samples(
        self, rng: np.random.Generator, count: int, importance: Callable[[Floats], Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """About `count` points on no lattice, as dense as a place is important, and the cc of each."""
        grid, voxels = self._solid.grid, self._solid.voxels
        # Some will fall outside.
        count = int(min(1.02 * count * len(voxels) * grid.voxel_cc / self.volume_cc, MOST_SURPLUS * count))
        if len(voxels) > (most := MOST_WEIGHED_VOXELS if importance else count):
            voxels = voxels[((np.arange(most) + rng.random(most)) * (len(voxels) / most)).astype(np.intp)]
        density: Floats = np.ones(len(voxels))
        if importance:
            density = importance(grid.to_mm(np.column_stack(np.unravel_index(voxels, grid.shape))))
        drawn = dealt(density, count, rng)
        indices = scattered_in(voxels[drawn], grid.shape, rng)
        inside = self._solid.holds(indices)
        if not importance:  # equal volumes take no memory
            kept = int(inside.sum())
            return grid.to_mm(indices[inside]), np.broadcast_to(self.volume_cc / max(kept, 1), kept)
        shares = 1 / density[drawn[inside]].astype(float)
        return grid.to_mm(indices[inside]), shares * (self.volume_cc / shares.sum())

    @cached_property
    def surface_mm(self) -> Floats:
        """Points all over the surface, as close together as samples are, if there is room for so many."""
        return self.dense_surface(min(SAMPLE_SPACING_MM, 10 * np.cbrt(self.volume_cc / FEWEST_SAMPLES)))[0]

    def dense_surface(self, spacing_mm: float, most: int = MOST_SURFACE_POINTS) -> tuple[Floats, float]:
        """Points on the surface, this close together if there is room for so many; and their spacing."""
        widest_mm = self.mask.grid.spacing_mm.max()
        affordable_mm = widest_mm * np.sqrt(len(self._surface.crossings_mm) / most)
        if (spacing_mm := max(spacing_mm, affordable_mm)) >= widest_mm:
            return self._surface.crossings_mm, widest_mm
        return self._surface.points_mm(spacing_mm), spacing_mm

    def contains(self, points_mm: Floats) -> Bools:
        return self._solid.holds(self._solid.grid.to_indices(points_mm))

    def distance_mm(self, points_mm: Floats, reach_mm: float = np.inf) -> Floats:
        """Distance to the surface, negative inside, and `reach_mm` where it is greater than that."""
        coarse, coarse_mm = self._coarse_tree
        if reach_mm < 6 * coarse_mm:
            distance = _nearest(self._tree, points_mm, reach_mm)
        else:  # far out, a few points tell it as well, and much sooner
            distance = _nearest(coarse, points_mm, reach_mm + coarse_mm)
            near = np.flatnonzero(distance < 2 * coarse_mm)
            distance[near] = _nearest(self._tree, points_mm[near], 2.1 * coarse_mm)
        return np.where(self.contains(points_mm), -1, 1) * np.minimum(distance, reach_mm)

    def expanded(self, margin_mm: float) -> "Structure":
        """The structure with a margin all round, which may be a fraction of a voxel."""
        if margin_mm == 0:
            return self
        low, high = self.bounds_mm
        # An unaligned lattice lets the volume grow smoothly with the margin.
        spacing_mm = max(0.37, float(np.cbrt(np.prod(high - low + 2 * margin_mm) / 1e6)))
        grid = Grid.covering(low - margin_mm, high + margin_mm, spacing_mm, through=low + 0.11)
        inside = self.distance_mm(grid.points_mm(), reach_mm=margin_mm + 0.01) <= margin_mm
        return Structure(self.name, Volume(inside.reshape(grid.shape), grid), self.colour)

    @cached_property
    def with_corners(self) -> "Structure":
        """The smooth solid together with its voxels as boxes, which is how a viewer shows it."""
        return _Cornered(self.name, self.mask, self.colour)

    @cached_property
    def _tree(self) -> Any:
        return KDTree(self.surface_mm, leafsize=32, balanced_tree=False)

    @cached_property
    def _coarse_tree(self) -> tuple[Any, float]:
        """With one point of the surface in each cell of a lattice, and that lattice's spacing."""
        spacing_mm = float(np.ptp(self.bounds_mm, axis=0).max()) / COARSE_CELLS
        cells = ((self.surface_mm - self.surface_mm.min(axis=0)) / spacing_mm).astype(int)
        kept = np.unique(np.ravel_multi_index(cells.T, cells.max(axis=0) + 1), return_index=True)[1]
        return KDTree(self.surface_mm[kept], leafsize=32, balanced_tree=False), spacing_mm


class _Cornered(Structure):
    @cached_property
    def surface_mm(self) -> Floats:
        around = corner_values(np.pad(self.mask.values, 1))
        corners = np.argwhere(reduce(np.logical_or, around) & ~reduce(np.logical_and, around))
        return np.vstack([self.dense_surface(SAMPLE_SPACING_MM)[0], self.mask.grid.to_mm(corners - 0.5)])

    def contains(self, points_mm: Floats) -> Bools:
        indices, shape = np.rint(self.mask.grid.to_indices(points_mm)).astype(np.intp), self.mask.grid.shape
        in_voxel = self.mask.values.take(np.ravel_multi_index(indices.T, shape, mode="clip"))
        return super().contains(points_mm) | (in_voxel & ((indices >= 0) & (indices < shape)).all(axis=1))


def corner_values(values: Bools) -> list[Bools]:
    """For the boxes between the voxels' centres, the value at each of their eight corners."""
    ni, nj, nk = np.subtract(values.shape, 1)
    return [values[i : i + ni, j : j + nj, k : k + nk] for i, j, k in np.ndindex(2, 2, 2)]


def _nearest(tree: Any, points_mm: Floats, reach_mm: float) -> Floats:
    query = partial(tree.query, eps=0.02, distance_upper_bound=reach_mm)
    return np.concatenate(
        [np.zeros(0), *map_blocks(lambda part: query(points_mm[part])[0], len(points_mm), 4096)]
    )
