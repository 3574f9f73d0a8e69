"""What each voxel of the patient gets over the simulated treatments."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._anatomy.grid import Grid, Volume
from .._arrays import Floats
from .._compute import blocks, map_blocks
from .._uncertainty.scenarios import Scenarios
from .dose_field import DoseField


@dataclass(frozen=True, eq=False)
class DoseMaps:
    """Volumes on one grid, in Gy over the whole course."""

    nominal: Volume
    expected: Volume
    sigma: Volume


def dose_maps(field: DoseField, grid: Grid, scenarios: Scenarios) -> DoseMaps:
    return DoseMaps(field.on(grid), *field.mapped(grid, partial(_moments, field, scenarios)))


def _moments(field: DoseField, scenarios: Scenarios, grid: Grid) -> list[Floats]:
    def in_block(voxels: slice) -> Floats:
        doses_in = field.sampler(grid.points_mm(voxels), scenarios)
        first = doses_in(slice(1))[0]
        total, squares = np.zeros((2, len(first)))
        for part in blocks(len(scenarios), 32):
            change = doses_in(part) - first  # small numbers keep the variance exact
            total += change.sum(axis=0)
            squares += np.einsum("sp,sp->p", change, change)
        mean = total / len(scenarios)
        return np.array(
            [first + mean, np.sqrt(np.maximum(squares / len(scenarios) - mean**2, 0))], np.float32
        )

    return list(np.concatenate(map_blocks(in_block, grid.size, 8192), axis=1).reshape(-1, *grid.shape))
