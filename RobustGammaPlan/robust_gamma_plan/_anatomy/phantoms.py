"""Synthetic patients, made by code."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Triple
from .case import Case
from .grid import Grid, Volume
from .structure import Structure

HEAD_RADII_MM = np.array([74.0, 94.0, 86.0])


def _radius(grid: Grid, centre_mm: ArrayLike, radii_mm: ArrayLike) -> Floats:
    """1 on the surface of an ellipsoid, and 0 at its centre."""
    return np.linalg.norm(np.subtract(grid.points_mm(), centre_mm) / np.asarray(radii_mm), axis=1).reshape(
        grid.shape
    )


def ellipsoid(
    name: str,
    centre_mm: ArrayLike,
    radii_mm: ArrayLike,
    spacing_mm: float = 0.5,
    colour: Triple | None = None,
) -> Structure:
    radii_mm = np.broadcast_to(radii_mm, 3)
    grid = Grid.covering(np.subtract(centre_mm, radii_mm), np.add(centre_mm, radii_mm), spacing_mm)
    return Structure(name, Volume(_radius(grid, centre_mm, radii_mm) < 1, grid), colour)


def demo_case() -> Case:
    """A head CT with a left vestibular schwannoma that touches the brainstem and points at the cochlea."""
    brainstem = ellipsoid("Brainstem", (0, 10, -24), (13, 12, 30), colour=(0.35, 0.75, 0.4))
    cochlea = ellipsoid("Cochlea", (39, -2.5, -30), (2.8, 2.6, 2.1), colour=(0.3, 0.6, 0.95))
    grid = Grid.covering((8, -8, -42), (40, 20, -18), 0.5)
    in_angle = _radius(grid, (19.5, 7, -30), (8, 8.5, 7.5)) < 1
    in_canal = _radius(grid, (27, 3, -30), (8, 3.4, 3.2)) < 1
    in_brainstem = brainstem.contains(grid.points_mm()).reshape(grid.shape)
    tumour = Structure("Tumour", Volume((in_angle | in_canal) & ~in_brainstem, grid), (0.6, 0.0, 0.75))

    grid = Grid.covering(-HEAD_RADII_MM - 6, HEAD_RADII_MM + 6, 1.25)
    hu = np.full(grid.shape, -1000, np.int16)
    for depth_mm, value in ((0, 20), (5, 900), (11, 30)):  # scalp, skull, brain
        hu[_radius(grid, 0, HEAD_RADII_MM - depth_mm) < 1] = value
    for side in (-1, 1):  # petrous bones
        hu[_radius(grid, (side * 45, -1, -30), (19, 9, 8)) < 1] = 900
    points = grid.points_mm()
    for structure, value in ((brainstem, 45), (tumour, 90), (cochlea, 10)):
        hu[structure.contains(points).reshape(grid.shape)] = value
    return Case((tumour, brainstem, cochlea), Volume(hu, grid))
