"""The doses of a grid's own nodes in many scenarios, as one sparse product for each tile.

Under a shift, all nodes take the same shares of their neighbours' doses. A rotation is nearly a shift within
a small tile; the rest of it is added through the planned gradient.
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from .._anatomy.grid import Grid
from .._arrays import Floats
from .._compute import blocks
from .._uncertainty.scatter import CORNERS
from .._uncertainty.scenarios import Scenarios, composed, index_transforms
from .dose_field import DoseField

Tile = tuple[slice, ...]
SIDES = 7, 16  # nodes: a smaller tile gains nothing, and a larger one leaves the cache
REST = 0.04  # of a step (RMS): what may be left to the gradient, which then errs less than interpolation does
MOST_NEIGHBOURS = 2000


class Tiles:
    def __init__(self, grid: Grid, scenarios: Scenarios) -> None:
        to_mm = np.column_stack([grid.steps_mm, grid.origin_mm])
        moves = np.array([composed(index_transforms(one, grid), to_mm) for one in scenarios.fractions()])
        self._grid, self._moves = grid, moves - np.eye(3, 4)  # [fraction, scenario, 3, 4], in steps
        self._turns = self._moves[0, :, :, :3].reshape(-1, 9).astype(np.float32)
        rest_per_step = np.sqrt(np.mean(np.sum(self._turns**2, axis=1)) / 12)
        self._side = int(min(REST / max(rest_per_step, 1e-9), SIDES[1]))
        corners = np.vstack([(CORNERS * np.subtract(grid.shape, 1)).T, np.ones(8)])
        self._room = np.abs(self._moves @ corners).max(axis=(0, 1, 3)).astype(int) + 1

    @property
    def are_worthwhile(self) -> bool:
        return self._side >= SIDES[0] and bool(np.prod(2 * self._room + 1) <= MOST_NEIGHBOURS)

    def all(self) -> list[Tile]:
        sides = [-(-size // -(-size // self._side)) for size in self._grid.shape]  # evened out
        return list(itertools.product(*map(blocks, self._grid.shape, sides)))

    def cloud(self, field: DoseField) -> Floats:
        """Its dose on the grid, and as far around it as a node may move."""
        wider = self._grid.window(-self._room, self._grid.shape + 2 * self._room)
        parts = [field.at(wider.points_mm(part)) for part in blocks(wider.size, 2**17)]
        return np.concatenate(parts).reshape(wider.shape)

    def doses(self, cloud: Floats, tile: Tile) -> Floats:
        """[scenario, node]."""
        first, stop = np.array([(side.start, side.stop) for side in tile]).T
        shifts = self._moves @ np.append((first + stop - 1) / 2, 1)
        below = np.floor(shifts)
        shares = np.prod(
            np.where(CORNERS, (shifts - below)[..., None, :], (below + 1 - shifts)[..., None, :]), -1
        )
        around = sliding_window_view(
            cloud[tuple(map(slice, first, stop + 2 * self._room))], tuple(stop - first)
        )
        offsets = np.moveaxis(below.astype(int)[..., None, :] + CORNERS + self._room, -1, 0)
        used, columns = np.unique(
            np.ravel_multi_index(tuple(offsets), around.shape[:3]).swapaxes(0, 1), return_inverse=True
        )
        fractions, scenarios = shifts.shape[:2]
        entries = (
            (shares.swapaxes(0, 1).ravel() / fractions).astype(np.float32),
            columns.ravel(),
            8 * fractions * np.arange(scenarios + 1),
        )
        matrix = sparse.csr_array(entries, shape=(scenarios, len(used)))
        matrix.sum_duplicates()
        doses = matrix @ around[np.unravel_index(used, around.shape[:3])].reshape(len(used), -1)

        steps = np.eye(3, dtype=int)
        gradient = (
            np.array([around[tuple(self._room + one)] - around[tuple(self._room - one)] for one in steps]) / 2
        )
        places = (np.indices(tuple(stop - first)).T - (stop - first - 1) / 2).T.astype(np.float32)
        doses += self._turns @ (gradient[:, None] * places).reshape(9, -1)
        return np.maximum(doses, np.zeros(doses.shape[1], np.float32), out=doses)
