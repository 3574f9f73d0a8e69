"""The grid on which a gantry's dose is written."""

import numpy as np

from ..._anatomy.grid import Grid, Volume
from ..._evaluate.as_written import WrittenGrid
from ..._evaluate.job import Job

MOST_VOXELS, NEAR_MM, FAINT, PROBE_MM = 3_000_000, 15, 0.01, 6


def dose_grid(job: Job, rough: Volume) -> Grid:
    """As fine as the smallest target needs, over all that gets 1 % of the highest dose."""
    lit = rough.grid.to_mm(np.argwhere(rough.values >= FAINT * rough.values.max()))
    corners = np.concatenate([lit, *(target.bounds_mm for target in job.targets)])
    low, high = corners.min(axis=0) - PROBE_MM, corners.max(axis=0) + PROBE_MM
    wanted_mm = np.clip(np.cbrt(min(target.volume_cc for target in job.targets)) / 3, 0.5, 2.5)
    spacing_mm = np.ceil(2 * max(wanted_mm, np.cbrt(np.prod(high - low) / MOST_VOXELS))) / 2
    # On a coarse image, its voxels' centres are nodes, so that the dose there is exact.
    image = job.case.image.grid if job.case.image and not job.case.image.grid.is_oblique else None
    spacings_mm, through_mm = np.full(3, spacing_mm), job.targets[0].mask.grid.origin_mm
    if image and (steps_mm := np.abs(image.steps_mm).sum(axis=1)).min() >= spacing_mm:
        spacings_mm, through_mm = steps_mm / np.rint(steps_mm / spacing_mm), image.origin_mm
    return WrittenGrid.of(Grid.covering(low, high, spacings_mm, through_mm))


def near_targets(job: Job, grid: Grid, room_mm: float = NEAR_MM) -> Grid:
    corners = np.concatenate([target.bounds_mm for target in job.targets])
    return WrittenGrid.of(grid.part_within(corners.min(axis=0) - room_mm, corners.max(axis=0) + room_mm)[1])
