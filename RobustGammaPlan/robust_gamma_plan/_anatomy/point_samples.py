"""Fewer points that stand for the same volume."""

import numpy as np

from .._arrays import Floats, Ints

EVEN_STRIDES = 1.2207440846 ** -np.arange(1, 4)  # their multiples fill a cube evenly
CURVE_BITS = 6


def scattered_in(cells: Ints, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """A point in each of these cells of a grid, as indices. A cell that is repeated is filled evenly."""
    offsets = np.outer(EVEN_STRIDES, np.arange(len(cells))) + rng.random((3, 1))
    offsets -= np.floor(offsets) + 0.5
    return (offsets + np.unravel_index(cells, shape)).T


def along_curve(points: Floats) -> Ints:
    """Each point's place on Morton's curve through their box, on which near places are near points."""
    low, high = np.array([(axis.min(), axis.max()) for axis in points.T]).T
    cells = ((points - low) * ((2**CURVE_BITS - 0.01) / np.maximum(high - low, 1e-9))).astype(np.intp)
    spread = sum((np.arange(2**CURVE_BITS) >> bit & 1) << 3 * bit for bit in range(CURVE_BITS))
    return np.take(spread, cells) @ np.array([4, 2, 1])


def dealt(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """So many indices in rising order, each as nearly as often as its weight says."""
    ends = np.cumsum(weights, dtype=float)
    return np.searchsorted(ends, (np.arange(count) + rng.random(count)) * (ends[-1] / count))


def importance_sample(
    volumes: Floats, importance: Floats, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """About `count` of the points, and the volume that each now stands for.

    The chance of being kept goes with volume times importance, so sums over the points stay unbiased.
    Points are drawn one from each run of neighbours in the list, which spreads them evenly.
    """
    if len(volumes) <= count:
        return np.arange(len(volumes)), volumes
    share = volumes * importance
    chance = np.minimum(share * (count / share.sum()), 1)
    for _ in range(8):
        chance = np.minimum(chance * (count / chance.sum()), 1)
    certain = chance == 1
    ends = np.cumsum(np.where(certain, 0, chance))
    draws = np.arange(round(ends[-1])) + rng.random(round(ends[-1]))
    drawn = np.searchsorted(ends, draws * (ends[-1] / max(len(draws), 1)))
    hits = np.bincount(drawn, minlength=len(volumes)) + certain
    kept = np.flatnonzero(hits)
    weights = volumes[kept] * hits[kept] / chance[kept]
    # The total is known, so the noise in it is taken out.
    if len(draws):
        weights[~certain[kept]] *= volumes[~certain].sum() / weights[~certain[kept]].sum()
    return kept, weights
