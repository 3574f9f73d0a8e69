"""What each voxel of the patient gets over the simulated treatments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._anatomy.grid import Grid, Volume
from .._arrays import Floats
from .._compute import blocks, map_blocks
from .._uncertainty.scenarios import Scenarios
from .dose_field import DoseField

PrescriptionAt = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class DoseMaps:
    """Volumes on one grid, in Gy over the whole course."""

    nominal: Volume
    expected: Volume
    sigma: Volume
    lowest: Volume
    highest: Volume
    probability: Volume  # of getting the prescription of the nearest target

    def sharpened(self, nominal: Volume) -> "DoseMaps":
        """With the detail that a sharper planned dose has over this one's."""
        detail = nominal.values - self.nominal.values
        expected, lowest, highest = (
            Volume(np.maximum(one.values + detail, 0), one.grid)
            for one in (self.expected, self.lowest, self.highest)
        )
        return DoseMaps(nominal, expected, self.sigma, lowest, highest, self.probability)


def dose_maps(
    field: DoseField, grid: Grid, scenarios: Scenarios, prescription_at: PrescriptionAt
) -> DoseMaps:
    return DoseMaps(
        field.on(grid), *field.mapped(grid, partial(_statistics, field, scenarios, prescription_at))
    )


def _statistics(
    field: DoseField, scenarios: Scenarios, prescription_at: PrescriptionAt, grid: Grid
) -> list[Floats]:
    def in_block(voxels: slice) -> Floats:
        points = grid.points_mm(voxels)
        doses_in, prescription_gy = (
            field.sampler(points, scenarios),
            prescription_at(points).astype(np.float32),
        )
        first = lowest = highest = doses_in(slice(1))[0]
        total, squares, covered = np.zeros((3, len(first)))
        for part in blocks(len(scenarios), 32):
            doses = doses_in(part)
            lowest, highest = np.minimum(lowest, doses.min(axis=0)), np.maximum(highest, doses.max(axis=0))
            covered += (doses >= prescription_gy).sum(axis=0, dtype=np.uint8)
            doses -= first  # small numbers keep the variance exact
            total += doses.sum(axis=0)
            squares += np.einsum("sp,sp->p", doses, doses)
        mean = total / len(scenarios)
        sigma = np.sqrt(np.maximum(squares / len(scenarios) - mean**2, 0))
        return np.array([first + mean, sigma, lowest, highest, covered / len(scenarios)], np.float32)

    return list(np.concatenate(map_blocks(in_block, grid.size, 8192), axis=1).reshape(-1, *grid.shape))
