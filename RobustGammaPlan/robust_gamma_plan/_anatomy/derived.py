"""A structure that is made from others by a rule, and is as exact as they are, whatever its size.

Its mask is only a lattice of answers. Between them, wherever the surface may pass, the rule is asked again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._compute import map_blocks
from .contours import trace
from .grid import Grid, Volume
from .pieces import pieces_of
from .point_samples import scattered_in
from .structure import MOST_SURFACE_POINTS, SAMPLE_SPACING_MM, Structure, corner_values

FINEST_MM, USUAL_MM = 0.2, 0.5
MOST_TESTED, MOST_VOXELS = 2_000_000, 30_000_000  # voxels that are tested one by one, and in all
MOST_DRAWN = 4_000_000  # voxels on the rim of the finest mask
MOST_SLIVERS = 0.02  # of a mask's voxels; more show walls too thin for it
VOLUME_POINTS = 50_000
PRECISION_MM = 0.02  # of a point on the surface
Test = Callable[[Floats], Bools]


class Rule(Protocol):
    @property
    def parts(self) -> tuple[Structure, ...]: ...

    @property
    def boxes_mm(self) -> Floats:
        """[box, low or high, axis]: nothing lies outside them."""

    @property
    def cost(self) -> int:
        """How many masks may have to be asked about one point."""

    def holds(self, points_mm: Floats) -> Bools: ...

    def known_surface(self, spacing_mm: float, most: int) -> tuple[Floats, float]:
        """The points of its surface that the parts' surfaces give, and their spacing."""

    def details_mm(self, lattice: Volume) -> Floats:
        """Points on whatever may be too fine for this lattice."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Derived(Structure):
    rule: Rule

    @staticmethod
    def by(rule: Rule) -> Structure:
        """Under the name of the rule's first part."""
        name, boxes = rule.parts[0].name, rule.boxes_mm
        if not len(boxes):
            grid = rule.parts[0].mask.grid.window((0, 0, 0), (1, 1, 1))
            return Structure(name, Volume(np.zeros(grid.shape, bool), grid))
        low, high, spacing_mm = boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0), _spacing_mm(boxes)
        # No voxel's centre lies on a flat face, where it would be a toss-up.
        grid = Grid.covering(low, high, spacing_mm, through=low + 0.43 * spacing_mm)
        inside = np.zeros(grid.shape, bool)
        for corners in boxes:
            box, window = grid.part_within(*corners)
            inside[box] = _at_voxels(rule.holds, window)
        return Derived(name, Volume(inside, grid), rule=rule)

    @cached_property
    def _solid(self) -> "Cells":
        return Cells(self.mask, self.rule)

    @cached_property
    def volume_cc(self) -> float:
        # A speck that the lattice hit may be missed by the count, and is no less there.
        return self._solid.volume_cc() or float(self.mask.values.any()) * PRECISION_MM**3 / 1000

    @property
    def is_empty(self) -> bool:
        return not self.mask.values.any() and self.volume_cc == 0

    @cached_property
    def centre_mm(self) -> Floats:
        return self.voxel_centres_mm().mean(axis=0)

    @cached_property
    def bounds_mm(self) -> tuple[Floats, Floats]:
        points_mm = self.surface_mm
        return (points_mm.min(axis=0), points_mm.max(axis=0)) if len(points_mm) else self.mask.grid.bounds_mm

    @cached_property
    def with_corners(self) -> Structure:
        """It was never drawn in voxels, so it has none."""
        return self

    def voxel_centres_mm(self) -> Floats:
        """Or samples, of what slips between all of them."""
        return super().voxel_centres_mm() if self.mask.values.any() or self.is_empty else self.samples_mm()

    @cached_property
    def surface_mm(self) -> Floats:
        return self.dense_surface(SAMPLE_SPACING_MM)[0]

    @cached_property
    def _dense_surfaces(self) -> dict[tuple[float, int], tuple[Floats, float]]:
        return {}

    def dense_surface(self, spacing_mm: float, most: int = MOST_SURFACE_POINTS) -> tuple[Floats, float]:
        if (spacing_mm, most) not in self._dense_surfaces:
            points_mm, found_mm = self.rule.known_surface(spacing_mm, most)
            if found_mm > max(spacing_mm, self.mask.grid.spacing_mm[0]):
                crossings_mm, found_mm = self._crossings(spacing_mm, most // 2)
                points_mm = np.vstack([points_mm, crossings_mm])
            self._dense_surfaces[spacing_mm, most] = points_mm, found_mm
        return self._dense_surfaces[spacing_mm, most]

    def _crossings(self, spacing_mm: float, most: int) -> tuple[Floats, float]:
        """Where the surface crosses lines through the mask's faces, and how far apart those are."""
        inside, grid = np.pad(self.mask.values, 1), self.mask.grid
        faces = [np.argwhere(np.diff(inside, axis=axis)) - 1 for axis in range(3)]
        affordable = int(np.sqrt(most / max(sum(map(len, faces)), 1)))
        parts = max(min(int(np.ceil(grid.spacing_mm[0] / spacing_mm - 0.05)), affordable), 1)
        found = []
        for own, step in zip(faces, np.eye(3), strict=True):
            across = np.where(step, 1, parts)
            offsets = (np.argwhere(np.ones(across)) + 0.5) / across - 0.5
            starts = (own[:, None] + offsets).reshape(-1, 3)
            near, far = grid.to_mm(starts), grid.to_mm(starts + step)
            is_inside = self.contains(near)
            crosses = is_inside != self.contains(far)
            found.append(_bisected(self.contains, near[crosses], far[crosses], is_inside[crosses]))
        return np.concatenate(found), float(grid.spacing_mm[0] / parts)

    def finest_mask(self) -> Volume:
        return self._solid.drawn(np.full(3, self._solid.affordable_parts))

    def contours_mm(self) -> Iterator[Floats]:
        """With each vertex on the surface itself."""
        mask, parts = self.finest_mask(), np.full(3, self._solid.affordable_parts)
        # A wall thinner than the voxels would fall into strips.
        while _has_slivers(mask.values) and mask.grid.spacing_mm[0] > 2 * FINEST_MM:
            parts *= (2, 2, 1)
            if parts.prod() * self._solid.grid.size > 4 * MOST_VOXELS:
                break
            mask = self._solid.drawn(parts)
        loops = [_unit_steps(mask.grid.to_indices(polygon)) for polygon in trace(mask)]
        if not loops:
            return
        middles, steps = (np.concatenate(part) for part in zip(*loops, strict=True))
        across = np.cross(steps, (0, 0, 0.5))
        near, far = mask.grid.to_mm(middles + across), mask.grid.to_mm(middles - across)
        points_mm = _bisected(self.contains, near, far, self.contains(near))
        yield from map(_fewer, np.split(points_mm, np.cumsum([len(own) for own, _ in loops])[:-1]))


class Cells:
    """The boxes between a mask's voxel centres. Each is inside, outside or on the rim."""

    def __init__(self, mask: Volume, rule: Rule) -> None:
        self._rule = rule
        details = np.floor(mask.grid.to_indices(rule.details_mm(mask))).astype(np.intp)
        before = 2 - details.min(axis=0, initial=0)
        after = 3 + (details - np.subtract(mask.grid.shape, 1)).max(axis=0, initial=0)
        corners = corner_values(np.pad(mask.values, np.column_stack([before, after])))
        self.grid = mask.grid.window(0.5 - before, corners[0].shape)
        self._is_full = reduce(np.logical_and, corners)
        self._is_rim = reduce(np.logical_or, corners) & ~self._is_full
        # What the corners miss may reach into the next cell, where no point happens to lie.
        missed = (details + before)[~self._is_rim[tuple((details + before).T)]]
        for offset in np.ndindex(3, 3, 3):
            self._is_rim[tuple((missed + offset - 1).T)] = True
        self._is_full &= ~self._is_rim

    @cached_property
    def voxels(self) -> Ints:
        return np.flatnonzero(self._is_full | self._is_rim)

    def holds(self, indices: Floats) -> Bools:
        nearest = np.ravel_multi_index(np.rint(indices).astype(np.intp).T, self.grid.shape, mode="clip")
        inside: Bools = self._is_full.ravel()[nearest]
        unsure = np.flatnonzero(self._is_rim.ravel()[nearest])
        inside[unsure] = self._asked(indices[unsure])
        return inside

    def _asked(self, indices: Floats) -> Bools:
        found = map_blocks(lambda part: self._rule.holds(self.grid.to_mm(indices[part])), len(indices), 2**15)
        return np.concatenate([np.zeros(0, bool), *found])

    def volume_cc(self) -> float:
        if not len(rim := np.flatnonzero(self._is_rim)):
            return 0.0
        each = max(VOLUME_POINTS // len(rim), 1)
        points = scattered_in(np.repeat(rim, each), self.grid.shape, np.random.default_rng(0))
        return float(np.count_nonzero(self._is_full) + self._asked(points).sum() / each) * self.grid.voxel_cc

    @cached_property
    def affordable_parts(self) -> int:
        """Into so many voxels along each axis it is of use, and quick, to part a cell."""
        most = np.cbrt(min(MOST_DRAWN / max(self._is_rim.sum(), 1), MOST_VOXELS / self.grid.size))
        return max(int(min(most, np.ceil(self.grid.spacing_mm[0] / USUAL_MM))), 1)

    def drawn(self, parts: Ints) -> Volume:
        grid, rim = self.grid.rescaled(1 / parts, parts * self.grid.shape), np.argwhere(self._is_rim)
        inside = np.zeros(grid.shape, bool)
        for offset in np.ndindex(*parts):
            own = inside[tuple(slice(first, None, step) for first, step in zip(offset, parts, strict=True))]
            own[:] = self._is_full
            own[self._is_rim] = self._asked(rim + np.add(offset, 0.5) / parts - 0.5)
        return Structure("", Volume(inside, grid)).mask


def boxes_of(structure: Structure) -> Floats:
    """One for each piece, so that the room between far pieces is never tested."""
    if structure.is_empty:
        return np.zeros((0, 2, 3))
    if isinstance(structure, Derived):
        return overlaps(structure.rule.boxes_mm, _padded([structure.bounds_mm], structure.mask.grid))
    return _padded([piece.bounds_mm for piece in pieces_of(structure)], structure.mask.grid)


def _padded(boxes: Sequence[tuple[Floats, Floats]], grid: Grid) -> Floats:
    """A smooth surface may bulge beyond the voxels' faces."""
    return np.add(boxes, np.outer((-0.5, 0.5), np.abs(grid.steps_mm).sum(axis=1)))


def overlaps(boxes: Floats, others: Floats) -> Floats:
    """The part of each box that the others reach."""
    low = np.maximum(boxes[:, None, 0], others[:, 0])
    high = np.minimum(boxes[:, None, 1], others[:, 1])
    meets = (low < high).all(axis=2, keepdims=True)
    found = [low.min(axis=1, where=meets, initial=np.inf), high.max(axis=1, where=meets, initial=-np.inf)]
    return np.stack(found, axis=1)[np.any(meets, axis=(1, 2))]


def cost_of(structure: Structure) -> int:
    return structure.rule.cost if isinstance(structure, Derived) else 1


def _spacing_mm(boxes: Floats) -> float:
    sizes_mm3 = np.prod(np.ptp(boxes, axis=1), axis=1)
    whole_mm3 = np.prod(np.ptp(np.concatenate(boxes), axis=0))
    wanted_mm = np.clip(np.cbrt(sizes_mm3.min()) / 40, FINEST_MM, USUAL_MM)
    return float(max(wanted_mm, np.cbrt(sizes_mm3.sum() / MOST_TESTED), np.cbrt(whole_mm3 / MOST_VOXELS)))


def _at_voxels(test: Test, grid: Grid) -> Bools:
    found = map_blocks(lambda part: test(grid.points_mm(part)), grid.size, 2**17)
    return np.concatenate([np.zeros(0, bool), *found]).reshape(grid.shape)


def _bisected(test: Test, near: Floats, far: Floats, at_near: Bools) -> Floats:
    """Between each pair of points, where the answer changes."""
    middle, step = (near + far) / 2, (far - near) / 2
    while np.abs(step).max(initial=0) > PRECISION_MM:
        step /= 2
        middle += np.where((test(middle) == at_near)[:, None], step, -step)
    return middle


def _has_slivers(inside: Bools) -> bool:
    """Whether many voxels have no neighbour along one of the axial plane's axes."""
    padded = np.pad(inside, ((1, 1), (1, 1), (0, 0)))
    is_joined = (padded[2:, 1:-1] | padded[:-2, 1:-1]) & (padded[1:-1, 2:] | padded[1:-1, :-2])
    return bool(np.count_nonzero(inside & ~is_joined) >= MOST_SLIVERS * np.count_nonzero(inside))


def _unit_steps(corners: Floats) -> tuple[Floats, Floats]:
    """The middle and the direction of each voxel's face along a contour, in indices."""
    sides = np.rint(np.roll(corners, -1, axis=0) - corners)
    steps = np.repeat(np.sign(sides), np.abs(sides).sum(axis=1).astype(int), axis=0)
    return corners[0] + np.cumsum(steps, axis=0) - steps / 2, steps


def _fewer(polygon: Floats) -> Floats:
    """Without the vertices that lie in line with their neighbours, which are most of a trunk's."""
    for _ in range(2):
        back, on = np.roll(polygon, 1, axis=0) - polygon, np.roll(polygon, -1, axis=0) - polygon
        is_kept = np.abs(np.cross(back, on)[:, 2]) >= PRECISION_MM * np.linalg.norm(on - back, axis=1)
        is_kept[::2] = True
        polygon = polygon[is_kept] if is_kept.sum() > 32 else polygon
    return polygon
