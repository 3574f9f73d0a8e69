"""The transpose of interpolation: points' gradients and curvatures, shared out among the lattice's nodes."""

import numpy as np

from .._arrays import Floats, Ints
from .._compute import Kernel

CORNERS = np.argwhere(np.ones((2, 2, 2)))


def _scatter_numpy(
    transforms: Floats,
    points: Floats,
    gradients: Floats,
    curvatures: Floats,
    rows: Ints,
    node_at: Ints,
    out: Floats,
    on_nodes: Floats,
) -> None:
    s, p = np.nonzero(gradients)
    position = (
        np.einsum("nij,nj->in", transforms[s, :, :3], points[s % len(points), p]) + transforms[s, :, 3].T
    )
    below, strides = position.astype(int), np.array(node_at.strides) // node_at.itemsize
    u, v, w = (np.array([1 - share, share], np.float32) for share in position - below)
    shares = (u[:, None, None] * v[:, None] * w).reshape(8, -1)
    nodes = node_at.take(strides @ below + (CORNERS @ strides)[:, None])
    np.add.at(out.reshape(-1), (nodes + rows[s] * out.shape[1]).ravel(), (shares * gradients[s, p]).ravel())
    if len(curvatures):
        np.add.at(on_nodes, nodes.ravel(), (shares * curvatures[s, p]).ravel())


def _scatter_loops(
    transforms: Floats,
    points: Floats,
    gradients: Floats,
    curvatures: Floats,
    rows: Ints,
    node_at: Ints,
    out: Floats,
    on_nodes: Floats,
) -> None:
    f4, listed = np.float32, np.empty(gradients.shape[1] + 1, np.uint32)
    for s in range(len(transforms)):
        own, m, row, count = points[s % len(points)], transforms[s], out[rows[s]], np.uint64(0)
        for p in range(gradients.shape[1]):  # without a branch, which could not be predicted
            listed[count] = p
            count += np.uint64(gradients[s, p] != 0)
        for p in listed[:count]:
            x, y, z = own[p, 0], own[p, 1], own[p, 2]
            a = m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3]
            b = m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3]
            c = m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3]
            i, j, k = int(a), int(b), int(c)
            u, v, w = f4(a - i), f4(b - j), f4(c - k)
            gradient, curvature = gradients[s, p], curvatures[s, p] if len(curvatures) else f4(0)
            for n in range(8):
                share = (
                    (u if n & 4 else f4(1) - u) * (v if n & 2 else f4(1) - v) * (w if n & 1 else f4(1) - w)
                )
                node = np.uint32(
                    node_at[np.uint32(i + (n >> 2)), np.uint32(j + (n >> 1 & 1)), np.uint32(k + (n & 1))]
                )
                row[node] += gradient * share
                on_nodes[node] += curvature * share


scatter = Kernel(_scatter_loops, _scatter_numpy)
