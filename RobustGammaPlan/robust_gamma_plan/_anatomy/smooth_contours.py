"""Axial contours of the smooth solid that is judged, so that whoever reads them judges the same one."""

from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Bools, Floats, Ints
from .contours import trace
from .grid import Grid, Volume

HALVINGS, VOLUME_HALVINGS = 5, 12
FURTHEST = 0.48  # of a voxel from a face, so that no vertex passes a voxel's centre


def smooth_contours(mask: Volume, contains: Callable[[Floats], Bools]) -> Iterator[Floats]:
    """They part the same voxel centres as the mask does, and their slabs hold its volume."""
    volume_cc = np.count_nonzero(mask.values) * mask.grid.voxel_cc
    mask = _axial(mask)
    loops = [_faces(mask.grid.to_indices(polygon)) for polygon in trace(mask)]
    if not loops:
        return
    middles, outward = (np.concatenate(part) for part in zip(*loops, strict=True))
    stops = np.cumsum([len(own) for own, _ in loops])
    following = np.arange(1, len(middles) + 1)
    following[stops - 1] = np.append(0, stops[:-1])
    offsets = _crossings(contains, mask.grid, middles, outward)
    # Chords cut corners, which costs a section of a few voxels much of its area.
    wanted = volume_cc / mask.grid.voxel_cc
    for step in 0.5 ** np.arange(1, VOLUME_HALVINGS):
        area = _area(middles + offsets.clip(-FURTHEST, FURTHEST) * outward, following)
        offsets += step if area < wanted else -step
    for polygon in np.split(middles + offsets.clip(-FURTHEST, FURTHEST) * outward, stops[:-1]):
        yield mask.grid.to_mm(_corners(polygon))


def _axial(mask: Volume) -> Volume:
    if np.abs(mask.grid.steps_mm[2, :2]).max() <= 1e-4:
        return mask
    turned = Volume(mask.values.astype(np.float32), mask.grid).along_lps()
    return Volume(turned.values >= 0.5, turned.grid)


def _faces(corners: Floats) -> tuple[Floats, Floats]:
    """The middle and the outward normal of each voxel's face along a traced contour, in indices."""
    sides = np.rint(np.roll(corners, -1, axis=0) - corners)
    steps = np.repeat(np.sign(sides), np.abs(sides).sum(axis=1).astype(int), axis=0)
    return corners[0] + np.cumsum(steps, axis=0) - steps / 2, np.cross(steps, (0, 0, 1))


def _crossings(contains: Callable[[Floats], Bools], grid: Grid, middles: Floats, outward: Floats) -> Floats:
    """How far out from each face the surface lies, in voxels."""
    offsets = np.zeros((len(middles), 1))
    for step in 0.25 / 2.0 ** np.arange(HALVINGS):
        is_inside = contains(grid.to_mm(middles + offsets * outward))
        offsets += np.where(is_inside, step, -step)[:, None]
    return offsets


def _area(vertices: Floats, following: Ints) -> float:
    """Of all contours together. A hole runs the other way round, and so counts against the rest."""
    i, j = vertices[:, 0], vertices[:, 1]
    return float((i * j[following] - j * i[following]).sum() / 2)


def _corners(polygon: Floats) -> Floats:
    back, on = np.roll(polygon, 1, axis=0) - polygon, np.roll(polygon, -1, axis=0) - polygon
    return polygon[np.abs(np.cross(back, on)[:, 2]) > 1e-9]
