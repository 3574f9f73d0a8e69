"""Fewer points that stand for the same volume."""

import numpy as np

from .._arrays import Floats, Ints


def thinned(volumes: Floats, importance: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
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


def evenly(volumes: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """At most `count` points. If they are fewer, each stands for the same volume, and one may come twice."""
    if len(volumes) <= count:
        return np.arange(len(volumes)), volumes
    ends = np.cumsum(volumes)
    return np.searchsorted(ends, (np.arange(count) + rng.random(count)) * (ends[-1] / count)), np.full(
        count, ends[-1] / count
    )
