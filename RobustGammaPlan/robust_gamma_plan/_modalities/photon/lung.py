"""In lung and air, electrons travel further and carry dose out of a narrow field."""

import numpy as np
from scipy import ndimage

from ..._anatomy.grid import Volume
from ..._arrays import Bools
from ..gantry.geometry import RAY_STEP_MM, BeamGeometry

STRETCHES = (1, 2, 4, 8)  # of the electrons' spread, between which the dose is interpolated
LIKE_WATER = 0.8  # from this density on, the stretch changes the dose by well under 1 %
MEMORY_MM = 2.5  # of water: how far back along a ray the electrons at a point set out
ACROSS_MM = 4.0  # and how far beside it


def is_light(density: Volume) -> Bools:
    is_skin = ndimage.maximum_filter(density.values == 0, 3)  # light only for lying part outside
    return (density.values < LIKE_WATER) & ~is_skin


def traced_stretches(geometry: BeamGeometry) -> Volume | None:
    """The stretch as an index of STRETCHES, on the rays. None if it is 1 everywhere.

    It is the length of the last MEMORY_MM of water-equivalent path, over MEMORY_MM, averaged over nearby
    rays.
    """
    density, light = geometry.density.values, is_light(geometry.density)
    if not light.any():
        return None
    traced = geometry.traced(Volume(np.where(light, 1 - density, 0), geometry.density.grid))
    steps, stretch = traced.values, np.ones(traced.grid.shape[1:], np.float32)
    for plane in steps:
        own = 1 - plane
        before, stretch = stretch, stretch + (1 / own - stretch) * -np.expm1(own * -(RAY_STEP_MM / MEMORY_MM))
        plane[:] = (before + stretch) / 2
    for axis in (1, 2):
        ndimage.gaussian_filter1d(
            steps, ACROSS_MM / geometry.ray_spacing_mm, axis, output=steps, truncate=2.5
        )
    np.log2(steps, out=steps).clip(0, len(STRETCHES) - 1, out=steps)
    steps[steps < 0.01] = 0
    return Volume(steps, traced.grid)
