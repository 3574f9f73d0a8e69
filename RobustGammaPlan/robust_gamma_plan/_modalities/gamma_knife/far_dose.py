"""The dose at many points close together, where most beams of other targets pass by."""

import numpy as np

from ..._anatomy.gather import gather
from ..._anatomy.grid import Grid
from ..._arrays import Floats
from .beams import Beams
from .dose import DoseEngine

TAIL_SPACING_MM = 4.0
EDGE_WIDTHS = 5  # beyond a beam's radius, in standard deviations of its edge, only the tails are left
LEAST_SAVING = 10**7  # sums of a beam at a point


def dose_near_and_far(engine: DoseEngine, bundles: list[Beams], points_mm: Floats) -> Floats:
    """Beams that miss the points' box leave only faint, smooth tails there, which are interpolated."""
    low, high = points_mm.min(axis=0), points_mm.max(axis=0)
    reaches_mm = np.array([c.beam_radius_mm + EDGE_WIDTHS * c.edge_sd_mm for c in engine.machine.collimators])
    misses = [beams.clearances_mm(low, high) > reaches_mm[beams.profiles] for beams in bundles]
    lattice = Grid.covering(low, high, TAIL_SPACING_MM)
    if sum(map(np.count_nonzero, misses)) * (len(points_mm) - 1.5 * lattice.size) < LEAST_SAVING:
        return engine.summed(bundles, points_mm)[0]
    passing = [beams[missing] for beams, missing in zip(bundles, misses, strict=True)]
    crossing = [beams[~missing] for beams, missing in zip(bundles, misses, strict=True)]
    tails = engine.summed(passing, lattice.points_mm()).reshape(lattice.shape)
    to_indices = np.column_stack([np.eye(3), -lattice.origin_mm]) / TAIL_SPACING_MM
    return engine.summed(crossing, points_mm)[0] + gather(tails, to_indices[None], points_mm)[0]
