"""Between planar contours and masks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Bools, Floats
from .._errors import InputError
from .grid import Grid, Volume
from .polygons import coverage
from .slabs import Planes, distinct, slabs
from .source import Source, SourcedVolume
from .surface import WHOLE, FilledMask

PIXELS_ACROSS, FINEST_MM, COARSEST_MM = 35, 0.1, 1.0
MOST_BOX_VOXELS = 60_000_000
WIDEST_MM = 3000
NOTHING = Volume(np.zeros((1, 1, 1), bool), Grid((1, 1, 1), np.zeros(3), np.eye(3)))


def planes_of(name: str, polygons: Sequence[Floats]) -> Planes | None:
    """The planes of a ROI's contours, or None if they enclose nothing."""
    polygons = [polygon for polygon in polygons if len(polygon) > 2]
    corners = np.concatenate([*polygons, np.zeros((0, 3))])
    if not np.isfinite(corners).all() or (len(corners) and np.ptp(corners, axis=0).max() > WIDEST_MM):
        raise InputError(f"The contours of {name!r} are undefined or metres wide; export them again.")
    areas = np.reshape([_area_vector(polygon) for polygon in polygons], (-1, 3))
    sizes = np.linalg.norm(areas, axis=1)
    if not sizes.max(initial=0) > 1e-6:
        return None
    normal = _axes(np.sign(areas @ areas[sizes.argmax()]) @ areas)[:, 2]
    heights = [polygon @ normal for polygon in polygons]
    if max(np.ptp(own) for own in heights) > 0.5:
        raise InputError(f"The contours of {name!r} do not lie in parallel planes; export them again.")
    return Planes(normal, distinct(np.array([own.mean() for own in heights])), float(sizes.sum()))


def rasterise(
    name: str, polygons: Sequence[Floats], slices_mm: Floats, *, is_image: bool = False, is_xor: bool = False
) -> SourcedVolume:
    """A mask with each plane's exact area, and a warning if its thickness is in doubt.

    `slices_mm` are points on the slices that it was drawn on: see `slices_for`.
    """
    if (found := planes_of(name, polygons)) is None:
        return SourcedVolume(NOTHING.values, NOTHING.grid)
    polygons = [polygon for polygon in polygons if len(polygon) > 2]
    corners, axes, planes = np.concatenate(polygons), _axes(found.normal), found.heights_mm
    sizes = np.linalg.norm([_area_vector(polygon) for polygon in polygons], axis=1)
    flat = [polygon @ axes for polygon in polygons]
    plane_of = np.array([np.abs(polygon[:, 2].mean() - planes).argmin() for polygon in flat])
    in_plane = [[flat[n][:, :2] for n in np.flatnonzero(plane_of == plane)] for plane in range(len(planes))]
    width_mm = float(np.sqrt(np.median(np.bincount(plane_of, sizes))))
    thick = slabs(planes, distinct(slices_mm @ found.normal), width_mm, _are_aligned(in_plane), is_image)
    bottoms, tops = thick.bottoms_mm, thick.tops_mm

    ends = np.append(bottoms, tops) - bottoms[0]
    step_mm = float(np.median(tops - bottoms))
    if np.abs(ends - step_mm * np.rint(ends / step_mm)).max() > 0.02 * step_mm:  # uneven slices
        step_mm = max(float((tops - bottoms).min()) / 5, ends.max() / 2000)
    layers = np.rint(ends / step_mm).astype(int).reshape(2, -1)
    low, high = (pick(corners @ axes[:, :2], axis=0) for pick in (np.min, np.max))
    pixel_mm = max(
        float(np.clip(np.sqrt(sizes.sum() / len(polygons)) / PIXELS_ACROSS, FINEST_MM, COARSEST_MM)),
        np.sqrt(np.prod(high - low + 1) * layers.max() / MOST_BOX_VOXELS),
    )
    shape = np.ceil((high - low) / pixel_mm - 1e-6).astype(int).clip(1)
    low = (low + high - shape * pixel_mm) / 2
    mask = np.zeros((*shape, layers.max()), bool)
    shares = np.zeros(mask.shape, np.uint8)
    for own, (first, stop) in zip(in_plane, layers.T, strict=True):
        outlines = [(outline - low) / pixel_mm for outline in own]
        covered = coverage(outlines, tuple(shape), pixel_mm, is_xor)
        mask[:, :, first:stop] = _fullest(covered)[:, :, None]
        shares[:, :, first:stop] = np.rint(WHOLE * covered.clip(0, 1)).astype(np.uint8)[:, :, None]
    step_mm = ends.max() / layers.max()
    origin_mm = axes @ (*(low + pixel_mm / 2), bottoms[0] + step_mm / 2)
    grid = Grid(mask.shape, origin_mm, axes * (pixel_mm, pixel_mm, step_mm))
    warnings = (f"{name!r} {thick.doubt}; check its volume.",) if thick.doubt else ()
    if pixel_mm >= COARSEST_MM:  # whole pixels would leave its surface up to half of one astray
        return FilledMask(mask, grid, Source(warnings=warnings), shares=Volume(shares, grid))
    return SourcedVolume(mask, grid, Source(warnings=warnings))


