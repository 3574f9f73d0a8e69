"""A target's skeleton, and the branches along it (Lim's 3.3.1)."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ..._arrays import Bools, Ints

FACES, EDGES, CORNERS = (ndimage.generate_binary_structure(3, reach) for reach in (1, 2, 3))


def skeleton(mask: Bools) -> Bools:
    """The ridge of the contour map, joined up; nothing if too thin. The mask needs a rim of air."""
    height = ndimage.distance_transform_cdt(mask, "taxicab")
    if height.max() < 2:
        return np.zeros_like(mask)
    ridge, cloud = (
        (height > 1) & (height >= ndimage.maximum_filter(height, footprint=n)) for n in (EDGES, FACES)
    )
    return _joined_through(cloud, _joined_uphill(ridge, height))


def _joined_uphill(ridge: Bools, height: Ints) -> Bools:
    """With the paths of steepest ascent that lead from one piece to another."""
    pieces, joined = ndimage.label(ridge, CORNERS)[0], ridge.copy()
    uphill = np.sign(np.stack(np.gradient(height), axis=-1)).astype(int)
    for start in map(tuple, np.argwhere(ridge)):
        path = [start]
        while (step := tuple(path[-1] + uphill[path[-1]])) not in path and height[step] >= height[path[-1]]:
            path.append(step)
            if pieces[step] not in (0, pieces[start]):
                joined[tuple(np.transpose(path))] = True
                break
    return joined


def _joined_through(cloud: Bools, ridge: Bools) -> Bools:
    """With the shortest paths through the cloud, on which steps within a piece are free."""
    voxels = np.argwhere(cloud | ridge)
    pieces = ndimage.label(ridge, CORNERS)[0][tuple(voxels.T)]
    a, b = KDTree(voxels).query_pairs(1, p=np.inf, output_type="ndarray").T
    costs = np.where((pieces[a] == pieces[b]) & (pieces[a] > 0), 1e-6, 1)
    graph = sparse.csr_array((costs, (a, b)), shape=(len(voxels),) * 2)
    ends = np.unique(pieces, return_index=True)[1][int(pieces.min() == 0) :]
    before, joined = dijkstra(graph, False, ends[0], return_predecessors=True)[1], ridge.copy()
    for end in ends:
        while end >= 0:
            joined[tuple(voxels[end])], end = True, before[end]
    return joined


def branches(skeleton_mask: Bools) -> list[Ints]:
    """The voxels from each end point up to a cross point or another end, where there are three or more."""
    voxels = np.argwhere(skeleton_mask)
    neighbours = KDTree(voxels).query_ball_point(voxels, 1, p=np.inf)  # each its own among them
    found: list[Ints] = []
    for end in (index for index, near in enumerate(neighbours) if len(near) == 2):
        path = [end]
        while len(onward := set(neighbours[path[-1]]) - set(path)) == 1:
            path.append(onward.pop())
        if len(path) >= 3:
            found.append(voxels[path])
    return found
