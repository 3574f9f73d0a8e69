"""A recomputed dose as its files show it: exact at the nodes of a grid, and trilinear between them.

Where a dose levels off, as at the foot of a penumbra, that is higher than the engine's own value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._anatomy.grid import Grid
from .._arrays import Floats
from .._uncertainty.scenarios import Scenarios
from .dose_field import DoseField, RecomputedField
from .summed_dose import SummedField

CORNERS = np.argwhere(np.ones((2, 2, 2)))


class WrittenGrid(Grid):
    """All or part of the grid on which a plan's dose is written."""

    @staticmethod
    def of(grid: Grid) -> "WrittenGrid":
        return WrittenGrid(grid.shape, grid.origin_mm, grid.steps_mm)


@dataclass(frozen=True, eq=False)
class InterpolatedField(DoseField):
    """As planned only. Nodes beyond the first patch are worked out when they are needed."""

    exact: DoseField

    def sampler(self, points_mm: Floats, scenarios: Scenarios) -> Callable[[slice], Floats]:
        near = self.patches[0]
        doses = near.at(points_mm)
        if len(beyond := np.flatnonzero(near.grid.clearance_mm(points_mm) < 0)):
            doses[beyond] = self._between_nodes(near.grid.to_indices(points_mm[beyond]))
        return lambda part: doses[None][part]

    def _between_nodes(self, indices: Floats) -> Floats:
        below = np.floor(indices).astype(int)
        first, shape = below.min(axis=0), np.ptp(below, axis=0) + 2
        flat = np.ravel_multi_index(((below - first)[:, None] + CORNERS).reshape(-1, 3).T, shape)
        nodes, which = np.unique(flat, return_inverse=True)
        nodes_mm = self.patches[0].grid.to_mm(first + np.column_stack(np.unravel_index(nodes, shape)))
        shares = np.abs(1 - CORNERS - (indices - below)[:, None]).prod(axis=2)
        return (shares * self.exact.at(nodes_mm)[which].reshape(shares.shape)).sum(axis=1)


def as_written(field: DoseField) -> DoseField | None:
    """None where the files show the field itself, or where its grid has not been chosen yet."""
    if isinstance(field, RecomputedField) and isinstance(field.patches[0].grid, WrittenGrid):
        return InterpolatedField(field.patches, field)
    if isinstance(field, SummedField) and (present := as_written(field.present)):
        return replace(field, present=present)
    return None
