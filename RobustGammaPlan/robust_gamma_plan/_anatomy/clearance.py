"""The part of a target that keeps a distance from other structures, or from the skin."""

from collections.abc import Sequence

import numpy as np

from .grid import Grid, Volume
from .structure import Structure

LEAST_SHARE, MOST_BOX_VOXELS = 0.05, 300_000


def part_clear_of(
    target: Structure, label: str, clearances: Sequence[tuple[Structure, float]]
) -> Structure | None:
    """What lies so far outside each structure (inside, if negative). None if that is next to nothing."""
    if not clearances:
        return target
    low, high = target.bounds_mm
    grid = Grid.covering(low, high, max(float(np.cbrt(np.prod(high - low) / MOST_BOX_VOXELS)), 0.3))
    kept = inside = np.flatnonzero(target.contains(points := grid.points_mm()))
    for other, mm in clearances:
        kept = kept[other.distance_mm(points[kept], abs(mm)) == mm]
    if len(kept) == len(inside):
        return target
    mask = np.zeros(grid.shape, bool)
    mask.flat[kept] = True
    return (
        Structure(f"{target.name}, {label}", Volume(mask, grid))
        if len(kept) > LEAST_SHARE * len(inside)
        else None
    )
