"""The dose out to where it is faint, so that it can be summed with another or read at an organ."""

import numpy as np

from .._anatomy.grid import Grid, Volume
from .dose_field import DoseField

FAINT = 0.02  # of the maximum


def reaches_down(dose: Volume) -> bool:
    return bool(max(dose.values.take([0, -1], axis).max() for axis in range(3)) <= FAINT * dose.values.max())


def wide_dose(field: DoseField, fine: Volume, most_voxels: int) -> Volume:
    """On the lattice of `fine`, or on every second or fourth of its nodes if they would be too many."""
    if reaches_down(fine):
        return fine
    outer = field.patches[-1]
    # A little lower, since the outer patch is coarse, and one of its cells further.
    lit = outer.grid.to_mm(np.argwhere(outer.values >= 0.9 * FAINT * fine.values.max()))
    corners = np.concatenate([lit - outer.grid.spacing_mm, lit + outer.grid.spacing_mm, fine.grid.bounds_mm])
    low, high = corners.min(axis=0), corners.max(axis=0)
    spacing_mm = float(fine.grid.spacing_mm[0])
    while (grid := Grid.covering(low, high, spacing_mm, fine.grid.origin_mm)).size > most_voxels:
        spacing_mm *= 2
    return DoseField(field.patches).on(grid.part_within(*outer.grid.bounds_mm)[1])
