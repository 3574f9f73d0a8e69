"""The head's outline, from a body structure or from the image, and depths below it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .._arrays import Bools, Floats, Ints
from .._errors import InputError
from .case import Case, plain_name
from .gather import gather
from .grid import Volume
from .structure import Structure

BODY_NAMES = ("body", "external", "outline", "bodyoutline", "skin", "patient", "*skull", "skull", "head")
SPACING_MM = 2.0
RAY_STEP_MM = 1.5
SKIN_HU = -450
# Electron density relative to water: a generic curve, not that of any one scanner.
DENSITY_CURVE = ((-1000, 0.0), (0, 1.0), (100, 1.08), (1000, 1.52), (3000, 2.6))


@dataclass(frozen=True, eq=False)
class Outline:
    """The share of each voxel that is patient, and what attenuates the beams there."""

    occupancy: Volume
    density: Volume
    source: str
    warnings: tuple[str, ...] = ()  # why depths below it may be wrong

    @cached_property
    def centre_mm(self) -> Floats:
        return self.occupancy.grid.to_mm(ndimage.center_of_mass(self.occupancy.values))

    def contains(self, points_mm: Floats) -> Bools:
        return self.occupancy.at(points_mm) >= 0.5

    def depths_mm(self, point_mm: Floats, directions: Floats) -> Floats:
        """Water-equivalent thickness between a point and the outside, along each direction."""
        return self._along(self._bordered[1], point_mm, directions).sum(axis=0, dtype=float) * RAY_STEP_MM

    def cut_off(self, point_mm: Floats, directions: Floats) -> Bools:
        """Which rays leave through a flat cut, where the image or the contours end, and not the skin."""
        grid, inside = self.occupancy.grid, self._along(self._bordered[0], point_mm, directions) >= 0.5
        last = len(inside) - 1 - inside[::-1].argmax(axis=0)
        exits = grid.to_indices(point_mm + directions * RAY_STEP_MM * (last[:, None] + 0.5))
        cut = np.zeros(len(directions), bool)
        for axis, areas in enumerate(self._areas):
            for end in np.flatnonzero(areas)[[0, -1]]:
                at_image_edge = self.source in ("CT", "MR") and end in (0, len(areas) - 1)
                if at_image_edge or areas[end] > 0.1 * areas.max():
                    cut |= np.abs(exits[:, axis] - end) < max(0.5, RAY_STEP_MM / grid.spacing_mm[axis] - 0.5)
        return cut

    @cached_property
    def _areas(self) -> list[Ints]:
        return [(self.occupancy.values >= 0.5).sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]

    @cached_property
    def _bordered(self) -> list[Floats]:
        return [np.pad(one.values, 1).astype(np.float32, order="C") for one in (self.occupancy, self.density)]

    def _along(self, bordered: Floats, point_mm: Floats, directions: Floats) -> Floats:
        """Values, [step, ray], until every ray has left the grid."""
        grid = self.occupancy.grid
        to_walls = (
            np.where(directions > 0, grid.bounds_mm[1] - point_mm, point_mm - grid.bounds_mm[0])
            + 3 * SPACING_MM
        )
        length = (to_walls / np.maximum(np.abs(directions), 1e-9)).min(axis=1).max()
        steps = np.arange(RAY_STEP_MM / 2, max(length, RAY_STEP_MM), RAY_STEP_MM)
        transforms = np.empty((len(steps), 3, 4))
        transforms[..., :3], transforms[..., 3] = (
            steps[:, None, None] * np.linalg.inv(grid.steps_mm),
            grid.to_indices(point_mm) + 1,
        )
        return gather(bordered, transforms, directions)


def is_ct(image: Volume) -> bool:
    """A CT in HU has air near -1000; an MR has nothing so far below zero."""
    return bool(image.values.min() < -700)


def find_body(case: Case) -> Structure | None:
    """The structure named like a body outline. It must be solid, for "Skull" can also mean the bone."""
    for name in BODY_NAMES:
        for structure in case.structures:
            if plain_name(structure.name) == name and not structure.is_empty:
                mask = structure.mask.values
                middle = mask[tuple(slice(size // 3, size - size // 3) for size in mask.shape)]
                if middle.mean() > 0.75:
                    return structure
    return None


def head_outline(case: Case, body_name: str | None = None, ct_density: bool = False) -> Outline:
    body = case.structure(body_name) if body_name else find_body(case)
    if body is not None:
        if body.is_empty:
            raise InputError(f"The body outline {body.name!r} is empty; contour it or choose another.")
        occupancy, source = _from_structure(body), f"structure {body.name}"
    elif case.image is not None:
        occupancy, source = _from_image(case.image), "CT" if is_ct(case.image) else "MR"
    else:
        raise InputError("There is no head outline; give an image, or a structure named Body.")
    if not ct_density:
        return Outline(occupancy, occupancy, source)
    if case.image is None or not is_ct(case.image):
        raise InputError("CT density needs a CT in Hounsfield units; give one, or plan in water.")
    return Outline(occupancy, density_in(case.image, occupancy, DENSITY_CURVE), source)


def _from_structure(body: Structure) -> Volume:
    # Without room around it, binning would smear the last layer outward.
    room = np.ceil(SPACING_MM / body.mask.grid.spacing_mm).astype(int)
    padded = np.pad(body.mask.values, [(0, n) for n in room])
    occupancy = Volume(padded, body.mask.grid.window((0, 0, 0), padded.shape)).binned(SPACING_MM)
    cavities = ndimage.binary_erosion(_filled(occupancy.values >= 0.5))
    return Volume(np.where(cavities, np.float32(1), occupancy.values), occupancy.grid)


def _from_image(image: Volume) -> Volume:
    small = image.binned(SPACING_MM)
    spacing = small.grid.spacing_mm
    if is_ct(image):
        # Opening first parts the head from its rest and the frame.
        tissue = _opened(small.values > SKIN_HU, 2.5, spacing)
    else:
        # Bone and sinuses are as dark as air, so the scalp has to be closed over them.
        tissue = small.values > _air_threshold(small.values)
        tissue = ~_opened(~_largest_part(_filled(tissue)), 5, spacing)
    head = _largest_part(_opened(_filled(tissue), 5, spacing))
    if not head.any():
        raise InputError("No head can be found in the image; add a structure named Body.")
    return Volume(head.astype(np.float32), small.grid)


def _air_threshold(values: Floats) -> float:
    """A third of the way from air to typical tissue, the two classes found by iterated means."""
    values = values[::2, ::2, ::2]
    values = np.minimum(values, np.quantile(values, 0.99))
    split = float(values.mean())
    if not values.min() < split < values.max():
        return np.inf
    for _ in range(20):
        air, tissue = values[values <= split].mean(), values[values > split].mean()
        split = float(air + (tissue - air) / 3)
    return split


def _opened(mask: Bools, radius_mm: float, spacing_mm: Floats) -> Bools:
    """Without the parts thinner than a ball. The mask is taken to go on beyond the image."""
    reach = (radius_mm / spacing_mm).astype(int)
    offsets = (np.moveaxis(np.indices(tuple(2 * reach + 1)), 0, -1) - reach) * spacing_mm
    ball = np.linalg.norm(offsets, axis=-1) <= radius_mm
    mask = np.pad(mask, np.column_stack([2 * reach] * 2), mode="edge")
    for combine in (np.logical_and, np.logical_or):  # erode, then dilate; 30 times faster than ndimage
        shifted = sliding_window_view(mask, np.array(mask.shape) - 2 * reach)
        mask = reduce(combine, (shifted[tuple(offset)] for offset in np.argwhere(ball)))
    return mask


def _filled(mask: Bools) -> Bools:
    """Holes filled slice by slice in each direction, since airways and cut faces open them in 3D."""
    for axis in range(3):
        in_plane = ndimage.generate_binary_structure(3, 1)
        np.moveaxis(in_plane, axis, 0)[[0, 2]] = False
        labels, count = ndimage.label(~mask, in_plane)
        is_outside = np.zeros(count + 1, bool)
        for other in {0, 1, 2} - {axis}:
            is_outside[labels.take([0, -1], axis=other)] = True
        mask = mask | ~is_outside[labels]
    return mask


def _largest_part(mask: Bools) -> Bools:
    labels, count = ndimage.label(mask)
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax() if count else mask


def density_in(ct: Volume, occupancy: Volume, table: Sequence[tuple[float, float]]) -> Volume:
    """CT density inside the outline; water where the outline reaches beyond the CT."""
    values = np.empty(ct.grid.shape, np.float32)
    for i, layer in enumerate(ct.values):
        values[i] = np.interp(layer, *np.transpose(table))
    points = occupancy.grid.points_mm()
    density = Volume(values, ct.grid).binned(SPACING_MM).at(points).reshape(occupancy.grid.shape)
    imaged = (ct.grid.clearance_mm(points) > -ct.grid.spacing_mm.max() / 2).reshape(density.shape)
    near_head = ndimage.binary_dilation(occupancy.values >= 0.5)
    return Volume(np.where(imaged, density * near_head, occupancy.values), occupancy.grid)
