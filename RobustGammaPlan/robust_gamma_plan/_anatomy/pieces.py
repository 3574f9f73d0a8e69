"""The separate pieces of a structure."""

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from .grid import Volume
from .structure import Structure

GAP_MM = 1.5  # pieces nearer than this are one, as a crumb beside a contour is
MOST_PIECES = 200  # more are speckle, and no lesions


def pieces_of(structure: Structure) -> list[Structure]:
    """The largest first, each under the structure's name."""
    grid, (labels, count) = structure.mask.grid, ndimage.label(structure.mask.values, np.ones((3, 3, 3)))
    if not 1 < count <= MOST_PIECES:
        return [structure]
    boxes = ndimage.find_objects(labels)

    def joined(indices: list[int]) -> Structure:
        first = np.min([[side.start for side in boxes[index]] for index in indices], axis=0)
        stop = np.max([[side.stop for side in boxes[index]] for index in indices], axis=0)
        inside = np.isin(labels[tuple(map(slice, first, stop))], np.add(indices, 1))
        return Structure(structure.name, Volume(inside, grid.window(first, inside.shape)), structure.colour)

    parts = [joined([index]) for index in range(count)]
    near = [
        [i < j and are_within(one, other, GAP_MM) for j, other in enumerate(parts)]
        for i, one in enumerate(parts)
    ]
    count, group_of = connected_components(np.array(near))
    if count == 1:
        return [structure]
    groups = [np.flatnonzero(group_of == group).tolist() for group in range(count)]
    found = [parts[group[0]] if len(group) == 1 else joined(group) for group in groups]
    return sorted(found, key=lambda piece: -piece.volume_cc)


def are_within(first: Structure, second: Structure, gap_mm: float) -> bool:
    (low, high), (other_low, other_high) = first.bounds_mm, second.bounds_mm
    if (other_low > high + gap_mm).any() or (other_high < low - gap_mm).any():
        return False
    small, large = sorted((first, second), key=lambda one: one.volume_cc)
    points = small.surface_mm[:: len(small.surface_mm) // 5000 + 1]
    return bool((large.distance_mm(points, gap_mm) < gap_mm).any())
