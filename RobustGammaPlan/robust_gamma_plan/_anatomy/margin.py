"""The rule of a margin, which may differ in each of the patient's six directions."""

import itertools
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Bools, Floats, Ints
from .._compute import blocks
from .derived import FINEST_MM, PRECISION_MM, boxes_of, cost_of
from .grid import Volume
from .structure import Structure, corner_values

MOST_POINTS = 1_200_000  # on the part's surface
COARSEST_MM = 1.0
POINTS_PER_MARGIN = 3  # which makes the margin short by under 1 %
PROBED_SHARES = (1, 0.75, 0.5, 0.25)
SPARSE_SHARE = 0.12  # of a margin: the spacing of the points that are compared in pairs


@dataclass(frozen=True, eq=False)
class Margin:
    """Between the axes it is rounded, in each octant as the ellipsoid of that octant's three sizes."""

    parts: tuple[Structure, ...]  # one
    sizes_mm: Floats  # to the right, anterior and inferior; then to the left, posterior and superior
    grows: bool

    @cached_property
    def boxes_mm(self) -> Floats:
        return boxes_of(self.parts[0]) + self.grows * self.sizes_mm * [[-1], [1]]

    @cached_property
    def cost(self) -> int:
        probes = len(PROBED_SHARES) * sum(octant.is_thin for octant in self._octants)
        return 1 + cost_of(self.parts[0]) * (1 + probes)

    @cached_property
    def _reach_mm(self) -> Floats:
        """How far a point looks for the surface. One that a margin adds to the left finds it on its right."""
        return self.sizes_mm[::-1] if self.grows else self.sizes_mm

    @cached_property
    def _surface(self) -> tuple[Floats, float]:
        spacing_mm = np.clip(self.sizes_mm.min() / POINTS_PER_MARGIN, FINEST_MM, COARSEST_MM)
        return self.parts[0].dense_surface(float(spacing_mm), MOST_POINTS)

    @cached_property
    def _octants(self) -> list["_Octant"]:
        """Those with equal sizes are one."""
        surface, spacing_mm = self._surface
        choices = []
        for (back, ahead), step in zip(self._reach_mm.T, 5 * PRECISION_MM * np.eye(3), strict=True):
            if back == ahead:
                choices.append([(back, 0, np.ones(len(surface), bool))])
            else:
                behind, beyond = (self._is_sought(surface + sign * step) for sign in (-1, 1))
                choices.append(
                    [
                        (back, -int(back > ahead), behind >= beyond),
                        (ahead, int(ahead > back), beyond >= behind),
                    ]
                )
        found = []
        for choice in itertools.product(*choices):
            sizes_mm, signs, facing = map(np.array, zip(*choice, strict=True))
            if sizes_mm.any():
                found.append(_Octant(surface[facing.all(axis=0)], spacing_mm, sizes_mm, signs))
        return found

    def _is_sought(self, points_mm: Floats) -> Bools:
        return self.parts[0].contains(points_mm) == self.grows

    def holds(self, points_mm: Floats) -> Bools:
        reached = self._is_sought(points_mm)
        for octant in self._octants:
            left = np.flatnonzero(~reached)
            near, ways_mm = octant.nearest(points_mm[left])
            near = left[near]
            reached[near] = self._reaches(points_mm[near], ways_mm, octant)
            # The nearest point may lie on a side where the margin is smaller, and hide one that counts.
            left = near[~reached[near] & (ways_mm * octant.signs < 0).any(axis=1)]
            for part in blocks(len(left), 4096):
                near, ways_mm = octant.nearest_ahead(points_mm[left[part]])
                near = left[part][near]
                reached[near] = self._reaches(points_mm[near], ways_mm, octant)
        return reached == self.grows

    def _reaches(self, points_mm: Floats, ways_mm: Floats, octant: "_Octant") -> Bools:
        sizes_mm = np.where(ways_mm > 0, self._reach_mm[1], self._reach_mm[0])
        reached: Bools = np.linalg.norm(ways_mm / sizes_mm.clip(1e-9), axis=1) <= 1
        if octant.is_thin:
            directions = ways_mm * sizes_mm / octant.scale_mm**2
            probes_mm = directions * sizes_mm / np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-9)
            for share in PROBED_SHARES:
                reached[~reached] = self._is_sought((points_mm + share * probes_mm)[~reached])
            # At the surface, or under a flat part of it, the way to its nearest point tells no direction.
            for probe_mm in self._axial_probes_mm:
                reached[~reached] = self._is_sought(points_mm[~reached] + probe_mm)
        return reached

    @cached_property
    def _axial_probes_mm(self) -> Floats:
        probes_mm = np.vstack([np.diag(-self._reach_mm[0]), np.diag(self._reach_mm[1])])
        return probes_mm[probes_mm.any(axis=1)]

    def known_surface(self, spacing_mm: float, most: int) -> tuple[Floats, float]:
        return np.zeros((0, 3)), np.inf

    def details_mm(self, lattice: Volume) -> Floats:
        """The part's surface is all within the margin. Where the lattice shows none, it has missed it."""
        shown = reduce(np.logical_or, corner_values(np.pad(lattice.values, 2) == self.grows))
        cells = np.floor(lattice.grid.to_indices(self._surface[0])).astype(np.intp) + 2
        return self._surface[0][~shown.ravel()[np.ravel_multi_index(cells.T, shown.shape, mode="clip")]]


class _Octant:
    """The surface that faces one way, searched within an ellipsoid.

    `signs` point, along each axis, to the side on which the margin is the larger; 0 if it fits both.
    """

    def __init__(self, surface_mm: Floats, spacing_mm: float, sizes_mm: Floats, signs: Ints) -> None:
        # With next to no margin along an axis, the surface's points would leave gaps between them. A wider
        # one then only tells which way to look.
        self.scale_mm = np.maximum(sizes_mm, 2 * spacing_mm)
        self.is_thin = bool((self.scale_mm > sizes_mm).any())
        self.signs = signs
        self._bound = 1.1 if self.is_thin else 1.0
        self._tree = KDTree(surface_mm / self.scale_mm, 32, balanced_tree=False)

    def nearest(self, points_mm: Floats) -> tuple[Ints, Floats]:
        """The points that have surface within the ellipsoid, and the way to it."""
        distances, nearest = self._tree.query(points_mm / self.scale_mm, distance_upper_bound=self._bound)
        near = np.flatnonzero(distances < np.inf)
        return near, self._tree.data[nearest[near]] * self.scale_mm - points_mm[near]

    def nearest_ahead(self, points_mm: Floats) -> tuple[Ints, Floats]:
        """The same, of the surface on the side to which the signs point."""
        own, sparse = KDTree(points_mm / self.scale_mm), self._sparse_tree
        pairs = own.sparse_distance_matrix(sparse, self._bound, output_type="ndarray")
        for axis in np.flatnonzero(self.signs):
            pairs = pairs[
                (sparse.data[pairs["j"], axis] - own.data[pairs["i"], axis]) * self.signs[axis] >= 0
            ]
        pairs = pairs[np.argsort(pairs["v"])]
        near, first = np.unique(pairs["i"], return_index=True)
        return near, sparse.data[pairs["j"][first]] * self.scale_mm - points_mm[near]

    @cached_property
    def _sparse_tree(self) -> Any:
        cells = ((self._tree.data - self._tree.mins) / SPARSE_SHARE).astype(np.intp)
        kept = np.unique(np.ravel_multi_index(cells.T, cells.max(axis=0) + 1), return_index=True)[1]
        return KDTree(self._tree.data[kept])
