"""Openings, fillings and pieces of binary masks."""

from functools import reduce

import numpy as np
from scipy import ndimage

from .._arrays import Bools, Floats
from .grid import Grid


def long_axis(grid: Grid) -> int:
    """The array axis that runs most nearly from the feet to the head."""
    return int(np.abs(grid.steps_mm[2] / grid.spacing_mm).argmax())


def opened(mask: Bools, radius_mm: float, spacing_mm: Floats) -> Bools:
    """Without the parts thinner than a ball. The mask is taken to go on beyond the image."""
    reach = (radius_mm / spacing_mm).astype(int)
    offsets = (np.moveaxis(np.indices(tuple(2 * reach + 1)), 0, -1) - reach) * spacing_mm
    rod_lengths = (np.linalg.norm(offsets, axis=-1) <= radius_mm).sum(axis=2)  # the ball as a bundle of rods
    mask = np.pad(mask, np.column_stack([2 * reach] * 2), mode="edge")
    for combine in (np.logical_and, np.logical_or):  # erode, then dilate; far faster than ndimage
        shape, parts = np.array(mask.shape) - 2 * reach, []
        for length in np.unique(rod_lengths[rod_lengths > 0]):
            starts = range(reach[2] - length // 2, reach[2] + length // 2 + 1)
            rods = reduce(combine, (mask[..., k : k + shape[2]] for k in starts))
            places = np.argwhere(rod_lengths == length)
            parts.append(reduce(combine, (rods[i : i + shape[0], j : j + shape[1]] for i, j in places)))
        mask = reduce(combine, parts)
    return mask


def box_centres(mask: Bools, width_mm: float, spacing_mm: Floats) -> Bools:
    """Where a cube, or in a plane a square, fits in the mask. It need only span an image that is thinner."""
    size = np.rint(width_mm / spacing_mm).astype(int).clip(1, mask.shape)
    return ndimage.minimum_filter(mask, size, mode="constant")


def holes(mask: Bools, axis: int) -> Bools:
    """What the mask surrounds within each slice across that axis."""
    in_plane = ndimage.generate_binary_structure(3, 1)
    np.moveaxis(in_plane, axis, 0)[[0, 2]] = False
    labels, count = ndimage.label(~mask, in_plane)
    is_hole = np.arange(count + 1) > 0
    for other in {0, 1, 2} - {axis}:
        is_hole[labels.take([0, -1], axis=other)] = False
    return is_hole.take(labels) if is_hole.any() else np.zeros_like(mask)


def filled(mask: Bools, grid: Grid) -> Bools:
    """With a body's cavities, found slice by slice since airways and cut faces open them in 3D.

    A gap between limbs that meet twice is a hole in a coronal or sagittal slice too, but one can see
    through it. That is no test along the body, where a scan may cut the lungs at both ends.
    """
    along = long_axis(grid)
    mask = mask | holes(mask, along)
    for axis in sorted({0, 1, 2} - {along}):
        cavities = holes(mask, axis)
        seen_through = cavities & ~mask.any(axis=axis, keepdims=True)
        if seen_through.any():
            labels, _ = ndimage.label(cavities)
            cavities &= ~np.isin(labels, np.unique(labels[seen_through]))
        mask = mask | cavities
    return mask


def between(mask: Bools, axis: int) -> Bools:
    """From the mask's first voxel to its last, on each line along that axis."""
    after_first = np.logical_or.accumulate(mask, axis)
    return after_first & np.flip(np.logical_or.accumulate(np.flip(mask, axis), axis), axis)
