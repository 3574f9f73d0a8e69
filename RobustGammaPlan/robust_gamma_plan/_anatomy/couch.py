"""The couch top or base plate that a patient lies on in a CT, known by its shape.

It may be as dense as tissue and touch the skin, but no part of a body is a wide sheet of even thickness.
"""

import numpy as np
from scipy import ndimage

from .._arrays import Bools, Floats
from .grid import Grid
from .morphology import box_centres, holes, long_axis

THICKEST_MM = 60
NARROWEST_MM = 100  # wider than a hand
THINNEST_PATIENT_MM = 30


def without_couch(matter: Bools, grid: Grid) -> Bools:
    along = long_axis(grid)
    solid = matter | holes(matter, along)  # or a chest wall would be a sheet
    for up in sorted({0, 1, 2} - {along}):
        axes = (3 - along - up, along, up)
        couch = _sheet(solid.transpose(axes), grid.spacing_mm[list(axes)])
        if couch is not None:
            return matter & ~couch.transpose(np.argsort(axes))
    return matter


def _sheet(solid: Bools, spacing_mm: Floats) -> Bools | None:
    """A sheet that juts out from under something, in an array indexed [across, along, up]."""
    height = solid.shape[2]
    first, last = solid.argmax(axis=2), height - 1 - solid[..., ::-1].argmax(axis=2)
    occupied, thickness = solid.any(axis=2), last - first + 1
    thin = occupied & (thickness * spacing_mm[2] <= THICKEST_MM)
    if not thin.any():
        return None
    # An even sheet is one of two neighbouring numbers of voxels thick. A limb tapers to its edges.
    fewer = np.convolve(np.bincount(thickness[thin]), [1, 1])[1:].argmax()
    bare = thin & (thickness >= fewer) & (thickness <= fewer + 1)
    if bare.sum() < 0.6 * thin.sum():
        return None
    low, high = _face(first, bare), _face(last, bare)
    heights = np.arange(height)
    is_under = heights < high[..., None] + 0.5
    is_over = heights > low[..., None] - 0.5
    # The patient is on one side, so the other face goes on unbroken beneath.
    if np.count_nonzero(solid & ~is_under) > np.count_nonzero(solid & ~is_over):
        sheet, misfit = is_under, first - low
    else:
        sheet, misfit = is_over, last - high
    level = ndimage.binary_fill_holes(occupied & (np.abs(misfit) <= 1.5))
    footprint = ndimage.binary_propagation(box_centres(level, NARROWEST_MM, spacing_mm[:2]), mask=level)
    if footprint[bare].mean() < 0.5:  # such as arms that lie flat beside a flat back
        return None
    sheet &= ndimage.binary_dilation(footprint, iterations=2)[..., None]
    # With nothing on it, the sheet is itself the phantom.
    return sheet if box_centres(solid & ~sheet, THINNEST_PATIENT_MM, spacing_mm).any() else None


def _face(heights: Floats, known: Bools) -> Floats:
    """A surface through most of the known heights. It may slope, and curve from side to side."""
    across, along = np.indices(heights.shape) / max(heights.shape)
    terms = np.stack([np.ones(heights.shape), across, across**2, along], axis=-1)
    fitted = known
    for _ in range(4):
        face = terms @ np.linalg.lstsq(terms[fitted], heights[fitted])[0]
        misfit = np.abs(face - heights)
        fitted = known & (misfit <= max(1, np.quantile(misfit[known], 0.8)))
    return face
