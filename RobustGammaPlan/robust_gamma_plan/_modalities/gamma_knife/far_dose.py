"""The dose at many points close together, where most beams of other targets pass by."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from ..._anatomy.gather import gather
from ..._anatomy.grid import Grid
from ..._arrays import Floats, box_of
from .beams import Beams
from .dose import DoseEngine

TAIL_SPACING_MM = 4.0
EDGE_WIDTHS = 5  # beyond a beam's radius, in standard deviations of its edge, only the tails are left
SHORT_TAILS = 2  # and so many of its shortest tail's lengths further out, only the long one
FAR_SPACING_MM, FEWEST_NODES = 12.0, 3
LEAST_SAVING = 3 * 10**6  # sums of a beam at a point


def dose_near_and_far(engine: DoseEngine, beams: Beams, points_mm: Floats) -> Floats:
    """Beams that miss the points' box leave only faint, smooth tails there, which are interpolated."""
    if len(beams) * len(points_mm) < LEAST_SAVING:
        return engine.summed(beams, points_mm)[0]
    (low, high), collimators = box_of(points_mm), engine.machine.collimators
    edges_mm = np.array([c.beam_radius_mm + EDGE_WIDTHS * c.edge_sd_mm for c in collimators])
    tails_mm = np.array([SHORT_TAILS * min(c.tail_lengths_mm, default=0) for c in collimators])
    beyond_mm = beams.clearances_mm(low, high) - edges_mm[beams.profiles]
    misses, is_far = beyond_mm > 0, beyond_mm > tails_mm[beams.profiles]
    lattice = Grid.covering(low, high, TAIL_SPACING_MM)
    if np.count_nonzero(misses) * (len(points_mm) - 1.5 * lattice.size) < LEAST_SAVING:
        return engine.summed(beams, points_mm)[0]
    tails = engine.summed(beams[misses & ~is_far], lattice.points_mm()).reshape(lattice.shape)
    tails += _by_polynomial(engine, beams[is_far], lattice)
    to_indices = np.column_stack([np.eye(3), -lattice.origin_mm]) / TAIL_SPACING_MM
    return engine.summed(beams[~misses], points_mm)[0] + gather(tails, to_indices[None], points_mm)[0]


def _by_polynomial(engine: DoseEngine, beams: Beams, grid: Grid) -> Floats:
    """Through the dose at a few of Chebyshev's nodes along each axis."""
    low, high = grid.bounds_mm
    nodes = [chebpts1(FEWEST_NODES + int(size_mm / FAR_SPACING_MM)) for size_mm in high - low]
    places = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    values = engine.summed(beams, (low + (places + 1) / 2 * (high - low)).reshape(-1, 3))
    values = values.reshape(places.shape[:3])
    for own, size in zip(nodes, grid.shape, strict=True):
        known, wanted = (chebvander(x, len(own) - 1) for x in (own, np.linspace(-1, 1, size)))
        values = np.tensordot(values, np.linalg.solve(known.T, wanted.T), (0, 0))
    return values
