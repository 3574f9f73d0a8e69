"""Between planar contours and masks.

Each plane stands for a slab that reaches halfway to its neighbours, and half a slice past the ends, as in
planning systems. In a plane, a point is inside if an odd number of contours go round it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Bools, Floats
from .._errors import InputError
from .grid import Grid, Volume

SAME_PLANE_MM = 0.05
LONE_SLICE_MM = 1.0  # the thickness of a single plane where nothing tells a better one
PIXELS_ACROSS, FINEST_MM, COARSEST_MM = 35, 0.1, 1.0
MOST_FILLED_VOXELS, MOST_BOX_VOXELS = 2_000_000, 60_000_000
WIDEST_MM = 3000
ROWS_PER_PIXEL = 4
NOTHING = Volume(np.zeros((1, 1, 1), bool), Grid((1, 1, 1), np.zeros(3), np.eye(3)))


def rasterise(name: str, polygons: Sequence[Floats], slices_mm: Floats) -> Volume:
    """A mask with each plane's exact area.

    `slices_mm` are points on the planes of the image or other ROIs.
    """
    polygons = list({polygon.tobytes(): polygon for polygon in polygons if len(polygon) > 2}.values())
    corners = np.concatenate([*polygons, np.zeros((0, 3))])
    if not np.isfinite(corners).all() or (len(corners) and np.ptp(corners, axis=0).max() > WIDEST_MM):
        raise InputError(f"The contours of {name!r} are undefined or metres wide; export them again.")
    areas = np.reshape([_area_vector(polygon) for polygon in polygons], (-1, 3))
    sizes = np.linalg.norm(areas, axis=1)
    if not sizes.max(initial=0) > 1e-6:
        return NOTHING
    axes = _axes(np.sign(areas @ areas[sizes.argmax()]) @ areas)
    flat = [polygon @ axes for polygon in polygons]
    if max(np.ptp(polygon[:, 2]) for polygon in flat) > 0.5:
        raise InputError(f"The contours of {name!r} do not lie in parallel planes; export them again.")
    heights = np.array([polygon[:, 2].mean() for polygon in flat])
    planes = _distinct(heights)
    plane_of = np.abs(heights[:, None] - planes).argmin(axis=1)
    bottoms, tops = _slabs(planes, _distinct(slices_mm @ axes[:, 2]))

    ends = np.append(bottoms, tops) - bottoms[0]
    step_mm = float(np.median(tops - bottoms))
    if np.abs(ends - step_mm * np.rint(ends / step_mm)).max() > 0.02 * step_mm:  # uneven slices
        step_mm = max(float((tops - bottoms).min()) / 5, ends.max() / 2000)
    layers = np.rint(ends / step_mm).astype(int).reshape(2, -1)
    low, high = (pick(corners @ axes[:, :2], axis=0) for pick in (np.min, np.max))
    pixel_mm = max(
        float(np.clip(np.sqrt(sizes.sum() / len(polygons)) / PIXELS_ACROSS, FINEST_MM, COARSEST_MM)),
        np.sqrt(sizes @ np.diff(layers, axis=0)[0, plane_of] / MOST_FILLED_VOXELS),
        np.sqrt(np.prod(high - low + 1) * layers.max() / MOST_BOX_VOXELS),
    )
    shape = np.ceil((high - low) / pixel_mm - 1e-6).astype(int).clip(1)
    low = (low + high - shape * pixel_mm) / 2
    mask = np.zeros((*shape, layers.max()), bool)
    for plane, (first, stop) in enumerate(layers.T):
        outlines = [(flat[index][:, :2] - low) / pixel_mm for index in np.flatnonzero(plane_of == plane)]
        mask[:, :, first:stop] = _fullest(_coverage(outlines, *shape))[:, :, None]
    step_mm = ends.max() / layers.max()
    origin_mm = axes @ (*(low + pixel_mm / 2), bottoms[0] + step_mm / 2)
    return Volume(mask, Grid(mask.shape, origin_mm, axes * (pixel_mm, pixel_mm, step_mm)))


def is_one_plane(polygons: Sequence[Floats]) -> bool:
    normal = _area_vector(max(polygons, key=len))
    return bool(
        np.ptp([polygon[0] @ normal for polygon in polygons]) < SAME_PLANE_MM * np.linalg.norm(normal)
    )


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


def _distinct(heights: Floats) -> Floats:
    heights = np.sort(heights)
    return heights[np.diff(heights, prepend=-np.inf) > SAME_PLANE_MM]


def _slabs(planes: Floats, slices: Floats) -> tuple[Floats, Floats]:
    """Where each plane's slab begins and ends. A gap that skips slices parts two islands."""
    gaps = np.diff(planes)
    skips = np.searchsorted(slices, planes[1:] - SAME_PLANE_MM) > np.searchsorted(
        slices, planes[:-1] + SAME_PLANE_MM
    )
    joined = ~skips
    if len(gaps) > 1:
        beside = np.maximum(np.append(0, gaps[:-1]), np.append(gaps[1:], 0))
        joined = (gaps < 1.5 * gaps.min()) | (joined & (gaps < 1.5 * beside))
    elif len(gaps) and len(slices) > 1:
        joined |= gaps < 1.5 * np.median(np.diff(slices))
    usual = gaps[joined] if joined.any() else np.diff(slices) if len(slices) > 1 else [LONE_SLICE_MM]
    halves = np.where(joined, gaps / 2, np.nan)
    below, above = np.append(np.nan, halves), np.append(halves, np.nan)
    cap = np.nan_to_num(np.fmax(below, above), nan=float(np.median(usual)) / 2)
    return planes - np.where(np.isnan(below), cap, below), planes + np.where(np.isnan(above), cap, above)


def _coverage(outlines: list[Floats], width: int, height: int) -> Floats:
    """The share of each pixel that is inside: exact along each of a few rows through it."""
    start, end = np.concatenate(outlines), np.concatenate([np.roll(one, -1, axis=0) for one in outlines])
    first, last = np.sort(np.ceil(np.array([start[:, 1], end[:, 1]]) * ROWS_PER_PIXEL - 0.5), axis=0).astype(
        int
    )
    counts = last - first
    if counts.sum() > 50_000_000:
        raise InputError("A contour zigzags millions of times across its plane; export it again.")
    edge = np.repeat(np.arange(len(start)), counts)
    row = first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
    (x0, y0), (x1, y1) = start[edge].T, end[edge].T
    x = np.clip(x0 + ((row + 0.5) / ROWS_PER_PIXEL - y0) / (y1 - y0) * (x1 - x0), 0, width)
    order = np.lexsort((x, row))
    x, row, sign = x[order], row[order] // ROWS_PER_PIXEL, 1 - 2 * (np.arange(len(x)) % 2)
    column, steps = x.astype(int), np.zeros((width + 2, height))
    np.add.at(steps, (column, row), sign * (column + 1 - x))
    np.add.at(steps, (column + 1, row), sign * (x - column))
    return np.cumsum(steps, axis=0)[:width] / ROWS_PER_PIXEL


def _fullest(coverage: Floats) -> Bools:
    """As many of the fullest pixels as make up the area. Ties fall at random, so that no side is favoured."""
    inside = coverage > 1 - 1e-6
    edge = np.flatnonzero((coverage > 1e-6) & ~inside)
    shares = coverage.ravel()[edge]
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
