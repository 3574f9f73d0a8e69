"""The dose on a grid.

A large, fine one gets a spline through every other node, if that passes a spot check.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from ..._anatomy.grid import Grid, Volume
from ..._arrays import Floats

TOLERANCE = 0.002  # of the highest dose
FEWEST_SPLINED, ROOM, CHECKS = 60_000, 2, 1000


def dose_on_grid(dose_at: Callable[[Floats], Floats], grid: Grid, known: Sequence[Volume] = ()) -> Volume:
    """`known` are volumes of the same dose, which save work where they hold the spline's nodes."""
    if grid.spacing_mm.max() <= 0.51 and grid.size >= FEWEST_SPLINED:
        nodes = Grid(
            tuple(np.array(grid.shape) // 2 + 1 + 2 * ROOM), grid.to_mm([-2 * ROOM] * 3), 2 * grid.steps_mm
        )
        values = (_window(known, nodes) or dose_on_grid(dose_at, nodes)).values
        for size, count in zip(grid.shape, nodes.shape, strict=True):
            shares = [
                ndimage.map_coordinates(one, [ROOM + np.arange(size) / 2], order=5, mode="nearest")
                for one in np.eye(count)
            ]
            values = np.tensordot(values, np.array(shares, np.float32), (0, 0))
        rng, flat = np.random.default_rng(0), np.maximum(values, 0).ravel()
        # Half of the checks are where the dose is high, and half anywhere.
        checked = np.append(
            rng.choice(np.flatnonzero(flat >= 0.3 * flat.max()), CHECKS), rng.choice(grid.size, CHECKS)
        )
        true = dose_at(grid.to_mm(np.column_stack(np.unravel_index(checked, grid.shape))))
        if np.abs(true - flat[checked]).max() <= TOLERANCE * flat.max():
            return Volume(flat.reshape(grid.shape), grid)
    return Volume(dose_at(grid.points_mm()).reshape(grid.shape), grid)


def _window(volumes: Sequence[Volume], grid: Grid) -> Volume | None:
    for volume in volumes:
        box, part = volume.grid.part_within(*grid.bounds_mm)
        if part.shape == grid.shape and np.allclose(part.bounds_mm, grid.bounds_mm):
            return Volume(volume.values[box], grid)
    return None
