"""How the optimiser's points take their dose from a cloud of nodes: `d_s = P_s @ cloud`."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from .._anatomy.gather import gather
from .._anatomy.grid import Grid
from .._arrays import Floats, Ints
from .._compute import blocks
from .scatter import CORNERS, scatter
from .scenarios import Scenarios, index_transforms

MOST_REACHED = 150  # nodes
Curvature: TypeAlias = Floats | sparse.csr_array  # a Hessian on the nodes, or its diagonal if that is all


class Sampling(Protocol):
    """The matrices `P_s`, which are never stored."""

    @property
    def nodes_mm(self) -> Floats:
        """Where the cloud has to be known."""

    @property
    def sizes(self) -> Floats | None:
        """The factor on each point's volume, [scenario, point], where scenarios change it."""

    def doses(self, cloud: Floats, scenarios: Ints) -> Floats:
        """`P_s @ cloud`, indexed [scenario, point]."""

    def rows(self, scenarios: Ints, points: Ints) -> sparse.csr_array:
        """For each pair of a scenario and a point, that point's row of `P_s`."""

    def add_adjoint(
        self, scenarios: Ints, gradients: Floats, curvatures: Floats | None, rows: Ints, out: Floats
    ) -> Curvature:
        """Add each scenario's `P_sᵀ @ gradients` to its row of `out`; return `Σ P_sᵀ diag(curvatures) P_s`.

        That may be an upper bound.
        """


@dataclass(frozen=True, eq=False)
class Nominal:
    """Points that do not move are their own nodes."""

    nodes_mm: Floats
    sizes = None

    def doses(self, cloud: Floats, scenarios: Ints) -> Floats:
        return np.broadcast_to(cloud, (len(scenarios), len(cloud)))

    def rows(self, scenarios: Ints, points: Ints) -> sparse.csr_array:
        entries = np.ones(len(points)), points, np.arange(len(points) + 1)
        return sparse.csr_array(entries, shape=(len(points), len(self.nodes_mm)))

    def add_adjoint(
        self, scenarios: Ints, gradients: Floats, curvatures: Floats | None, rows: Ints, out: Floats
    ) -> Curvature:
        add_rows(out, rows, gradients)
        return np.zeros(len(self.nodes_mm)) if curvatures is None else curvatures.sum(axis=0)


def add_rows(out: Floats, rows: Ints, values: Floats) -> None:
    for row, own in zip(rows, values, strict=True):
        out[row] += own


