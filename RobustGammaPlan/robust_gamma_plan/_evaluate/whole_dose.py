"""The one dose that is exported: as fine as the plan was judged, and wide enough to judge all of it again."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._anatomy.grid import Grid, Volume
from .._arrays import Floats
from .dose_field import DoseField
from .job import Job
from .wide_dose import fitting_grid, unfaint_corners

MOST_VOXELS = 100_000_000  # a whole head on 0.5 mm
FAR_STEPS = 4  # beyond the patches the dose is faint, and is worked out at one in so many nodes


def whole_dose(job: Job, patches: Sequence[Volume], dose_on: Callable[[Grid], Volume]) -> Volume:
    """On the lattice of the finest patch, which the others share, so that it interpolates as they do."""
    lattice = min((patch.grid for patch in patches), key=lambda grid: grid.voxel_cc)
    low, high = patches[-1].grid.bounds_mm
    corners = np.concatenate([unfaint_corners(patches).clip(low, high), *_judged_boxes(job)])
    grid = fitting_grid(corners, lattice.spacing_mm, lattice.origin_mm, MOST_VOXELS)
    if patches[-1].grid.clearance_mm(grid.bounds_mm).min() < -1e-3:
        far = Grid.covering(*grid.bounds_mm, FAR_STEPS * grid.spacing_mm, lattice.origin_mm)
        patches = [*patches, dose_on(far)]
    return DoseField(patches).on(grid)


def _judged_boxes(job: Job) -> Iterator[Floats]:
    """Each structure's. Where a chance is told, it holds the structure wherever errors carry it."""
    asked, scenarios = job.prescription, job.scenarios("report")
    moving = {*asked.covered_gy, *(goal.structure for goal in (*asked.limits, *asked.goals))}
    own_mm = max((own.reach_mm for own in scenarios.own.values()), default=0)
    for structure in asked.structures:
        low, high = job.extent(structure).bounds_mm
        room_mm = structure.mask.grid.spacing_mm.max() / 2  # the smooth surface may bulge past the voxels
        if structure.name in moving:
            room_mm += scenarios.reach_mm(low, high) + own_mm
        yield np.array([low - room_mm, high + room_mm])
