"""The patient in a CT or an MR, and the signs that the image does not show the skin."""

import numpy as np
from scipy import ndimage

from .._arrays import Bools, Floats
from .._errors import InputError
from .couch import without_couch
from .grid import Grid, Volume
from .morphology import box_centres, filled, long_axis, opened

SKIN_HU = -450
PLASTIC_HU = 100  # acrylic, carbon and metal lie above it, fat and muscle below
THINNEST_LIMB_MM = 16  # the side of a cube that fits in a wrist
LARGEST_BRAIN_CC = 2500
SKULL_WITHIN_MM = 24  # of the skin

NO_SKIN = (
    "The image shows little or no skin, so the outline ends at its edges and depths are too small. "
    "Give the whole image, or a body structure."
)
NO_SCALP = (
    "The MR shows no scalp or skull. If it is skull-stripped, depths are over 10 mm too small and the "
    "patient gets less dose than is shown. Give the whole image, or a body structure."
)


def patient_in_ct(ct: Volume) -> tuple[Bools, list[str]]:
    """The patient's voxels, and why depths in them may be wrong."""
    grid = ct.grid
    # Opening first parts the patient from a mask, a thin couch top and a frame's pins.
    matter = without_couch(opened(ct.values > SKIN_HU, 2.5, grid.spacing_mm), grid)
    soft = ct.values < PLASTIC_HU
    # A frame's ring goes before the filling, which would take the air within it for a cavity.
    body = filled(_body_parts(matter, grid, soft), grid)
    body = _body_parts(opened(body, 5, grid.spacing_mm), grid, soft)
    return body, [NO_SKIN] if _is_cropped(body, grid) else []


def patient_in_mr(mr: Volume) -> tuple[Bools, list[str]]:
    """The patient's voxels, and why depths in them may be wrong."""
    grid = mr.grid
    dark, bright = _two_levels(mr.values)
    if dark > bright / 3:  # no air, but two kinds of tissue
        return np.ones(grid.shape, bool), [NO_SKIN]
    # Bone and sinuses are as dark as air, so the scalp has to be closed over them.
    body = _body_parts(filled(mr.values > dark + (bright - dark) / 3, grid), grid)
    body = filled(~opened(~body, 5, grid.spacing_mm), grid)
    body = _body_parts(opened(body, 5, grid.spacing_mm), grid)
    if _is_cropped(body, grid):
        return body, [NO_SKIN]
    return body, [NO_SCALP] if _is_bare_brain(mr, body) else []


def _two_levels(values: Floats) -> tuple[float, float]:
    """The typical values of air and of tissue, the two classes found by iterated means."""
    values = values[::2, ::2, ::2]
    values = np.minimum(values, np.quantile(values, 0.99))
    split = float(values.mean())
    if not values.min() < split < values.max():
        raise _no_patient()
    for _ in range(20):
        dark, bright = float(values[values <= split].mean()), float(values[values > split].mean())
        before, split = split, dark + (bright - dark) / 3
        if split == before:
            break
    return dark, bright


def _no_patient() -> InputError:
    return InputError("No patient can be found in the image; add a structure named Body.")


def _body_parts(mask: Bools, grid: Grid, soft: Bools | None = None) -> Bools:
    """The largest piece, and each other that could be a limb: thick enough, and in a CT partly `soft`."""
    labels, count = ndimage.label(mask)
    if count == 0:
        raise _no_patient()
    if count == 1:
        return mask
    sizes = np.bincount(labels[mask])
    is_kept = np.arange(count + 1) == sizes.argmax()
    for label in np.flatnonzero(~is_kept & (sizes * grid.voxel_cc >= (THINNEST_LIMB_MM / 10) ** 3)):
        piece = labels == label
        box = ndimage.find_objects(piece.view(np.uint8))[0]
        # Room around it, or a thin piece would pass for a thin image.
        box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in box)
        if box_centres(piece[box], THINNEST_LIMB_MM, grid.spacing_mm).any():
            is_kept[label] = soft is None or _is_flesh(piece[box], soft[box])
    return is_kept.take(labels)


def _is_flesh(piece: Bools, soft: Bools) -> bool:
    inner = ndimage.binary_erosion(piece, border_value=1)  # the rim of anything is part air, and so light
    return bool((inner & soft).sum() > inner.sum() / 4)


def _is_cropped(body: Bools, grid: Grid) -> bool:
    """Whether the image's sides make up much of the outline. Its two ends cut almost every patient."""
    skin = edge = 0.0
    for axis in {0, 1, 2} - {long_axis(grid)}:
        ends = np.count_nonzero(body.take([0, -1], axis))
        edge += ends / grid.spacing_mm[axis]
        skin += (2 * np.count_nonzero(body.any(axis)) - ends) / grid.spacing_mm[axis]
    return edge > skin


def _is_bare_brain(mr: Volume, body: Bools) -> bool:
    """Whether something of a brain's size lacks the dark layer of bone that lies under a scalp."""
    if np.count_nonzero(body) * mr.grid.voxel_cc > LARGEST_BRAIN_CC:
        return False
    # A limb has no skull either, but runs through the image, and nobody has blanked the air around it.
    air = mr.values[~body]
    spans_image = all(body.take(end, long_axis(mr.grid)).any() for end in (0, -1))
    if spans_image and np.mean(air == np.median(air)) < 0.5:
        return False
    return _share_with_skull(Volume(mr.values - np.median(air), mr.grid), body) < 0.5


def _share_with_skull(mr: Volume, body: Bools) -> float:
    """Of rays from the middle out through the skin, the share that dim by half and brighten again near it."""
    grid = mr.grid
    centre_mm = grid.to_mm(np.argwhere(body).mean(axis=0))
    directions = np.random.default_rng(0).normal(size=(400, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radii_mm = np.arange(150.0)
    inside = Volume(body, grid).at(centre_mm + radii_mm[:, None, None] * directions) >= 0.5
    skin_mm = radii_mm[::-1][inside[::-1].argmax(axis=0)]
    in_view = grid.clearance_mm(centre_mm + (skin_mm[:, None] + 1) * directions) > 0
    inward_mm = skin_mm - np.arange(SKULL_WITHIN_MM)[:, None]
    profiles = mr.at(centre_mm + inward_mm[..., None] * directions)[:, in_view]
    outer, inner = np.maximum.accumulate(profiles), np.maximum.accumulate(profiles[::-1])[::-1]
    has_dip = (profiles < np.minimum(outer, inner) / 2).any(axis=0)
    return float(has_dip.mean()) if has_dip.size else 0
