"""All the matter in the room that beams cross: the patient, overrides of density, bolus and couch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._arrays import Floats
from .gather import gather
from .grid import Grid, Volume
from .materials import DensityScale, HuTable
from .outline import SPACING_MM, Outline
from .overrides import Override
from .structure import Structure

RAY_STEP_MM = 1.5
FURTHEST_MM = 300  # from the patient; a couch may be drawn much longer than any beam is wide


@dataclass(frozen=True, eq=False)
class Matter:
    """`density` is relative to water. It is on the outline's lattice, grown to hold the devices."""

    outline: Outline
    density: Volume
    scale: DensityScale
    overrides: Sequence[Override] = ()
    is_set: Volume | None = None  # on the same grid: the voxels that a set density reaches

    @staticmethod
    def water(outline: Outline) -> "Matter":
        return Matter(outline, outline.occupancy, DensityScale())

    @property
    def is_plain_water(self) -> bool:
        return self.density is self.outline.occupancy

    def depths_mm(self, point_mm: Floats, directions: Floats) -> Floats:
        """Water-equivalent thickness between a point and the outside, along each direction."""
        grid = self.density.grid
        to_walls = np.where(directions > 0, grid.bounds_mm[1] - point_mm, point_mm - grid.bounds_mm[0])
        length = ((to_walls + 3 * SPACING_MM) / np.maximum(np.abs(directions), 1e-9)).min(axis=1).max()
        steps = np.arange(RAY_STEP_MM / 2, max(length, RAY_STEP_MM), RAY_STEP_MM)
        transforms = np.empty((len(steps), 3, 4))
        transforms[..., :3] = steps[:, None, None] * np.linalg.inv(grid.steps_mm)
        transforms[..., 3] = grid.to_indices(point_mm) + 1
        return gather(self._bordered, transforms, directions).sum(axis=0, dtype=float) * RAY_STEP_MM

    @cached_property
    def _bordered(self) -> Floats:
        return np.pad(self.density.values, 1).astype(np.float32, order="C")


def matter_of(
    outline: Outline, ct: Volume | None, scale: DensityScale, overrides: Sequence[Override] = ()
) -> Matter:
    """The patient as the CT shows it, or of water. Each override is then laid over those before it."""
    if scale.hu_table is None and not overrides:
        return Matter(outline, outline.occupancy, scale)
    occupancy = _with_room_for(outline.occupancy, [one.structure for one in overrides if one.is_device])
    grid, patient = occupancy.grid, occupancy.values
    # The patient's own density, and that of the CT all over, where a device may take its values from.
    inside, shown = patient.copy(), None
    if ct is not None and scale.hu_table is not None:
        shown = _shown(ct, occupancy, scale.hu_table)
        inside = shown * ndimage.binary_dilation(patient >= 0.5)
    unchanged = inside.copy() if overrides else inside
    outside, filled, is_set = (np.zeros(grid.shape, kind) for kind in (np.float32, np.float32, bool))
    for override in overrides:
        is_body = outline.source == f"structure {override.structure.name}"
        box, share = ((slice(None),) * 3, patient) if is_body else _shares(override.structure, grid)
        own, density = patient[box], override.density
        # A device lies beside the patient in a voxel of the skin. Anything else lies within.
        within = (share + own - 1).clip(0) if override.is_device else np.minimum(share, own)
        replaced = np.divide(within, own, out=np.float32(is_body | (share > 0)) + 0 * own, where=own > 0)
        inside[box] *= 1 - replaced
        inside[box] += replaced * unchanged[box] if density is None else within * density
        if override.is_device:
            # Beyond the skin the CT may show the same device, which must not count twice.
            at_skin = (share > 0) & (own < 1)
            inside[box][at_skin] = np.minimum(inside[box], own * max(density or 1, 1))[at_skin]
            as_shown = 0 if shown is None else _at_full_share(shown[box], own + share)
            values = as_shown if density is None else density
            _pour(outside[box], filled[box], 1 - own, share - within, values)
        if density is not None:
            is_set[box] |= share > 0
        elif shown is not None:  # the CT's values are back, and with them its metal
            is_set[box] &= share < 0.5
    return Matter(outline, Volume(inside + outside, grid), scale, overrides, Volume(is_set, grid))


