"""A contoured structure: the union of its voxels, kept on the grid it was drawn on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Bools, Floats, Ints, Triple
from .._compute import map_blocks
from .._errors import InputError
from .grid import Grid, Volume

SAMPLE_SPACING_MM = 0.5
FEWEST_SAMPLES = 4000
MOST_EVEN_SAMPLES, MOST_FINE_SAMPLES = 300_000, 3_000_000
EVEN_STRIDES = 1.2207440846 ** -np.arange(1, 4)  # their multiples fill a cube evenly


@dataclass(frozen=True, eq=False)
class Structure:
    """A named binary mask. It is never resampled to the image, so small organs keep their size."""

    name: str
    mask: Volume
    colour: Triple | None = None
    # Made from contours or a surface, so that its voxels' centres are no better places than any other.
    _is_continuous: bool = field(default=False, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        values = self.mask.values
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise InputError(f"The mask of {self.name!r} holds NaN or infinity; replace those voxels by 0.")
        inside = values if values.dtype == bool else values >= 0.5
        spans = [np.flatnonzero(inside.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        box = tuple(slice(span[0], span[-1] + 1) if span.size else slice(0, 1) for span in spans)
        cropped = np.array(inside[box], order="C")
        grid = self.mask.grid.window([side.start for side in box], cropped.shape)
        object.__setattr__(self, "mask", Volume(cropped, grid))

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
    def subdivision(self) -> Ints:
        """Parts per voxel along each axis that resolve a steep dose in a structure of this size."""
        spacing = self.mask.grid.spacing_mm
        parts = np.ceil(spacing / SAMPLE_SPACING_MM - 0.05).clip(1).astype(int)
        while 0 < self.volume_cc / self.mask.grid.voxel_cc * parts.prod() < FEWEST_SAMPLES:
            parts[spacing / parts > 0.8 * (spacing / parts).max()] += 1
        return parts

    @cached_property
    def _even_subdivision(self) -> Ints:
        """As near to that as a large structure can afford all over."""
        spacing, parts = self.mask.grid.spacing_mm, self.subdivision.copy()
        while parts.max() > 1 and self.volume_cc / self.mask.grid.voxel_cc * parts.prod() > MOST_EVEN_SAMPLES:
            parts[np.where(parts > 1, spacing / parts, np.inf).argmin()] -= 1
        return parts

    def voxel_centres_mm(self) -> Floats:
        return self.mask.grid.to_mm(np.argwhere(self.mask.values))

    def _subdivided(self, voxel_centres_mm: Floats, parts: Ints) -> Floats:
        """A point in each of the equal parts of the given voxels."""
        offsets = (np.argwhere(np.ones(parts)) + 0.5) / parts - 0.5
        points = (voxel_centres_mm[:, None] + offsets @ self.mask.grid.steps_mm.T).reshape(-1, 3)
        if self._is_continuous:  # on a lattice, a DVH would move in steps of the gradient times the spacing
            scatter = np.modf(np.outer(np.arange(len(points)), EVEN_STRIDES))[0] - 0.5
            points += scatter @ (0.999 * self.mask.grid.steps_mm / parts).T
        return points

    def samples_mm(self) -> Floats:
        """Points that fill the structure evenly, each standing for the same volume."""
        return self._subdivided(self.voxel_centres_mm(), self._even_subdivision)

    def weighted_samples(self, detail: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """Points and the cc that each stands for. A large structure is finest only in the boxes."""
        centres, parts, fewer = self.voxel_centres_mm(), self.subdivision, self._even_subdivision
        fine = np.full(len(centres), (parts == fewer).all())
        for low, high in detail:
            fine |= ((centres >= low) & (centres <= high)).all(axis=1)
        fine &= fine.sum() * parts.prod() <= MOST_FINE_SAMPLES
        points = self._subdivided(centres[fine], parts), self._subdivided(centres[~fine], fewer)
        volumes_cc = self.mask.grid.voxel_cc / np.array([parts.prod(), fewer.prod()])
        return np.concatenate(points), np.repeat(volumes_cc, [len(part) for part in points])

    def contains(self, points_mm: Floats) -> Bools:
        indices = np.rint(self.mask.grid.to_indices(points_mm)).astype(int)
        clipped = indices.clip(0, np.subtract(self.mask.grid.shape, 1))
        return self.mask.values[tuple(clipped.T)] & (indices == clipped).all(axis=-1)

    def distance_mm(self, points_mm: Floats, reach_mm: float = np.inf) -> Floats:
        """Distance to the surface, negative inside, and `reach_mm` where it is greater than that."""
        nearest = partial(self._surface.query, eps=0.02, distance_upper_bound=reach_mm)
        parts = map_blocks(lambda part: nearest(points_mm[part])[0], len(points_mm), 4096)
        distance = np.concatenate([np.zeros(0), *parts])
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
    def _surface(self) -> Any:
        """A search tree of points on the faces between voxels inside and outside."""
        grid, padded = self.mask.grid, np.pad(self.mask.values, 1)
        faces = []
        for axis, normal in enumerate(np.eye(3)):
            parts = np.where(normal, 1, self.subdivision)
            offsets = (np.argwhere(np.ones(parts)) + 0.5) / parts - 0.5
            centres = np.argwhere(np.diff(padded, axis=axis)) - 1 + normal / 2
            faces.append(grid.to_mm((centres[:, None] + offsets).reshape(-1, 3)))
        return KDTree(np.concatenate(faces), leafsize=32, balanced_tree=False)
