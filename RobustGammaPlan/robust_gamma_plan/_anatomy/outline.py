"""The patient's outline, from a body structure or from the image."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._arrays import Bools, Floats
from .._errors import InputError
from .._records import plain_name
from .case import Case
from .grid import Volume
from .image_kind import has_ct
from .morphology import between, filled, long_axis
from .skin import patient_in_ct, patient_in_mr
from .structure import Structure

BODY_NAMES = ("body", "external", "outline", "bodyoutline", "skin", "patient", "*skull", "skull", "head")
SPACING_MM = 2.0


@dataclass(frozen=True, eq=False)
class Outline:
    """The share of each voxel that is patient."""

    occupancy: Volume
    source: str
    warnings: tuple[str, ...] = ()  # why depths below it may be wrong

    @cached_property
    def centre_mm(self) -> Floats:
        return self.occupancy.grid.to_mm(ndimage.center_of_mass(self.occupancy.values))

    def contains(self, points_mm: Floats) -> Bools:
        """Cavities count as inside. Beyond the end of the image or the contours, nothing does."""
        return self.occupancy.at(points_mm) >= 0.5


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


def head_outline(case: Case, body_name: str | None = None) -> Outline:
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
        raise InputError("The patient has no outline; give an image, or a structure named Body.")
    return Outline(occupancy, source, tuple(warnings))


def _from_structure(body: Structure) -> Volume:
    # Without room around it, binning would smear the last layer outward.
    room = np.ceil(SPACING_MM / body.mask.grid.spacing_mm).astype(int)
    padded = np.pad(body.mask.values, [(0, n) for n in room])
    occupancy = Volume(padded, body.mask.grid.window((0, 0, 0), padded.shape)).binned(SPACING_MM)
    cavities = ndimage.binary_erosion(filled(occupancy.values >= 0.5, occupancy.grid))
    return Volume(np.where(cavities, np.float32(1), occupancy.values), occupancy.grid)
