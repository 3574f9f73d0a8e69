"""Conformity and fall-off of a target's dose.

Paddick, J Neurosurg 93 Suppl 3:219 (2000); Paddick and Lippitz, J Neurosurg 105 Suppl:194 (2006).
"""

from collections.abc import Sequence

import numpy as np

from .._anatomy.structure import Structure
from .._arrays import Floats, Ints
from .dose_field import DoseField

FEWEST_VOXELS = 4000


def contenders(points_mm: Floats, targets: Sequence[Structure]) -> Ints:
    """The targets that may be the nearest to some point, judged by boxes alone."""
    if len(targets) == 1 or not len(points_mm):
        return np.zeros(1, int)
    first, last = np.array([target.bounds_mm for target in targets]).swapaxes(0, 1)
    low, high = np.array([(axis.min(), axis.max()) for axis in points_mm.T]).T
    least = np.linalg.norm(np.maximum(np.maximum(first - high, low - last), 0), axis=1)
    return np.flatnonzero(least <= np.linalg.norm(np.maximum(last - low, high - first), axis=1).min())


def nearest_target(points_mm: Floats, targets: Sequence[Structure]) -> Ints:
    """For each point, the index of the target whose surface is closest."""
    near = contenders(points_mm, targets)
    if len(near) == 1:
        return np.full(len(points_mm), near[0])
    targets = [targets[index] for index in near]
    # A target is no nearer than its box and no further than its centre plus its size.
    boxes = [target.bounds_mm for target in targets]
    least = np.array([np.linalg.norm(points_mm - points_mm.clip(*box), axis=1) for box in boxes])
    most = (least + [[np.linalg.norm(high - low)] for low, high in boxes]).min(axis=0)
    contested = (least <= most).sum(axis=0) > 1
    for distances, target in zip(least, targets, strict=True):
        unsure = contested & (distances <= most)
        distances[unsure] = target.distance_mm(points_mm[unsure])
    return near[least.argmin(axis=0)]


class Isodoses:
    """Volumes within isodose surfaces, each part given to the nearest target."""

    def __init__(self, field: DoseField, targets: Sequence[Structure]) -> None:
        self._field, self._targets = field, targets
        self._found: dict[float, tuple[Floats, Floats, Ints]] = {}

    def points_mm(self, level_gy: float, target: int) -> Floats:
        points, _, owners = self._region(level_gy)
        return points[owners == target]

    def volume_cc(self, level_gy: float, target: int) -> float:
        points, volumes_cc, owners = self._region(level_gy)
        points, volumes_cc = points[owners == target], volumes_cc[owners == target]
        if not 0 < len(points) < FEWEST_VOXELS or np.ptp(volumes_cc) > 1e-6 * volumes_cc[0]:
            return float(volumes_cc.sum())
        # Whole voxels are too coarse a measure here, so those in and next to it are cut in 27.
        grids = (patch.grid for patch in self._field.patches)
        step = min(grids, key=lambda grid: abs(grid.voxel_cc - volumes_cc[0])).spacing_mm
        around = np.argwhere(np.ones((3, 3, 3))) - 1
        cells = np.rint((points - points.min(axis=0)) / step).astype(int) + 1
        is_near = np.zeros(cells.max(axis=0) + 2, bool)
        is_near[tuple((cells[:, None] + around).reshape(-1, 3).T)] = True
        parts = points.min(axis=0) + step * (np.argwhere(is_near)[:, None] - 1 + around / 3).reshape(-1, 3)
        parts = parts[self._field.at(parts) >= level_gy]
        return float(np.sum(nearest_target(parts, self._targets) == target) * step.prod() / 27_000)

    def _region(self, level_gy: float) -> tuple[Floats, Floats, Ints]:
        if level_gy not in self._found:
            points, volumes_cc = self._field.region_above(level_gy)
            self._found[level_gy] = points, volumes_cc, nearest_target(points, self._targets)
        return self._found[level_gy]
