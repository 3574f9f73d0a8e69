"""A cost's derivatives on the cloud, and from those its Hessian in the times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from .._compute import map_blocks

NODES_PER_BLOCK = 2000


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
        hessian = np.zeros((len(which), len(which)))
        for span, make in self.stencils:
            stencil = make()
            used = np.flatnonzero(stencil.diagonal())
            hessian += _sandwich(stencil[used][:, used].astype(np.float32), rates, which, span.start + used)
        low_rank = (
            np.sum(
                map_blocks(
                    lambda part: self.vectors[:, part] @ rates[which, part].T, rates.shape[1], NODES_PER_BLOCK
                ),
                axis=0,
                dtype=float,
            )
            if len(self.vectors)
            else hessian[:0]
        )
        hessian.flat[:: len(which) + 1] *= 1 + 2e-6  # or float32's rounding could leave it indefinite
        return (hessian + hessian.T) / 2 + low_rank.T @ low_rank


def _sandwich(stencil: sparse.csr_array, rates: Floats, which: Ints, nodes: Ints) -> Floats | float:
    """`R @ stencil @ R.T`, where R is these rows and nodes of the rates."""
    touched = np.empty((len(nodes), len(which)), np.float32)

    def copy(part: slice) -> None:
        first, stop = nodes[part.start], nodes[part.stop - 1] + 1
        touched[part] = rates[which, first:stop].T[nodes[part] - first]

    def product(part: slice) -> Floats:
        if stencil.nnz > len(nodes):
            return touched[part].T @ (stencil[part] @ touched)
        roots = touched[part] * np.sqrt(stencil.data[part, None])
        return roots.T @ roots  # half the work

    map_blocks(copy, len(nodes), NODES_PER_BLOCK // 4)
    return sum(map_blocks(product, len(nodes), NODES_PER_BLOCK), 0.0)
