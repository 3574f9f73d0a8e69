"""Margins, unions, intersections and differences of structures. Each keeps the name of its first operand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Bools, Floats
from .._compute import map_blocks
from .grid import Grid, Volume
from .pieces import pieces_of
from .structure import Structure

FINEST_MM, USUAL_MM = 0.2, 0.5
MOST_TESTED, MOST_VOXELS = 2_000_000, 30_000_000  # voxels that are tested one by one, and in all
MOST_SURPLUS = 10  # at most so many points are drawn for each that misses the holes
Box = tuple[Floats, Floats]
Test = Callable[[Floats], Bools]


def union(parts: Sequence[Structure]) -> Structure:
    filled = [piece for part in parts if not part.is_empty for piece in pieces_of(part)]
    if sum(not part.is_empty for part in parts) < 2:
        return next((part for part in parts if not part.is_empty), parts[0])
    return _drawn(parts[0].name, [(part.bounds_mm, part.contains) for part in filled])


def intersection(first: Structure, second: Structure) -> Structure:
    small, large = sorted((first, second), key=lambda one: np.prod(np.ptp(one.bounds_mm, axis=0)))
    if small.is_empty or large.is_empty:
        return Structure(
            first.name, Volume(np.zeros((1, 1, 1), bool), first.mask.grid.window((0, 0, 0), (1, 1, 1)))
        )

    def test(piece: Structure) -> Test:
        return lambda points: piece.contains(points) & large.contains(points)

    return _drawn(first.name, [(piece.bounds_mm, test(piece)) for piece in pieces_of(small)])


def difference(first: Structure, second: Structure) -> Structure:
    """On the first one's own voxels, if they are fine enough or too many to part."""
    if first.is_empty or second.is_empty:
        return first
    own = first.mask
    wanted_mm = _spacing_mm([first.bounds_mm])
    if own.grid.spacing_mm.max() > 1.5 * wanted_mm:
        own = _drawn(first.name, [(first.bounds_mm, first.contains)]).mask
    inside = own.values.copy()
    for piece in (pieces := pieces_of(second)):
        box, found = _tested(own.grid, piece.bounds_mm, piece.contains)
        inside[box] &= ~found
    is_coarse = own.grid.spacing_mm.max() > 1.5 * _spacing_mm([piece.bounds_mm for piece in pieces])
    if is_coarse and inside.sum() * MOST_SURPLUS > own.values.sum():
        return _Hollowed(first.name, Volume(inside, own.grid), whole=first, holes=second)
    return Structure(first.name, Volume(inside, own.grid))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Hollowed(Structure):
    """Its mask is too coarse for its holes, where the dose is highest. So points are tested on the parts."""

    whole: Structure
    holes: Structure

    def contains(self, points_mm: Floats) -> Bools:
        return self.whole.contains(points_mm) & ~self.holes.contains(points_mm)

    def weighted_samples(
        self, rng: np.random.Generator, count: int, importance: Callable[[Floats], Floats] | None = None
    ) -> tuple[Floats, Floats]:
        count = int(count * self.whole.volume_cc / self.volume_cc)
        points_mm, volumes_cc = self.whole.weighted_samples(rng, count, importance)
        kept = ~self.holes.contains(points_mm)
        return points_mm[kept], volumes_cc[kept] * (self.volume_cc / volumes_cc[kept].sum())

    def dense_surface(self, spacing_mm: float) -> tuple[Floats, float]:
        (outer, outer_mm), (inner, inner_mm) = (
            one.dense_surface(spacing_mm) for one in (self.whole, self.holes)
        )
        points_mm = np.vstack([outer[~self.holes.contains(outer)], inner[self.whole.contains(inner)]])
        return points_mm, max(outer_mm, inner_mm)


def with_margin(structure: Structure, margins_mm: Floats) -> Structure:
    """Along L, P and S, rounded as an ellipsoid. Margins under zero shrink it."""
    if structure.is_empty or not margins_mm.any():
        return structure
    grows, sizes_mm = bool(margins_mm.max() > 0), np.abs(margins_mm)
    room_mm = np.outer((-1, 1), sizes_mm * grows)

    def test(piece: Structure) -> Test:
        surface, spacing_mm = piece.dense_surface(min(max(sizes_mm.min(), FINEST_MM), USUAL_MM))
        # With next to no margin along an axis, the surface's points would leave gaps between them. A wider
        # one then only tells which way to look.
        scale = np.maximum(sizes_mm, min(2 * spacing_mm, sizes_mm.max()))
        tree = KDTree(surface / scale, 32, balanced_tree=False)

        def holds(points_mm: Floats) -> Bools:
            inside = piece.contains(points_mm)
            unsure = np.flatnonzero(inside != grows)
            distances, nearest = tree.query(points_mm[unsure] / scale, distance_upper_bound=1, eps=0.02)
            near, nearest = unsure[distances <= 1], nearest[distances <= 1]
            if (scale > sizes_mm).any():
                ways = (surface[nearest] - points_mm[near]) / scale * (sizes_mm / scale)
                ways *= sizes_mm / np.linalg.norm(ways, axis=1, keepdims=True).clip(1e-9)
                crosses = [
                    piece.contains(points_mm[near] + share * ways) == grows for share in (0.25, 0.5, 0.75, 1)
                ]
                near = near[np.any(crosses, axis=0)]
            inside[near] = grows
            return inside

        return holds

    boxes = [(piece.bounds_mm + room_mm, piece) for piece in pieces_of(structure)]
    return _drawn(structure.name, [((low, high), test(piece)) for (low, high), piece in boxes])


def _spacing_mm(boxes: Sequence[Box]) -> float:
    sizes_mm3, whole_mm3 = (
        np.prod(np.ptp(boxes, axis=1), axis=1),
        np.prod(np.ptp(np.concatenate(boxes), axis=0)),
    )
    wanted_mm = np.clip(np.cbrt(sizes_mm3.min()) / 40, FINEST_MM, USUAL_MM)
    return float(max(wanted_mm, np.cbrt(sizes_mm3.sum() / MOST_TESTED), np.cbrt(whole_mm3 / MOST_VOXELS)))


def _drawn(name: str, parts: Sequence[tuple[Box, Test]]) -> Structure:
    """Wherever one of the tests holds within its box."""
    corners, spacing_mm = np.concatenate([box for box, _ in parts]), _spacing_mm([box for box, _ in parts])
    low = corners.min(axis=0)
    # No voxel's centre lies on a flat face, where it would be a toss-up.
    grid = Grid.covering(low, corners.max(axis=0), spacing_mm, through=low + spacing_mm / 2)
    inside = np.zeros(grid.shape, bool)
    for bounds, test in parts:
        box, found = _tested(grid, bounds, test)
        inside[box] |= found
    return Structure(name, Volume(inside, grid))


def _tested(grid: Grid, bounds_mm: Box, test: Test) -> tuple[tuple[slice, ...], Bools]:
    corners = grid.to_indices(np.where(np.argwhere(np.ones((2, 2, 2))), *bounds_mm))
    first = np.floor(corners.min(axis=0)).astype(int).clip(0, grid.shape)
    stop = (np.ceil(corners.max(axis=0)).astype(int) + 1).clip(first, grid.shape)
    window = grid.window(first, stop - first)
    found = map_blocks(lambda part: test(window.points_mm(part)), window.size, 2**17)
    return tuple(map(slice, first, stop)), np.concatenate([np.zeros(0, bool), *found]).reshape(window.shape)
