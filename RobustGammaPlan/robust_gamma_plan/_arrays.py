"""Names for the arrays that pass between modules."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Triple: TypeAlias = tuple[float, float, float]


def triple(values: Any) -> Triple:
    x, y, z = (float(value) for value in values)
    return x, y, z


def occupied(flags: Bools) -> list[Ints]:
    """Along each axis of a volume, the indices of the slices that hold anything."""
    return [np.flatnonzero(flags.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]


def box_of(points: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest of each column. One at a time is many times quicker."""
    columns = np.ascontiguousarray(points.T)
    return columns.min(axis=1), columns.max(axis=1)
