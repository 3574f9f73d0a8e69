"""The dose out to where it is faint, so that it can be summed with another or read at an organ."""

from collections.abc import Sequence

import numpy as np

from .._anatomy.grid import Grid, Volume
from .._arrays import Floats, occupied
from .dose_field import DoseField

FAINT = 0.02  # of the maximum


def reaches_down(dose: Volume) -> bool:
    return bool(max(dose.values.take([0, -1], axis).max() for axis in range(3)) <= FAINT * dose.values.max())


def wide_dose(field: DoseField, fine: Volume, most_voxels: int) -> Volume:
    """On the lattice of `fine`, or on every second or fourth of its nodes if they would be too many."""
    if reaches_down(fine):
        return fine
    corners = np.concatenate([fine.grid.bounds_mm, unfaint_corners(field.patches)])
    grid = fitting_grid(corners, float(fine.grid.spacing_mm[0]), fine.grid.origin_mm, most_voxels)
    return DoseField(field.patches).on(grid.part_within(*field.patches[-1].grid.bounds_mm)[1])


def unfaint_corners(patches: Sequence[Volume]) -> Floats:
    """Points whose box holds all dose that is not faint."""
    # A little lower, since a coarser grid misses the peak.
    level_gy = 0.9 * FAINT * max(float(patch.values.max()) for patch in patches)
    return np.concatenate([box_reaching(patch, level_gy) for patch in patches])


def fitting_grid(
    corners_mm: Floats, spacing_mm: float | Floats, through_mm: Floats, most_voxels: int
) -> Grid:
    """Around these points, with the spacing doubled as often as it takes."""
    low, high = corners_mm.min(axis=0), corners_mm.max(axis=0)
    while (grid := Grid.covering(low, high, spacing_mm, through_mm)).size > most_voxels:
        spacing_mm = 2 * spacing_mm
    return grid


def box_reaching(patch: Volume, level_gy: float) -> Floats:
    """Corners, a cell beyond all nodes that reach a dose; none if none does."""
    reaches = patch.values >= level_gy
    if not reaches.any():
        return np.zeros((0, 3))
    spans = [span[[0, -1]] for span in occupied(reaches)]
    low, high = np.transpose(spans) + np.array([[-1], [1]])
    return patch.grid.to_mm(np.where(np.argwhere(np.ones((2, 2, 2))), low, high))
