"""A cost's derivatives on the cloud, and from those its Hessian in the times."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from .._compute import map_blocks, map_each
from .._uncertainty.sampling import Curvature

NODES_PER_BLOCK = 1500


@dataclass(frozen=True, eq=False)
class CloudDerivatives:
    """The gradient on the cloud, and its Hessian there: the sum of each curvature and `vectors.T @ vectors`.

    Each of those covers only a span of the cloud.
    """

    gradient: Floats
    curvatures: list[tuple[slice, Curvature]]
    vectors: list[tuple[slice, Floats]]

    def hessian(self, rates: Floats, which: Ints | None = None) -> Floats:
        """The Hessian in the times of the given rows of dose rates, or of those among them."""
        which = np.arange(len(rates)) if which is None else which
        diagonal, couplings = np.zeros(len(self.gradient), np.float32), []
        for span, curvature in self.curvatures:
            if isinstance(curvature, np.ndarray):
                diagonal[span] += curvature
            else:
                couplings.append((span, curvature))
        is_used = diagonal > 0
        for span, matrix in couplings:
            is_used[span] |= matrix.diagonal() != 0
        for span, vectors in self.vectors:
            is_used[span] |= vectors.any(axis=0)
        nodes = np.flatnonzero(is_used)
        touched = np.empty((len(which), len(nodes)), rates.dtype)
        for row, index in zip(touched, which, strict=True):
            rates[index].take(nodes, out=row, mode="clip")

        def within(span: slice) -> tuple[Ints, Floats]:
            """The nodes in use, counted from the span's start, and the rates there."""
            part = slice(*np.searchsorted(nodes, (span.start, span.stop)))
            return nodes[part] - span.start, touched[:, part]

        def of_diagonal(part: slice) -> Floats:
            roots = touched[:, part] * np.sqrt(diagonal[nodes[part]].clip(0))
            return roots @ roots.T

        def of_coupling(coupling: tuple[slice, sparse.csr_array]) -> Floats:
            span, matrix = coupling
            used, own = within(span)
            return own @ (matrix[used][:, used].astype(np.float32) @ own.T)

        parts = map_blocks(of_diagonal, len(nodes), NODES_PER_BLOCK) + map_each(of_coupling, couplings)
        hessian = sum(parts, np.zeros((len(which), len(which))))
        hessian.flat[:: len(which) + 1] *= 1 + 2e-6  # or float32's rounding could leave it indefinite
        low_rank = [np.zeros((0, len(which)))]
        for span, vectors in self.vectors:
            used, own = within(span)
            low_rank.append(vectors.take(used, axis=1) @ own.T)
        stacked = np.vstack(low_rank)
        return (hessian + hessian.T) / 2 + stacked.T @ stacked
