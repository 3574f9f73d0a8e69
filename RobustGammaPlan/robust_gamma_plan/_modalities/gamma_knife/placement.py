"""Where isocentres go before the optimiser has a say."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..._anatomy.grid import Grid
from ..._anatomy.structure import Structure
from ..._arrays import Floats


def grassfire(target: Structure, diameters_mm: tuple[int, ...]) -> Floats:
    """Sphere packing: centre the largest sphere that fits on the deepest point, cut it out, repeat.

    The distance transform is the exact form of burning the target away layer by layer.
    """
    low, high = target.bounds_mm
    spacing = max(0.5, float(np.cbrt(np.prod(high - low) / 2e5)))
    grid = Grid.covering(low - spacing, high + spacing, spacing, through=target.centre_mm)
    points = grid.points_mm()
    left = target.contains(points)
    off_centre = np.linalg.norm(points - target.centre_mm, axis=1)
    isocentres: list[Floats] = []
    while left.any():
        depth = ndimage.distance_transform_edt(left.reshape(grid.shape), spacing).ravel()
        deepest = np.argmax(depth - 1e-6 * off_centre)
        fitting = [diameter / 2 for diameter in diameters_mm if diameter / 2 <= depth[deepest] + 1e-9]
        if not fitting:
            return np.array(isocentres or [points[deepest]])
        isocentres.append(points[deepest])
        left &= np.linalg.norm(points - points[deepest], axis=1) > max(fitting)
    return np.array(isocentres or [target.centre_mm])


def spread_through(target: Structure, count: int, rng: np.random.Generator) -> Floats:
    """Centres of `count` compact parts of equal size, by Lloyd's algorithm."""
    points = target.samples_mm()
    points = points[rng.permutation(len(points))[:4000]]
    centres = points[:count].copy()
    for _ in range(15):
        part = KDTree(centres).query(points)[1]
        for index in np.unique(part):
            centres[index] = points[part == index].mean(axis=0)
    return centres