class Moving:
    """Points that move through a static cloud, kept on just those lattice nodes that they reach."""

    def __init__(
        self, points_mm: Floats, scenarios: Scenarios, spacing_mm: float, sizes: Floats | None = None
    ) -> None:
        """The points are indexed [point, LPS], or [scenario, point, LPS] if scenarios deform them."""
        low, high = points_mm.reshape(-1, 3).min(axis=0), points_mm.reshape(-1, 3).max(axis=0)
        room = scenarios.reach_mm(low, high) + spacing_mm
        self._grid = Grid.covering(low - room, high + room, spacing_mm)
        self._is_deformed, self.sizes = points_mm.ndim == 3, sizes
        self._points_mm = np.broadcast_to(points_mm, (len(scenarios), *points_mm.shape[-2:]))
        self._transforms = index_transforms(scenarios, self._grid)
        self._strides = np.array([self._grid.shape[1] * self._grid.shape[2], self._grid.shape[2], 1])
        visited = np.zeros(self._grid.size, bool)
        first, last = np.full((2, 3, points_mm.shape[-2]), [[[self._grid.size]], [[0]]])
        for part in blocks(len(scenarios), 32):
            moves = self._transforms[part]
            cells = (moves[..., :3] @ self._points_mm[part].mT + moves[..., 3:]).astype(int)
            visited[self._strides @ cells] = True
            first, last = np.minimum(first, cells.min(axis=0)), np.maximum(last, cells.max(axis=0))
        self._reach = self._strides @ first, last - first + 1
        self._nodes = np.unique(np.flatnonzero(visited)[:, None] + CORNERS @ self._strides)
        self._node_at = np.zeros(self._grid.size, np.int32)
        self._node_at[self._nodes] = np.arange(len(self._nodes))
        self.nodes_mm = self._grid.to_mm(np.column_stack(np.unravel_index(self._nodes, self._grid.shape)))

    def doses(self, cloud: Floats, scenarios: Ints) -> Floats:
        lattice = np.zeros(self._grid.size, np.float32)
        lattice[self._nodes] = cloud
        cloud = lattice.reshape(self._grid.shape)
        if self._is_deformed:
            return np.concatenate(
                [gather(cloud, self._transforms[[s]], self._points_mm[s]) for s in scenarios]
            )
        return gather(cloud, self._transforms[scenarios], self._points_mm[0])

    def beyond(self, cloud: Floats, level_gy: float, sign: int) -> tuple["Moving", Ints]:
        """Just the points that some scenario may take beyond a level, judged by the nodes in their reach."""
        is_beyond = np.zeros(self._grid.size, bool)
        is_beyond[self._nodes] = sign * (cloud - level_gy) > 0
        kept, part = np.flatnonzero(is_beyond.take(self._reached).any(axis=0)), copy.copy(self)
        chosen = self._points_mm[slice(None if self._is_deformed else 1), kept]
        part._points_mm = np.broadcast_to(chosen, (len(self._transforms), len(kept), 3))
        return part, kept

    @property
    def has_short_reach(self) -> bool:
        return bool(np.prod(self._reach[1].max(axis=1) + 1) <= MOST_REACHED)

    @cached_property
    def _reached(self) -> Ints:
        """The box of nodes that each point moves in, [place, point]. A small box repeats its last."""
        corners, sizes = self._reach
        offsets = np.argwhere(np.ones(sizes.max(axis=1) + 1))[..., None]
        return corners + self._strides @ np.minimum(offsets, sizes)

    def rows(self, scenarios: Ints, points: Ints) -> sparse.csr_array:
        moves = self._transforms[scenarios]
        position = (
            np.einsum("pij,pj->ip", moves[..., :3], self._points_mm[scenarios, points]) + moves[..., 3].T
        )
        below = position.astype(int)
        u, v, w = (np.stack([1 - share, share]) for share in position - below)
        weights = (u[:, None, None] * v[:, None] * w).reshape(8, -1).T
        nodes = self._node_at[(self._strides @ below)[:, None] + CORNERS @ self._strides]
        entries = weights.ravel(), nodes.ravel(), np.arange(0, weights.size + 1, 8, dtype=np.int32)
        return sparse.csr_array(entries, shape=(len(points), len(self._nodes)))

    def add_adjoint(
        self, scenarios: Ints, gradients: Floats, curvatures: Floats | None, rows: Ints, out: Floats
    ) -> Curvature:
        """Each row of the curvature is summed onto the diagonal.

        That overstates it by the dose's variance within a cell, which is too little to slow Newton's method.
        """
        diagonal = np.zeros(len(self._nodes), np.float32)
        points = self._points_mm[scenarios if self._is_deformed else [0]]
        gradients, curvatures = (
            np.ascontiguousarray(one, np.float32)
            for one in (gradients, gradients[:0] if curvatures is None else curvatures)
        )
        scatter(
            self._transforms[scenarios],
            points,
            gradients,
            curvatures,
            rows,
            self._node_at.reshape(self._grid.shape),
            out,
            diagonal,
        )
        return diagonal


class Linear:
    """The thesis's linear approximation: each point's own dose, plus its gradient times its displacement."""

    STEP_MM = 0.5

    def __init__(self, points_mm: Floats, displacements_mm: Floats, sizes: Floats | None = None) -> None:
        around = self.STEP_MM * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        self.nodes_mm, self.sizes = (points_mm[:, None] + around).reshape(-1, 3), sizes
        self._steps = (displacements_mm / (2 * self.STEP_MM)).astype(np.float32)

    def doses(self, cloud: Floats, scenarios: Ints) -> Floats:
        cloud = cloud.reshape(-1, 7)
        return cloud[:, 0] + np.einsum("spx,px->sp", self._steps[scenarios], cloud[:, 1:4] - cloud[:, 4:])

    def rows(self, scenarios: Ints, points: Ints) -> sparse.csr_array:
        steps = self._steps[scenarios, points]
        weights, nodes = (
            np.column_stack([np.ones(len(steps)), steps, -steps]),
            7 * points[:, None] + np.arange(7),
        )
        entries = weights.ravel(), nodes.ravel(), np.arange(0, weights.size + 1, 7)
        return sparse.csr_array(entries, shape=(len(points), len(self.nodes_mm)))

    def add_adjoint(
        self, scenarios: Ints, gradients: Floats, curvatures: Floats | None, rows: Ints, out: Floats
    ) -> Curvature:
        steps = self._steps[scenarios]
        shares = np.concatenate([np.ones_like(steps[..., :1]), steps, -steps], axis=2)
        add_rows(out, rows, (gradients[..., None] * shares).reshape(len(rows), -1))
        weighted = shares * (0 if curvatures is None else curvatures[..., None])
        by_point = weighted.transpose(1, 2, 0) @ shares.swapaxes(0, 1)
        return sparse.bsr_array((by_point, np.arange(len(by_point)), np.arange(len(by_point) + 1))).tocsr()