def _pour(mass: Floats, filled: Floats, room: Floats, share: Floats, density: Floats | float) -> None:
    """Into each voxel's empty room first, so that the shell and the core of a couch both count in full."""
    displaced = (share - (room - filled)).clip(0)
    mass *= 1 - np.divide(displaced, filled, out=np.zeros_like(mass), where=filled > 0).clip(0, 1)
    mass += share * density
    np.minimum(filled + share, room, out=filled)


def _at_full_share(shown: Floats, share: Floats) -> Floats:
    """At an edge the CT has mixed the matter with air already."""
    return shown / share.clip(0.25, 1)


def _shown(ct: Volume, occupancy: Volume, table: HuTable) -> Floats:
    """The CT's density on the outline's grid; water where the outline reaches beyond the CT."""
    values = np.empty(ct.grid.shape, np.float32)
    for i, layer in enumerate(ct.values):
        values[i] = np.interp(layer, *np.transpose(table))
    points = occupancy.grid.points_mm()
    density = Volume(values, ct.grid).binned(SPACING_MM).at(points).reshape(occupancy.grid.shape)
    imaged = (ct.grid.clearance_mm(points) > -ct.grid.spacing_mm.max() / 2).reshape(density.shape)
    return np.where(imaged, density, occupancy.values)


def _with_room_for(occupancy: Volume, devices: Sequence[Structure]) -> Volume:
    grid = occupancy.grid
    boxes = [_box(device, grid) for device in devices]
    most = np.ceil(FURTHEST_MM / grid.spacing_mm).astype(int)
    before = np.max([np.zeros(3, int), *(-first for first, _ in boxes)], axis=0).clip(0, most)
    after = np.max([np.zeros(3, int), *(stop - grid.shape for _, stop in boxes)], axis=0).clip(0, most)
    values = np.pad(occupancy.values.astype(np.float32), np.column_stack([before, after]))
    return Volume(values, grid.window(-before, values.shape))


def _box(structure: Structure, grid: Grid) -> tuple[Floats, Floats]:
    """The first index of the grid's lattice that a structure may reach, and one past the last."""
    low, high = structure.bounds_mm
    corners = grid.to_indices(np.where(np.argwhere(np.ones((2, 2, 2))), low, high))
    return np.floor(corners.min(axis=0)).astype(int), np.ceil(corners.max(axis=0)).astype(int) + 1


def _shares(structure: Structure, grid: Grid) -> tuple[tuple[slice, ...], Floats]:
    """A box of the grid, and the share of each of its voxels that the structure fills."""
    first, stop = (end.clip(0, grid.shape) for end in _box(structure, grid))
    window, mask = grid.window(first, stop - first), structure.mask
    # With a border that is still empty when binned, since values are held beyond the edges.
    border = 2 * np.ceil(SPACING_MM / mask.grid.spacing_mm).astype(int)
    padded = np.pad(mask.values, np.column_stack([border, border]))
    fine = Volume(padded, mask.grid.window(-border, padded.shape)).binned(SPACING_MM / 2)
    # Enough readings in each voxel that no thin layer falls between them.
    steps = np.linalg.solve(fine.grid.steps_mm, grid.steps_mm)
    parts = np.ceil(np.abs(steps).max(axis=0) - 0.01).astype(int).clip(1, 4)
    voxels = np.indices(window.shape, np.float32).reshape(3, -1).T
    total = np.zeros(len(voxels), np.float32)
    for part in np.ndindex(*parts):
        start = fine.grid.to_indices(window.to_mm((np.add(part, 0.5) / parts) - 0.5))
        total += gather(fine.values, np.column_stack([steps, start])[None], voxels)[0]
    shares = (total / parts.prod()).round(4).astype(np.float32)
    return tuple(map(slice, first, stop)), shares.reshape(window.shape)
