"""Which simulated treatments need a close look.

A chance or a quantile depends only on which side of one level each treatment falls. A rough value tells that
for most. How rough it is, is measured on those that have been looked at closely.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Ints
from .._uncertainty.scenarios import Scenarios

FIRST, NEAREST = 32, 16  # looked at in any case: a fair sample, and those nearest to each level
FAR_APART, TYPICAL_DEPTH_MM = 32, 100
DOUBT = 1.5  # times the largest error seen: so near to a level, a rough value decides nothing


def far_apart(scenarios: Scenarios, point_mm: Floats) -> Ints:
    """Scenarios that move a point most unlike one another. A rare move has a rough error of its own."""
    parts = [scenarios.moved(point_mm[None])[:, 0]]
    if scenarios.fraction_shifts_mm is not None:
        parts[0] += scenarios.fraction_shifts_mm.mean(axis=1)
    if scenarios.range_factors is not None:
        parts.append(TYPICAL_DEPTH_MM * scenarios.range_factors)
    places, chosen, gaps = np.column_stack(parts), [0], np.full(len(scenarios), np.inf)
    for _ in range(FAR_APART - 1):
        gaps = np.minimum(gaps, np.linalg.norm(places - places[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return np.unique(chosen)


def screened(
    rough: Floats, closely: Callable[[Ints], Floats], levels: Callable[[Floats], Floats], odd: Ints
) -> Floats:
    """Values, [metric, scenario], that are close ones wherever that could matter.

    `levels` gives each metric's level from all values, so that it may be a quantile of them. The `odd`
    scenarios are looked at in any case.
    """
    values, is_close = rough.copy(), np.zeros(rough.shape[1], bool)
    nearest = np.argsort(np.abs(rough - levels(rough)[:, None]), axis=1, kind="stable")[:, :NEAREST]
    wanted = np.union1d(np.arange(min(FIRST, len(is_close))), np.append(nearest, odd))
    while len(wanted):
        values[:, wanted], is_close[wanted] = closely(wanted), True
        errors = (values - rough)[:, is_close]
        bias = np.median(errors, axis=1, keepdims=True)
        values[:, ~is_close] = np.maximum(rough[:, ~is_close] + bias, 0)
        doubt = DOUBT * np.abs(errors - bias).max(axis=1, keepdims=True)
        wanted = np.flatnonzero((np.abs(values - levels(values)[:, None]) < doubt).any(axis=0) & ~is_close)
    return values
