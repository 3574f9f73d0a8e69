"""The sum of doses that may lie on different grids."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._anatomy.grid import Grid, Volume
from .._anatomy.nested_dose import extent_cc
from .._arrays import Bools, Floats
from .._errors import InputError

MAX_SUM_VOXELS = 2**27
SLACK_VOXELS = 0.01  # positions in DICOM are rounded


def summed(doses: Sequence[Volume]) -> tuple[Volume, list[str]]:
    """The sum, and warnings. Beyond any one grid it is unknown, so it ends where the first of them ends."""
    lattice = _finest_lattice([dose.grid for dose in doses])
    known = np.ones(lattice.shape, bool)
    for dose in doses:
        for i in range(lattice.shape[0]):
            indices = _indices(lattice, i, dose.grid)
            last = np.reshape(dose.grid.shape, (3, 1, 1)) - 1
            known[i] &= ((indices > -SLACK_VOXELS) & (indices < last + SLACK_VOXELS)).all(axis=0)
    first, shape = _box_within(known)
    grid = lattice.window(first, shape)
    total = np.zeros(grid.shape, np.float32)
    for dose in doses:
        for i in range(grid.shape[0]):
            indices = _indices(grid, i, dose.grid)
            total[i] += ndimage.map_coordinates(dose.values, indices, np.float32, order=1, mode="nearest")
    notes = []
    if extent_cc(grid) < 0.999 * max(extent_cc(dose.grid) for dose in doses):
        sides = " × ".join(f"{side:.0f}" for side in np.subtract(grid.shape, 1) * grid.spacing_mm)
        notes.append(
            f"The summed doses' grids differ in extent; only the {sides} mm that they all reach are kept, "
            "since the sum is unknown beyond."
        )
    return Volume(total, grid), notes


def _finest_lattice(grids: Sequence[Grid]) -> Grid:
    """The grid of the smallest voxels, subdivided along any axis where another is finer."""
    base = min(grids, key=lambda grid: grid.voxel_cc)
    voxels_per_step = [np.linalg.norm(np.linalg.solve(one.steps_mm, base.steps_mm), axis=0) for one in grids]
    parts = np.ceil(np.max(voxels_per_step, axis=0) - 0.05)
    lattice = Grid(tuple(np.subtract(base.shape, 1) * parts + 1), base.origin_mm, base.steps_mm / parts)
    if lattice.size > MAX_SUM_VOXELS:
        raise InputError(f"The sum of the doses has over {MAX_SUM_VOXELS:,} voxels; export the plan's dose.")
    return lattice


def _indices(grid: Grid, i: int, within: Grid) -> Floats:
    """Where one layer of a grid lies in another: [axis, j, k]."""
    steps = np.linalg.solve(within.steps_mm, grid.steps_mm)[:, :, None, None]
    corner = within.to_indices(grid.to_mm((i, 0, 0)))[:, None, None]
    return corner + steps[:, 1] * np.arange(grid.shape[1])[:, None] + steps[:, 2] * np.arange(grid.shape[2])


def _box_within(known: Bools) -> tuple[list[int], tuple[int, ...]]:
    """The first index and the shape of a box in a convex region, found by peeling off the emptiest face."""
    first = [0, 0, 0]
    while min(known.shape) >= 2:
        share, axis, end = min(
            (np.moveaxis(known, axis, 0)[end].mean(), axis, end) for axis in range(3) for end in (0, -1)
        )
        if share == 1:
            return first, known.shape
        if end == 0:
            first[axis] += 1
        known = known[(slice(None),) * axis + (slice(1, None) if end == 0 else slice(-1),)]
    raise InputError(
        "The doses' grids have no region in common, so their sum is unknown; export the plan's dose."
    )
