"""What lies on a ray that the densities do not tell truly: a cut edge, metal, or matter that is left out."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._errors import InputError
from .grid import Volume
from .materials import DENSITY_CURVE
from .matter import Matter
from .morphology import long_axis
from .outline import SPACING_MM
from .skin import patient_in_ct

STEP_MM = 1.0
METAL_HU = 2800  # above bone and enamel, and below where any scanner saturates
PADDING_BELOW_HU, AIR_BELOW_HU = -1100, -965
NEAR_EDGE_MM = 3.0  # an outline may stop this short of the image's edge, or pass it by so much
FLAT_END = 0.1  # of the widest slice: contours that end as wide as this are cut off


class Crossed(NamedTuple):
    """For each ray."""

    is_cut: Bools  # it enters the patient where the image or the contours end, and not through the skin
    metal_mm: Floats  # of metal, or of values beyond the table, that no override covers
    left_out_mm: Floats  # water-equivalent, of what the CT shows outside the patient and the devices


@dataclass(frozen=True, eq=False)
class Obstacles:
    matter: Matter
    image: Volume | None
    is_ct: bool

    def on_rays(self, points_mm: Floats, directions: Floats) -> Crossed:
        """From points, or one point, toward the sources."""
        points_mm = np.broadcast_to(points_mm, directions.shape)
        nothing = np.zeros(len(directions))
        is_cut = self.cut_off(points_mm, directions)
        if self.image is None or not self.is_ct:
            return Crossed(is_cut, nothing, nothing)
        matter, steps_mm = self.matter, _steps_mm(self.image, points_mm, directions)
        hu = _along(self.image, points_mm, directions, steps_mm, beyond=-1000)
        is_counted = _along(matter.density, points_mm, directions, steps_mm) > 0
        is_open = np.ones(hu.shape, bool)
        if matter.is_set is not None:
            is_open = ~_along(matter.is_set, points_mm, directions, steps_mm).astype(bool)
        missed = np.interp(hu, *np.transpose(DENSITY_CURVE)) * (is_open & ~is_counted & (hu > AIR_BELOW_HU))
        left_out_mm = STEP_MM * missed.sum(axis=0)
        if (table := matter.scale.hu_table) is None:  # the patient is taken to be water
            return Crossed(is_cut, nothing, left_out_mm)
        is_metal = is_open & is_counted & (hu > min(METAL_HU, table[-1][0]))
        return Crossed(is_cut, STEP_MM * is_metal.sum(axis=0), left_out_mm)

    def cut_off(self, points_mm: Floats, directions: Floats) -> Bools:
        points_mm, occupancy = np.broadcast_to(points_mm, directions.shape), self.matter.outline.occupancy
        steps_mm = _steps_mm(occupancy, points_mm, directions)
        inside = _along(occupancy, points_mm, directions, steps_mm) >= 0.5
        skin_mm = points_mm + directions * (steps_mm[::-1][inside[::-1].argmax(axis=0), None] + STEP_MM / 2)
        is_cut = self._is_past_an_end(skin_mm + STEP_MM / 2 * directions)
        if self.image is not None:
            before, after = (
                self._is_imaged(skin_mm + mm * directions) for mm in (-NEAR_EDGE_MM, NEAR_EDGE_MM)
            )
            is_cut |= before & ~after
        return is_cut & inside.any(axis=0)

    def may_be_patient(self, points_mm: Floats) -> Bools:
        """Of points outside the outline: those that are not simply in the air beyond the skin."""
        found, shown = self._is_past_an_end(points_mm), self._shown_patient
        return found if shown is None else found | (shown.at(points_mm) >= 0.5)

    @cached_property
    def _shown_patient(self) -> Volume | None:
        if self.image is not None and self.is_ct:
            small = self.image.binned(SPACING_MM)
            with suppress(InputError):  # it shows no patient
                return Volume(patient_in_ct(small)[0], small.grid)
        return None

    def _is_past_an_end(self, points_mm: Floats) -> Bools:
        grid, (first, last) = self.matter.outline.occupancy.grid, self._flat_ends
        along = np.rint(grid.to_indices(points_mm))[:, long_axis(grid)]
        return (along < first) | (along > last)

    @cached_property
    def _flat_ends(self) -> tuple[float, float]:
        """The outline's first and last slice, or an infinity where it tapers off as a head does."""
        occupancy = self.matter.outline.occupancy
        areas = (occupancy.values >= 0.5).sum(axis=tuple({0, 1, 2} - {long_axis(occupancy.grid)}))
        first, last = np.flatnonzero(areas)[[0, -1]]
        is_flat = areas > FLAT_END * areas.max()
        return first if is_flat[first] else -np.inf, last if is_flat[last] else np.inf

    def _is_imaged(self, points_mm: Floats) -> Bools:
        assert self.image is not None
        grid = self.image.grid
        indices = grid.to_indices(points_mm)
        is_imaged = np.asarray(((indices > -0.5) & (indices < np.subtract(grid.shape, 0.5))).all(axis=1))
        if not self.is_ct:
            return is_imaged
        nearest = np.rint(indices).astype(np.intp).clip(0, np.subtract(grid.shape, 1))
        is_imaged &= self.image.values[tuple(nearest.T)] > PADDING_BELOW_HU
        return is_imaged & (self._radii(indices) < 1) if self._is_round else is_imaged

    @cached_property
    def _is_round(self) -> bool:
        """A scanner sees only the circle in its square slices, and fills the corners with one value."""
        assert self.image is not None
        grid, axis = self.image.grid, long_axis(self.image.grid)
        widths_mm = np.delete(grid.spacing_mm * grid.shape, axis)
        if not np.isclose(widths_mm[0], widths_mm[1], rtol=0.01):
            return False
        across = np.moveaxis(np.indices([1 if i == axis else n for i, n in enumerate(grid.shape)]), 0, -1)
        is_corner = self._radii(across).squeeze(axis) > 1.02
        slices = np.moveaxis(self.image.values, axis, 0)[:: grid.shape[axis] // 20 + 1]
        return bool(is_corner.any()) and np.ptp(slices[:, is_corner].astype(float)) == 0

    def _radii(self, indices: Floats | Ints) -> Floats:
        """From the middle of a slice, as shares of half its width."""
        assert self.image is not None
        shape = np.array(self.image.grid.shape)
        offsets = (2 * indices + 1) / shape - 1
        return np.linalg.norm(np.delete(offsets, long_axis(self.image.grid), axis=-1), axis=-1)


def _steps_mm(volume: Volume, points_mm: Floats, directions: Floats) -> Floats:
    """Until every ray has left the grid."""
    (low, high), rim_mm = volume.grid.bounds_mm, volume.grid.spacing_mm.max()
    to_walls = np.where(directions > 0, high - points_mm, points_mm - low) + rim_mm
    length_mm = (to_walls / np.maximum(np.abs(directions), 1e-9)).min(axis=1).max()
    return np.arange(STEP_MM / 2, max(length_mm, 0) + STEP_MM, STEP_MM)


def _along(
    volume: Volume, points_mm: Floats, directions: Floats, steps_mm: Floats, beyond: int = 0
) -> Floats:
    """The nearest voxels' values, [step, ray]. Interpolation would melt thin metal."""
    grid = volume.grid
    starts = (grid.to_indices(points_mm) + 0.5).astype(np.float32)
    strides = np.linalg.solve(grid.steps_mm, directions.T).astype(np.float32)
    is_within, indices = np.ones((len(steps_mm), len(directions)), bool), []
    for start, stride, size in zip(starts.T, strides, grid.shape, strict=True):
        places = start + steps_mm[:, None].astype(np.float32) * stride
        is_within &= (places >= 0) & (places < size)
        indices.append(places.clip(0, size - 1).astype(np.intp))
    return np.where(is_within, volume.values[tuple(indices)], np.float32(beyond))
