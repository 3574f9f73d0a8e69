"""What the contours of one plane enclose.

A contour within another is a hole in it, and one within a hole is an island. Contours that overlap or
repeat one another are joined.

A region is held as spans: with the rows of a scan laid end to end, the rising positions at which they enter
and leave it.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._errors import InputError

ROWS_PER_PIXEL = 4
WITHIN = 0.98  # of a hole's area; rounding can push the rest past the contour round it
THINNEST_WALL_MM, SAME_AREA = 0.2, 0.8  # two contours closer than both are one, stored twice


def coverage(outlines: Sequence[Floats], shape: tuple[int, int], pixel_mm: float, is_xor: bool) -> Floats:
    """The share of each pixel that is inside: exact along each of a few rows through it.

    The outlines are in pixels. With `is_xor`, a point is inside if an odd number of them go round it.
    """
    width, height = shape
    each = _spans(outlines, width)
    if is_xor or len(each) == 1:
        spans = np.sort(np.concatenate(each))
    else:
        spans = _covered(_solids(outlines, each, pixel_mm), [])
    row, x = np.divmod(spans, width + 1)
    column, row, sign = x.astype(int), row.astype(int) // ROWS_PER_PIXEL, _signs(spans)
    steps = np.zeros((width + 2, height))
    np.add.at(steps, (column, row), sign * (column + 1 - x))
    np.add.at(steps, (column + 1, row), sign * (x - column))
    return np.cumsum(steps, axis=0)[:width] / ROWS_PER_PIXEL


def _spans(outlines: Sequence[Floats], width: int) -> list[Floats]:
    start, end = np.concatenate(outlines), np.concatenate([np.roll(one, -1, axis=0) for one in outlines])
    ends = np.ceil(np.array([start[:, 1], end[:, 1]]) * ROWS_PER_PIXEL - 0.5)
    first, last = np.sort(ends, axis=0).astype(int)
    counts = last - first
    if counts.sum() > 50_000_000:
        raise InputError("A contour zigzags millions of times across its plane; export it again.")
    edge = np.repeat(np.arange(len(start)), counts)
    row = first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
    (x0, y0), (x1, y1) = start[edge].T, end[edge].T
    x = np.clip(x0 + ((row + 0.5) / ROWS_PER_PIXEL - y0) / (y1 - y0) * (x1 - x0), 0, width)
    cuts = np.searchsorted(edge, np.cumsum([len(one) for one in outlines])[:-1])
    return [np.sort(own) for own in np.split(row * (width + 1) + x, cuts)]


def _solids(outlines: Sequence[Floats], each: list[Floats], pixel_mm: float) -> list[Floats]:
    """The spans of each contour that is not a hole, less its own holes."""
    areas = np.array([-_signs(spans) @ spans / ROWS_PER_PIXEL for spans in each])
    low, high = (np.array([pick(one, axis=0) for one in outlines]) for pick in (np.min, np.max))
    holes: dict[int, list[Floats]] = {}
    depths = np.full(len(each), -1)  # how many contours deep each lies, once it is placed
    for inner in np.argsort(-areas)[: np.count_nonzero(areas > 0)].tolist():
        is_near = (depths >= 0) & (low < high[inner]).all(axis=1) & (high > low[inner]).all(axis=1)
        around = [
            outer
            for outer in np.flatnonzero(is_near).tolist()
            if _shared_area(each[outer], each[inner]) >= WITHIN * areas[inner]
            and not _is_repeat(outlines[outer], areas[outer], areas[inner], pixel_mm)
        ]
        depths[inner] = 1 + depths[around].max(initial=-1)
        if depths[inner] % 2 == 0:
            holes[inner] = []
        for outer in around:
            if depths[inner] % 2 and outer in holes:
                holes[outer].append(each[inner])
    return [_covered([each[solid]], own) if own else each[solid] for solid, own in holes.items()]


def _is_repeat(outer: Floats, outer_area: float, inner_area: float, pixel_mm: float) -> bool:
    length = np.linalg.norm(outer - np.roll(outer, 1, axis=0), axis=1).sum()
    wall_mm = (outer_area - inner_area) / length * pixel_mm
    return bool(wall_mm < THINNEST_WALL_MM and inner_area > SAME_AREA * outer_area)


def _shared_area(one: Floats, other: Floats) -> float:
    inside_so_far = np.append(0, np.cumsum(np.diff(one) * (_signs(one)[:-1] > 0)))
    return float(-_signs(other) @ np.interp(other, one, inside_so_far)) / ROWS_PER_PIXEL


def _covered(by_any: list[Floats], by_none: list[Floats]) -> Floats:
    """The spans that lie in any of the first regions and in none of the second."""
    ends = np.concatenate([np.zeros(0), *by_any, *by_none])
    order = np.argsort(ends, kind="stable")
    signs, is_first = _signs(ends)[order], order < sum(map(len, by_any))
    inside = (np.cumsum(np.where(is_first, signs, 0)) > 0) & (np.cumsum(np.where(is_first, 0, signs)) == 0)
    return ends[order][np.diff(inside, prepend=False)]


def _signs(spans: Floats) -> Floats:
    """1 where a row enters, and -1 where it leaves."""
    return 1.0 - 2 * (np.arange(len(spans)) % 2)
