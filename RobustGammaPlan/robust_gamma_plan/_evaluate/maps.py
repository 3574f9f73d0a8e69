"""What each voxel of the patient gets over the simulated treatments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._anatomy.grid import Grid, Volume
from .._arrays import Floats
from .._compute import Kernel, blocks, map_blocks, map_each
from .._uncertainty.scenarios import Scenarios
from .dose_field import DoseField
from .tiles import Tile, Tiles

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
    def summed(doses_in: Callable[[slice], Floats], points_mm: Floats) -> Floats:
        first, prescription_gy = (
            doses_in(slice(1))[0].astype(np.float32),
            prescription_at(points_mm).astype(np.float32),
        )
        tallies = np.array([first, first, *np.zeros((3, len(first)))], np.float32)
        for part in blocks(len(scenarios), 32):
            tally(np.ascontiguousarray(doses_in(part), np.float32), first, prescription_gy, tallies)
        lowest, highest, covered, total, squares = tallies.astype(float)
        mean = total / len(scenarios)
        sigma = np.sqrt(np.maximum(squares / len(scenarios) - mean**2, 0))
        return np.array([first + mean, sigma, lowest, highest, covered / len(scenarios)], np.float32)

    def in_block(voxels: slice) -> None:
        points = grid.points_mm(voxels)
        maps.reshape(5, -1)[:, voxels] = summed(field.sampler(points, scenarios), points)

    def in_tile(cloud: Floats, tile: Tile) -> None:
        part = grid.window([side.start for side in tile], [side.stop - side.start for side in tile])
        maps[:, *tile] = summed(tiles.doses(cloud, tile).__getitem__, part.points_mm()).reshape(
            5, *part.shape
        )

    maps, tiles = np.empty((5, *grid.shape), np.float32), Tiles(grid, scenarios)
    if type(field) is DoseField and tiles.are_worthwhile:  # a static cloud
        map_each(partial(in_tile, tiles.cloud(field)), tiles.all())
    else:
        map_blocks(in_block, grid.size, 8192)
    return list(maps)


def _tally_numpy(doses: Floats, first: Floats, prescription_gy: Floats, tallies: Floats) -> None:
    """Sums are of the change from the first dose: small numbers keep the variance exact."""
    lowest, highest, covered, total, squares = tallies
    np.minimum(lowest, doses.min(axis=0), out=lowest)
    np.maximum(highest, doses.max(axis=0), out=highest)
    covered += (doses >= prescription_gy).sum(axis=0, dtype=np.uint8)
    change = doses - first
    total += change.sum(axis=0)
    squares += np.einsum("sp,sp->p", change, change)


def _tally_loops(doses: Floats, first: Floats, prescription_gy: Floats, tallies: Floats) -> None:
    lowest, highest, covered, total, squares = tallies[0], tallies[1], tallies[2], tallies[3], tallies[4]
    for s in range(len(doses)):
        own = doses[s]
        for p in range(len(own)):
            lowest[p], highest[p] = min(lowest[p], own[p]), max(highest[p], own[p])
        for p in range(len(own)):
            covered[p] += np.float32(own[p] >= prescription_gy[p])
        for p in range(len(own)):
            change = own[p] - first[p]
            total[p] += change
            squares[p] += change * change


tally = Kernel(_tally_loops, _tally_numpy)
