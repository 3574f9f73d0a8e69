"""A cost's derivatives on the cloud, and from those its Hessian in the times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from .._compute import blocks, map_blocks

NODES_PER_BLOCK = 1000


@dataclass(frozen=True, eq=False)
class Slope:
    """The gradient on the cloud, and its Hessian there as `stencil + vectors.T @ vectors`."""

    gradient: Floats
    stencils: Sequence[
        tuple[slice, Callable[[], sparse.csr_array]]
    ]  # on spans of the cloud, made when needed
    vectors: Floats

    def hessian(self, rates: Floats, which: Ints | None = None) -> Floats:
        """The Hessian in the times of the given rows of dose rates, or of those among them."""
        which = np.arange(len(rates)) if which is None else which
        stencils = [(span, make()) for span, make in self.stencils]
        is_used = np.asarray(self.vectors.any(axis=0))
        for span, stencil in stencils:
            is_used[span] |= stencil.diagonal() != 0
        nodes, place = np.flatnonzero(is_used), np.cumsum(is_used) - 1
        touched = np.empty((len(nodes), len(which)), np.float32)

        def copy(part: slice) -> Floats:
            first, stop = nodes[part.start], nodes[part.stop - 1] + 1
            touched[part] = rates[which, first:stop].T[nodes[part] - first]
            return self.vectors.take(nodes[part], axis=1) @ touched[part]

        def product(one: slice) -> Floats:
            span, stencil, rows = jobs[one.start]
            own, block = touched[place[span][rows]], stencil[rows]
            if block.nnz == len(rows):
                own *= np.sqrt(block.data[:, None], dtype=np.float32)
                return own.T @ own  # half the work
            entries = block.data.astype(np.float32), place[span][block.indices], block.indptr
            return own.T @ (sparse.csr_array(entries, shape=(len(rows), len(nodes))) @ touched)

        low_rank = sum(
            map_blocks(copy, len(nodes), NODES_PER_BLOCK), np.zeros((len(self.vectors), len(which)))
        )
        jobs = [
            (span, stencil, rows[part])
            for span, stencil in stencils
            for rows in [np.flatnonzero(stencil.diagonal())]
            for part in blocks(len(rows), NODES_PER_BLOCK)
        ]
        hessian = sum(map_blocks(product, len(jobs), 1), np.zeros((len(which), len(which))))
        hessian.flat[:: len(which) + 1] *= 1 + 2e-6  # or float32's rounding could leave it indefinite
        return (hessian + hessian.T) / 2 + low_rank.T @ low_rank
