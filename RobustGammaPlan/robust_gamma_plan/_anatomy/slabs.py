"""How thick the planes of a contoured ROI are, and which gaps between them part islands.

A plane stands for a slab that reaches halfway to its neighbours, and half a slice past the ends, as in
planning systems. An RTSTRUCT does not say how thick its slices are, so that has to be inferred.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats
from .grid import Grid

SAME_PLANE_MM = 0.05
LONE_SLICE_MM = 1.0  # the thickness of a single plane where nothing tells a better one
USUAL_SLICE_MM, THICK_SLICE_MM, THICKEST_SLICE_MM = 3.05, 5.05, 10.05  # with room for rounding


@dataclass(frozen=True, eq=False)
class Planes:
    """The parallel planes of an image or of a ROI."""

    normal: Floats
    heights_mm: Floats  # along the normal, rising
    area_mm2: float = 0  # of all a ROI's contours

    @property
    def points_mm(self) -> Floats:
        return np.outer(self.heights_mm, self.normal)

    @property
    def spacing_mm(self) -> float:
        return float(np.median(np.diff(self.heights_mm)))

    def is_parallel_to(self, other: "Planes") -> bool:
        return bool(np.linalg.norm(np.cross(self.normal, other.normal)) < 2e-3)

    def holds(self, other: "Planes") -> bool:
        """Whether the other's planes are among these, continued at their spacing beyond both ends."""
        if len(self.heights_mm) < 2 or not self.is_parallel_to(other):
            return False
        heights = other.points_mm @ self.normal
        off = np.abs(heights[:, None] - self.heights_mm).min(axis=1)
        is_beyond = (heights < self.heights_mm[0]) | (heights > self.heights_mm[-1])
        off[is_beyond] -= self.spacing_mm * np.rint(off[is_beyond] / self.spacing_mm)
        return bool(np.abs(off).max() <= SAME_PLANE_MM)


def planes_of_image(grid: Grid) -> list[Planes]:
    """Its slices across each axis, since any of them may be the one that was drawn on."""
    found = []
    for axis, across in enumerate(np.linalg.inv(grid.steps_mm)):
        normal = across / np.linalg.norm(across)
        points_mm = grid.to_mm(np.outer(np.arange(grid.shape[axis]), np.eye(3)[axis]))
        found.append(Planes(normal, distinct(points_mm @ normal)))
    return found


def slices_for(roi: Planes, image: Iterable[Planes], others: Iterable[Planes]) -> tuple[Floats, bool]:
    """Points on the slices that a ROI was drawn on, and whether they are the image's.

    Failing the image, they are the planes of the largest ROI that shares this one's, which is usually the
    body: it is small ROIs that planning systems keep on finer planes of their own.
    """
    image = [planes for planes in image if planes.is_parallel_to(roi) and len(planes.heights_mm) > 1]
    if image and image[0].holds(roi):
        return image[0].points_mm, True
    sharing = [
        one for one in others if one is not roi and one.holds(roi) and one.spacing_mm <= THICKEST_SLICE_MM
    ]
    own_mm = np.diff(roi.heights_mm).min(initial=np.inf)
    if own_mm <= USUAL_SLICE_MM:  # its own planes are slices, so finer ones say nothing about it
        sharing = [one for one in sharing if one.spacing_mm > own_mm / 1.5]
    if sharing:
        return max(sharing, key=lambda one: one.area_mm2 * one.spacing_mm).points_mm, False
    if image and own_mm > THICK_SLICE_MM:
        return image[0].points_mm, True
    return np.zeros((0, 3)), False


def distinct(heights: Floats) -> Floats:
    heights = np.sort(heights)
    return heights[np.diff(heights, prepend=-np.inf) > SAME_PLANE_MM]


@dataclass(frozen=True, eq=False)
class Slabs:
    bottoms_mm: Floats
    tops_mm: Floats
    doubt: str  # how the planes were read, where they could be read in another way


