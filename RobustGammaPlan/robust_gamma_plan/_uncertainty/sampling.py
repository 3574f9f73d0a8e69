"""How the optimiser's points take their dose from a cloud of nodes: `d_s = P_s @ cloud`."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from .._anatomy.grid import Grid
from .._arrays import Floats, Ints
from .._compute import blocks
from .gather import gather, index_transforms
from .scenarios import Scenarios

_CORNERS = np.argwhere(np.ones((2, 2, 2)))


class Sampling(Protocol):
    """The matrices `P_s`, which are never stored."""

    @property
    def nodes_mm(self) -> Floats:
        """Where the cloud has to be known."""

    def doses(self, cloud: Floats, scenarios: Ints) -> Floats:
        """`P_s @ cloud`, indexed [scenario, point]."""

    def rows(self, scenarios: Ints, points: Ints) -> sparse.csr_array:
        """For each pair of a scenario and a point, that point's row of `P_s`."""


@dataclass(frozen=True, eq=False)
class AtRest:
    """Points that do not move are their own nodes."""

    nodes_mm: Floats

    def doses(self, cloud: Floats, scenarios: Ints) -> Floats:
        return np.broadcast_to(cloud, (len(scenarios), len(cloud)))

    def rows(self, scenarios: Ints, points: Ints) -> sparse.csr_array:
        entries = np.ones(len(points)), points, np.arange(len(points) + 1)
        return sparse.csr_array(entries, shape=(len(points), len(self.nodes_mm)))


class Moving:
    """Points that move through a static cloud, kept on just those lattice nodes that they reach."""

    def __init__(self, points_mm: Floats, scenarios: Scenarios, spacing_mm: float) -> None:
        low, high = points_mm.min(axis=0), points_mm.max(axis=0)
        room = scenarios.reach_mm(low, high) + spacing_mm
        self._grid = Grid.covering(low - room, high + room, spacing_mm)
        self._points_mm = points_mm
        self._transforms = index_transforms(scenarios, self._grid)
        self._strides = np.array([self._grid.shape[1] * self._grid.shape[2], self._grid.shape[2], 1])
        visited = np.zeros(self._grid.size, bool)
        for part in blocks(len(scenarios), 32):
            moves = self._transforms[part]
            visited[self._strides @ (moves[..., :3] @ points_mm.T + moves[..., 3:]).astype(int)] = True
        self._nodes = np.unique(np.flatnonzero(visited)[:, None] + _CORNERS @ self._strides)
        self._node_at = np.zeros(self._grid.size, np.int32)
        self._node_at[self._nodes] = np.arange(len(self._nodes))
        self.nodes_mm = self._grid.to_mm(np.column_stack(np.unravel_index(self._nodes, self._grid.shape)))

    def doses(self, cloud: Floats, scenarios: Ints) -> Floats:
        lattice = np.zeros(self._grid.size, np.float32)
        lattice[self._nodes] = cloud
        return gather(lattice.reshape(self._grid.shape), self._transforms[scenarios], self._points_mm)

    def rows(self, scenarios: Ints, points: Ints) -> sparse.csr_array:
        moves = self._transforms[scenarios]
        position = np.einsum("pij,pj->ip", moves[..., :3], self._points_mm[points]) + moves[..., 3].T
        below = position.astype(int)
        u, v, w = (np.stack([1 - share, share]) for share in position - below)
        weights = (u[:, None, None] * v[:, None] * w).reshape(8, -1).T
        nodes = self._node_at[(self._strides @ below)[:, None] + _CORNERS @ self._strides]
        entries = weights.ravel(), nodes.ravel(), np.arange(0, weights.size + 1, 8, dtype=np.int32)
        return sparse.csr_array(entries, shape=(len(points), len(self._nodes)))
