"""The volumes within isodose surfaces, from which come a target's conformity and fall-off.

Paddick, J Neurosurg 93 Suppl 3:219 (2000); Paddick and Lippitz, J Neurosurg 105 Suppl:194 (2006).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .._anatomy.grid import Grid, Volume
from .._anatomy.point_samples import scattered_in
from .._anatomy.structure import Structure
from .._arrays import Bools, Floats, Ints, occupied
from .dose_field import BoundedField, DoseField

POINTS, SHARED_POINTS = 60_000, 20_000  # in each patch of dose; good to 0.2 % and 0.5 % of a volume
VALLEY = 0.85  # of the lower of two targets' median doses
PROBES = 1000  # points of a target, which tell what it touches


def contenders(points_mm: Floats, targets: Sequence[Structure]) -> Ints:
    """The targets that may be the nearest to some point, judged by boxes alone."""
    if len(targets) == 1 or not len(points_mm):
        return np.zeros(1, int)
    first, last = np.array([target.bounds_mm for target in targets]).swapaxes(0, 1)
    low, high = np.array([(axis.min(), axis.max()) for axis in points_mm.T]).T
    least = np.linalg.norm(np.maximum(np.maximum(first - high, low - last), 0), axis=1)
    return np.flatnonzero(least <= np.linalg.norm(np.maximum(last - low, high - first), axis=1).min())


def nearest_target(points_mm: Floats, targets: Sequence[Structure]) -> Ints:
    """For each point, the index of the target whose surface is closest."""
    near = contenders(points_mm, targets)
    if len(near) == 1:
        return np.full(len(points_mm), near[0])
    targets = [targets[index] for index in near]
    # A target is no nearer than its box and no further than its centre plus its size.
    boxes = [target.bounds_mm for target in targets]
    least = np.array([np.linalg.norm(points_mm - points_mm.clip(*box), axis=1) for box in boxes])
    most = (least + [[np.linalg.norm(high - low)] for low, high in boxes]).min(axis=0)
    contested = (least <= most).sum(axis=0) > 1
    for distances, target in zip(least, targets, strict=True):
        unsure = contested & (distances <= most)
        distances[unsure] = target.distance_mm(points_mm[unsure])
    return near[least.argmin(axis=0)]


@dataclass(frozen=True)
class Isodose:
    volume_cc: float | None  # None where the dose's grid cuts it
    shared_with: frozenset[str]  # the targets whose isodose it merges with
    normal_cc: float | None


@dataclass(frozen=True, eq=False)
class _Piece:
    """A connected part of an isodose in one patch, as cells between eight nodes."""

    patch: int
    lattice: Grid  # of the cells' centres
    cells: Ints
    targets: frozenset[int]  # those that it touches


class Isodoses:
    """A target's isodose is the connected pieces that touch it, in tissue, and stray pieces nearest to it.

    Two targets compete only if there is a valley in the dose between them. A piece that holds both is then
    parted halfway. Targets in one hill of dose, such as nested ones, each have the whole of it.
    """

    def __init__(
        self,
        field: DoseField,
        targets: Sequence[Structure],
        in_tissue: Callable[[Floats], Bools] | None = None,
    ) -> None:
        self._field, self._targets, self._in_tissue = field, targets, in_tissue
        self._probes = [target.samples_mm(count=PROBES) for target in targets]
        self._probe_doses = [field.at(points) for points in self._probes]
        self._pieces, self._are_apart = cache(self._find_pieces), cache(self._have_valley)

    def of(self, target: int, level_gy: float, counts: Callable[[Floats], Bools] | None = None) -> Isodose:
        """`counts` tells which of its points count as normal tissue."""
        others = [other for other in range(len(self._targets)) if other != target]
        apart = [other for other in others if self._are_apart(*sorted((target, other)))]
        pieces = [
            p for p in self._pieces(level_gy) if target in p.targets or not p.targets.intersection(apart)
        ]
        cells = {one.patch: sum(len(p.cells) for p in pieces if p.patch == one.patch) for one in pieces}
        volume_cc, normal_cc, shared, is_cut = 0.0, 0.0, set[str](), False
        for piece in pieces:
            rivals = apart
            if target in piece.targets:
                rivals = [other for other in apart if other in piece.targets]
                shared |= {self._targets[other].name for other in piece.targets - {target}}
            count = SHARED_POINTS if piece.targets.intersection(rivals) else POINTS
            density = count / cells[piece.patch]
            points, each_cc = self._filling(piece, density)
            points = self._own(points, level_gy, target, rivals)
            volume_cc += each_cc * len(points)
            normal_cc += each_cc * np.count_nonzero(counts(points)) if counts and len(points) else 0
            is_cut = is_cut or bool(len(self._own(self._at_the_edge(piece), level_gy, target, rivals)))
        return Isodose(None if is_cut else volume_cc, frozenset(shared), None if is_cut else float(normal_cc))

    def _have_valley(self, *pair: int) -> bool:
        """On the shortest way from the hotter half of one to where the other is as hot."""
        level_gy = min(float(np.median(self._probe_doses[target])) for target in pair)
        first, second = (self._probes[target][self._probe_doses[target] >= level_gy] for target in pair)
        distances, nearest = KDTree(second).query(first[:: len(first) // 100 + 1])
        start, end = first[:: len(first) // 100 + 1][distances.argmin()], second[nearest[distances.argmin()]]
        return bool(self._field.at(np.linspace(start, end, 30)).min() <= VALLEY * level_gy)

    def _find_pieces(self, level_gy: float) -> list[_Piece]:
        pieces = []
        for index, patch in enumerate(self._field.patches):
            if patch.values.max() < level_gy:
                continue
            lattice, labels = _labelled_cells(patch, level_gy)
            touched = []
            for probes, doses in zip(self._probes, self._probe_doses, strict=True):
                cells = np.rint(lattice.to_indices(probes[doses >= level_gy])).astype(int)
                touched.append(
                    set(labels[tuple(cells[((cells >= 0) & (cells < labels.shape)).all(axis=1)].T)])
                )
            for label, indices in ndimage.value_indices(labels, ignore_value=0).items():
                is_new = ~self._in_finer(
                    index, lattice.to_mm(np.column_stack(indices)), lattice.spacing_mm.max()
                )
                if is_new.any():
                    targets = frozenset(t for t, own in enumerate(touched) if label in own)
                    cells = np.ravel_multi_index(indices, labels.shape)[is_new]
                    pieces.append(_Piece(index, lattice, cells, targets))
        return pieces

    def _in_finer(self, patch: int, points_mm: Floats, room_mm: float = 0) -> Bools:
        held, low, high = np.zeros(len(points_mm), bool), points_mm.min(axis=0), points_mm.max(axis=0)
        for finer in self._field.patches[:patch]:
            first, last = finer.grid.bounds_mm
            if (first <= high).all() and (last >= low).all():
                held |= finer.grid.clearance_mm(points_mm) >= room_mm
        return held

    def _filling(self, piece: _Piece, per_cell: float) -> tuple[Floats, float]:
        """Points that fill its cells evenly, and the cc of each."""
        count = int(np.ceil(per_cell * len(piece.cells)))
        cells = piece.cells[np.arange(count) * len(piece.cells) // count]
        points = piece.lattice.to_mm(scattered_in(cells, piece.lattice.shape, np.random.default_rng(0)))
        return points[~self._in_finer(piece.patch, points)], piece.lattice.voxel_cc * len(piece.cells) / count

    def _at_the_edge(self, piece: _Piece) -> Floats:
        """Its nodes on the rim of a dose that is not known beyond."""
        if not isinstance(self._field, BoundedField):
            return np.zeros((0, 3))
        grid = self._field.patches[-1].grid
        cells = piece.lattice.to_mm(np.column_stack(np.unravel_index(piece.cells, piece.lattice.shape)))
        cells = cells[grid.clearance_mm(cells) < 0.6 * grid.spacing_mm.max()]
        nodes = grid.to_mm(
            (grid.to_indices(cells)[:, None] + np.argwhere(np.ones((2, 2, 2))) - 0.5).reshape(-1, 3)
        )
        return nodes[grid.clearance_mm(nodes) < 1e-3]

    def _own(self, points_mm: Floats, level_gy: float, target: int, rivals: Sequence[int]) -> Floats:
        if not len(points_mm):
            return points_mm
        points_mm = points_mm[self._field.at(points_mm) >= level_gy]
        if self._in_tissue and len(in_air := np.flatnonzero(~self._in_tissue(points_mm))):
            points_mm = np.delete(
                points_mm, in_air[~self._targets[target].contains(points_mm[in_air])], axis=0
            )
        return points_mm[nearest_target(points_mm, [self._targets[t] for t in (target, *rivals)]) == 0]


def _labelled_cells(dose: Volume, level_gy: float) -> tuple[Grid, Ints]:
    """The cells between nodes that reach a dose, numbered by connected piece, and their lattice."""
    reaches = dose.values >= level_gy
    spans = occupied(reaches)
    box = [slice(max(span[0] - 1, 0), span[-1] + 2) for span in spans]
    reaches = reaches[tuple(box)]
    shape = np.maximum(np.subtract(reaches.shape, 1), 1)
    corners = (reaches[i:, j:, k:] for i, j, k in np.argwhere(np.ones(np.minimum(reaches.shape, 2))))
    cells = reduce(np.logical_or, (corner[: shape[0], : shape[1], : shape[2]] for corner in corners))
    return dose.grid.window([side.start + 0.5 for side in box], shape), ndimage.label(cells)[0]