def slabs(planes: Floats, slices: Floats, width_mm: float, are_aligned: Bools, is_image: bool) -> Slabs:
    """Where each plane's slab begins and ends.

    `width_mm` is that of a typical contour; `are_aligned` says, for each gap, whether the contours on its
    two sides lie over one another; `is_image` whether the slices are an image's.
    """
    gaps = np.diff(planes)
    skips = np.searchsorted(slices, planes[1:] - SAME_PLANE_MM) > np.searchsorted(
        slices, planes[:-1] + SAME_PLANE_MM
    )
    is_sparse = _is_own_spacing(gaps) & ((gaps <= THICK_SLICE_MM) | (gaps <= width_mm / 2)) & are_aligned
    joined = is_sparse | (~skips & _is_one_slice(planes, slices, width_mm))
    if joined.any():
        lone_mm = np.full(len(planes), np.median(gaps[joined]))
    elif len(slices) > 1:
        lone_mm = np.interp(planes, (slices[1:] + slices[:-1]) / 2, _without_islands(np.diff(slices)))
    else:
        lone_mm = np.full(len(planes), LONE_SLICE_MM)
    halves = np.where(joined, gaps / 2, np.nan)
    below, above = np.append(np.nan, halves), np.append(halves, np.nan)
    cap = np.fmax(below, above)
    cap = np.where(np.isnan(cap), lone_mm / 2, cap)

    doubt = ""
    if (
        bridged := joined & ((skips & is_image) | (gaps > THICK_SLICE_MM) & (skips | (len(slices) < 2)))
    ).any():
        doubt = (
            f"is drawn on planes {gaps[bridged].max():.3g} mm apart, and is taken to be solid between them"
        )
    elif not joined.any() and len(gaps):
        doubt = f"is drawn on {len(planes)} separate planes, each taken to be {lone_mm.max():.3g} mm thick"
    elif not joined.any() and not is_image:
        doubt = f"lies in one plane, which is taken to be {lone_mm[0]:.3g} mm thick"
    return Slabs(
        planes - np.where(np.isnan(below), cap, below), planes + np.where(np.isnan(above), cap, above), doubt
    )


def _is_own_spacing(gaps: Floats) -> Bools:
    """Gaps that recur too regularly for islands: the narrowest if it comes twice, or three alike in a row."""
    is_narrowest = gaps < 1.5 * gaps.min(initial=np.inf)
    found = is_narrowest & (is_narrowest.sum() > 1)
    for first in range(len(gaps) - 2):
        if np.ptp(gaps[first : first + 3]) < 2 * SAME_PLANE_MM:
            found[first : first + 3] = True
    return found


def _is_one_slice(planes: Floats, slices: Floats, width_mm: float) -> Bools:
    """Gaps that could be the step from one slice to the next, if they skip none."""
    gaps = np.diff(planes)
    is_narrowest = gaps < 1.5 * gaps.min(initial=np.inf)
    if len(slices) < 2:
        is_thin = gaps <= max(THICKEST_SLICE_MM, width_mm / 2)
        return (is_narrowest & is_thin) | ((gaps <= THICK_SLICE_MM) & (gaps < 1.5 * _beside(gaps)))
    steps = _without_islands(np.diff(slices))
    nearest = (np.searchsorted(slices, planes[:-1] + gaps / 2) - 1).clip(0, len(steps) - 1)
    return (gaps < 1.5 * steps[nearest]) | (is_narrowest & (gaps <= USUAL_SLICE_MM))


def _beside(gaps: Floats) -> Floats:
    """The wider of each gap's neighbours."""
    padded = np.pad(gaps, 1)
    return np.maximum(padded[:-2], padded[2:])


def _without_islands(steps: Floats) -> Floats:
    """Steps between slices, with the usual one in place of a leap over some that are missing."""
    is_leap = (steps >= 1.5 * _beside(steps)) | (steps > THICKEST_SLICE_MM)
    return np.where(is_leap, np.median(steps), steps)