def _are_aligned(in_plane: Sequence[Sequence[Floats]]) -> Bools:
    """For each gap, whether the boxes round the contours on its two sides overlap."""
    low, high = (
        np.array([pick(np.concatenate(own), axis=0) for own in in_plane]) for pick in (np.min, np.max)
    )
    return np.all((low[1:] < high[:-1]) & (low[:-1] < high[1:]), axis=1)


def _area_vector(polygon: Floats) -> Floats:
    offsets = polygon - polygon[0]
    return np.cross(offsets[:-1], offsets[1:]).sum(axis=0) / 2


def _axes(normal: Floats) -> Floats:
    """Columns: two directions in the planes, and their normal."""
    normal = np.where(np.abs(normal) < 1e-5 * np.abs(normal).max(), 0, normal)
    normal = normal / np.linalg.norm(normal) * np.sign(normal[np.abs(normal).argmax()])
    across = np.cross((0, 1, 0) if abs(normal[1]) < 0.8 else (0, 0, -1), normal)
    across /= np.linalg.norm(across)
    return np.column_stack([across, np.cross(normal, across), normal])


def _fullest(covered: Floats) -> Bools:
    """As many of the fullest pixels as make up the area. Ties fall at random, so that no side is favoured."""
    inside = covered > 1 - 1e-6
    edge = np.flatnonzero((covered > 1e-6) & ~inside)
    shares = covered.ravel()[edge]
    order = np.argsort(-shares - 1e-6 * np.random.default_rng(0).random(len(edge)))
    inside.flat[edge[order[: round(shares.sum())]]] = True
    return inside


def trace(mask: Volume) -> Iterator[Floats]:
    """Closed contours along the voxels' faces, on axial planes. A hole is a contour within a contour."""
    if np.abs(mask.grid.steps_mm[2, :2]).max() > 1e-4:
        turned = Volume(mask.values.astype(np.float32), mask.grid).along_lps()
        mask = Volume(turned.values >= 0.5, turned.grid)
    for k in range(mask.grid.shape[2]):
        padded, leads_to = np.pad(mask.values[:, :, k], 1).astype(np.int8), defaultdict(list)
        for axis, (di, dj) in enumerate(((0, 1), (1, 0))):
            change = np.diff(padded, axis=axis)
            for i, j in np.argwhere(change).tolist():
                ends = (i - di, j - dj), (i, j)
                start, end = ends if (change[i, j] > 0) == axis else ends[::-1]
                leads_to[start].append(end)
        while leads_to:
            corner, loop = next(iter(leads_to)), []
            while corner in leads_to:
                loop.append(corner)
                corner = leads_to[corner].pop()
                if not leads_to[loop[-1]]:
                    del leads_to[loop[-1]]
            corners = np.array(loop)
            turns = (np.roll(corners, 1, axis=0) + np.roll(corners, -1, axis=0) != 2 * corners).any(axis=1)
            yield mask.grid.to_mm(np.column_stack([corners[turns] - 0.5, np.full(turns.sum(), k)]))
