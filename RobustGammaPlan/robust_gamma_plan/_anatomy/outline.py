"""The patient's outline, from a body structure or from the image, and depths below it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._arrays import Bools, Floats, Ints
from .._errors import InputError
from .._records import plain_name
from .case import Case
from .gather import gather
from .grid import Volume
from .image_kind import AIR_BELOW_HU, has_ct
from .morphology import between, filled, long_axis
from .skin import patient_in_ct, patient_in_mr
from .structure import Structure

BODY_NAMES = ("body", "external", "outline", "bodyoutline", "skin", "patient", "*skull", "skull", "head")
SPACING_MM = 2.0
RAY_STEP_MM = 1.5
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
        """Cavities count as inside. Beyond the end of the image or the contours, nothing does."""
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


def find_body(case: Case) -> Structure | None:
    """The structure that its file calls the external contour, or else a solid one that is named like it."""
    drawn = [structure for structure in case.structures if not structure.is_empty]
    for structure in drawn:
        if structure.name == case._source.body_name:
            return structure
    for name in BODY_NAMES:
        for structure in drawn:
            if plain_name(structure.name) == name and _is_solid(structure.mask):
                return structure
    return None


def _is_solid(mask: Volume) -> bool:
    """Whether it fills most of what it surrounds, for "Skull" can mean the bone and "Skin" a rind."""
    sparse = mask.values[tuple(slice(None, None, size // 100 + 1) for size in mask.grid.shape)]
    one, other = (between(sparse, axis) for axis in {0, 1, 2} - {long_axis(mask.grid)})
    return bool(sparse.sum() > (one & other).sum() / 2)


def head_outline(case: Case, body_name: str | None = None, ct_density: bool = False) -> Outline:
    body = case.structure(body_name) if body_name else find_body(case)
    warnings: list[str] = []
    if body is not None:
        if body.is_empty:
            raise InputError(f"The body outline {body.name!r} is empty; contour it or choose another.")
        occupancy, source = _from_structure(body), f"structure {body.name}"
    elif case.image is not None:
        small, source = case.image.binned(SPACING_MM), "CT" if has_ct(case) else "MR"
        inside, warnings = patient_in_ct(small) if source == "CT" else patient_in_mr(small)
        occupancy = Volume(inside.astype(np.float32), small.grid)
    else:
        raise InputError("There is no head outline; give an image, or a structure named Body.")
    if not ct_density:
        return Outline(occupancy, occupancy, source, tuple(warnings))
    if case.image is None or not has_ct(case):
        raise InputError("CT density needs a CT in Hounsfield units; give one, or plan in water.")
    return Outline(occupancy, density_in(case.image, occupancy, DENSITY_CURVE), source, tuple(warnings))


def _from_structure(body: Structure) -> Volume:
    # Without room around it, binning would smear the last layer outward.
    room = np.ceil(SPACING_MM / body.mask.grid.spacing_mm).astype(int)
    padded = np.pad(body.mask.values, [(0, n) for n in room])
    occupancy = Volume(padded, body.mask.grid.window((0, 0, 0), padded.shape)).binned(SPACING_MM)
    cavities = ndimage.binary_erosion(filled(occupancy.values >= 0.5, occupancy.grid))
    return Volume(np.where(cavities, np.float32(1), occupancy.values), occupancy.grid)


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


def left_out_mm(ct: Volume, outline: Outline, point_mm: Floats, directions: Floats) -> Floats:
    """Water-equivalent thickness of what the CT shows outside the outline, from a point along each ray."""
    steps_mm = np.arange(np.linalg.norm(np.ptp(ct.grid.bounds_mm, axis=0)))
    points = point_mm + steps_mm[:, None, None] * directions
    hu = ct.at(points)
    is_missed = (ct.grid.clearance_mm(points) > 0) & (outline.occupancy.at(points) == 0) & (hu > AIR_BELOW_HU)
    return np.where(is_missed, np.interp(hu, *np.transpose(DENSITY_CURVE)), 0).sum(axis=0)
