"""A machine cannot give less than its smallest spot or segment."""

import numpy as np

from ..._arrays import Floats
from ..._optimize.normalisation import WIDEST_FACTOR


def with_room(smallest: float) -> float:
    """What the optimiser keeps to, so that the plan is still deliverable after its last scaling."""
    return WIDEST_FACTOR * smallest


def none_too_small(weights: Floats, smallest: float) -> Floats:
    """Neighbours that are too small are gathered into fewer that are not, which keeps their sum."""
    rounded, is_small = weights.copy(), (weights > 0) & (weights < smallest)
    if is_small.any():
        so_far = np.rint(np.cumsum(weights[is_small]) / with_room(smallest))
        rounded[is_small] = with_room(smallest) * np.diff(so_far, prepend=0)
    return rounded


def raised(weights: Floats, smallest: float) -> Floats:
    """As the optimiser takes them."""
    rounded = none_too_small(weights, smallest)
    return np.where(rounded > 0, np.maximum(rounded, with_room(smallest)), 0)
