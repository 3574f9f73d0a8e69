"""A dose known on several grids, fine where it is steep and coarse elsewhere."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._anatomy.gather import gather
from .._anatomy.grid import Grid, Volume
from .._anatomy.layers import Layer, LayeredVolume
from .._anatomy.structure import Structure
from .._arrays import Bools, Floats
from .._uncertainty.scenarios import NOMINAL, Scenarios, index_transforms

HIGHEST_GY = 1000  # no course gives more
SLACKS = (0.25, 0.5, 1)  # of a mask's voxel


@dataclass(frozen=True, eq=False)
class DoseField:
    """Each point takes its dose from the first patch that holds it, or else from the last."""

    patches: Sequence[Volume]

    @property
    def effort(self) -> int:
        """The work of reading one dose, where a static cloud's is 1."""
        return 1

    def scaled(self, factor: float) -> "DoseField":
        return DoseField([Volume(patch.values * np.float32(factor), patch.grid) for patch in self.patches])

    def at(self, points_mm: Floats) -> Floats:
        return self.sampler(points_mm, NOMINAL)(slice(None))[0]

    def sampler(self, points_mm: Floats, scenarios: Scenarios) -> Callable[[slice], Floats]:
        """A function from a block of the scenarios to the points' doses there, [scenario, point]."""
        if len(self.patches) == 1:
            moves = [index_transforms(fraction, self.patches[0].grid) for fraction in scenarios.fractions()]
            return lambda part: _course(self.patches[0].values, moves, part, points_mm)
        shares, is_left, axes = [], np.ones(len(points_mm), bool), np.ascontiguousarray(points_mm.T)
        low, high = axes.min(axis=1), axes.max(axis=1)
        for patch in self.patches:
            if patch is self.patches[-1]:
                held = np.flatnonzero(is_left)
            else:
                first, last = patch.grid.bounds_mm
                if (first > high).any() or (last < low).any():
                    continue
                reach = scenarios.reach_mm(np.maximum(low, first), np.minimum(high, last)).max()
                if (
                    is_left.all()
                    and not patch.grid.is_oblique
                    and min(*(low - first), *(last - high)) >= reach
                ):
                    return DoseField([patch]).sampler(points_mm, scenarios)
                is_near = (axes > first[:, None] - 1e-3) & (axes < last[:, None] + 1e-3)  # a quick sieve
                held = np.flatnonzero(is_left & is_near.all(axis=0))
                held = held[patch.grid.clearance_mm(points_mm[held]) >= reach - 1e-6]
            if len(held):
                transforms = [index_transforms(fraction, patch.grid) for fraction in scenarios.fractions()]
                shares.append((patch.values, transforms, points_mm[held], held))
                is_left[held] = False
        order = np.argsort(np.concatenate([share[3] for share in shares]))

        def doses(part: slice) -> Floats:
            found = [_course(cloud, transforms, part, points) for cloud, transforms, points, _ in shares]
            return found[0] if len(found) == 1 else np.concatenate(found, axis=1).take(order, axis=1)

        return doses

    def around(self, structure: Structure) -> "DoseField":
        """The dose as it is read in that structure."""
        return self

    def covers(self, structure: Structure) -> bool:
        """Whether the dose is known all over it, as planned."""
        return True

    def likely_peaks(self, structure: Structure, sign: int) -> Floats:
        """Where it may be highest or lowest, besides what its patches show."""
        return np.zeros((0, 3))

    def deformed(self, positions_mm: Floats, scenarios: Scenarios, planned_mm: Floats) -> Floats:
        """Doses, [scenario, point], of points that lie elsewhere in each scenario."""
        moved = [fraction.moved(positions_mm).reshape(-1, 3) for fraction in scenarios.fractions()]
        return np.mean([self.at(points) for points in moved], axis=0).reshape(positions_mm.shape[:2])

    def extremes(self, points_mm: Floats, scenarios: Scenarios) -> Sequence["DoseField"]:
        """The least and the most that the dose can be around these points; just itself where it is known."""
        return [self]

    def mapped(self, grid: Grid, maps_on: Callable[[Grid], Sequence[Floats]]) -> list[Volume]:
        """Maps on `grid`, each part worked out only as finely as the dose is known there."""
        if grid is self.patches[0].grid:  # which may be oblique
            return [Volume(values, grid) for values in maps_on(grid)]
        low, high = grid.bounds_mm
        layers = []
        for patch in self.patches:
            box, part = grid.part_within(*patch.grid.bounds_mm)
            if part.size:
                step = patch.grid.spacing_mm * 0.999
                layers.append((box, part, patch.grid.part_within(low - step, high + step)[1]))
            if part.size == grid.size:
                break
        found = [
            [Layer(box, part, Volume(one, source)) for one in maps_on(source)] for box, part, source in layers
        ]
        return [LayeredVolume.of(own, grid) for own in zip(*found, strict=True)]

    def on(self, grid: Grid) -> Volume:
        if grid is self.patches[0].grid:
            return self.patches[0]
        return self.mapped(grid, lambda part: [self.at(part.points_mm()).reshape(part.shape)])[0]


@dataclass(frozen=True, eq=False)
class RecomputedField(DoseField):
    """A dose that its engine works out anew in each scenario. The patches serve for isodoses alone."""

    engine: Callable[[Floats, Scenarios], Callable[[slice], Floats]]
    beams: int
    factor: float = 1

    @property
    def effort(self) -> int:
        return 2 * self.beams

    def scaled(self, factor: float) -> "RecomputedField":
        return replace(self, patches=super().scaled(factor).patches, factor=self.factor * factor)

    def sampler(self, points_mm: Floats, scenarios: Scenarios) -> Callable[[slice], Floats]:
        doses = self.engine(points_mm, scenarios)
        return lambda part: doses(part) * np.float32(self.factor)

    def deformed(self, positions_mm: Floats, scenarios: Scenarios, planned_mm: Floats) -> Floats:
        return self.sampler(positions_mm, scenarios)(slice(None))


@dataclass(frozen=True, eq=False)
class BoundedField(DoseField):
    """A dose known to the outer faces of its last grid's voxels. Beyond them it is `beyond_gy`."""

    beyond_gy: float = 0
    open_faces: tuple[tuple[int, int], ...] = ()  # axis and end (0 or −1): past these it goes on as it ends
    slack_mm: float = 0  # and so it does for this far past the others

    def around(self, structure: Structure) -> "BoundedField":
        """Known all over a structure whose voxels it holds, though the smooth surface bulges past them."""
        mask = structure.mask.grid
        corners = mask.to_mm(np.argwhere(np.ones((2, 2, 2))) * np.subtract(mask.shape, 1))
        if structure.is_empty or not self.knows(corners).all() or self.covers(structure):
            return self
        # No more than the bulge needs, or errors would carry it into a dose that is made up.
        wider = (replace(self, slack_mm=share * float(mask.spacing_mm.max())) for share in SLACKS)
        return next((one for one in wider if one.covers(structure)), self)

    def knows(self, points_mm: Floats) -> Bools:
        return self._is_within(self.patches[-1].grid.to_indices(points_mm).mT)

    def covers(self, structure: Structure) -> bool:
        return bool(self.knows(structure.surface_mm).all())

    def _is_within(self, indices: Floats) -> Bools:
        """Of indices laid out as [..., axis, point]."""
        grid = self.patches[-1].grid
        rim = 0.501 + self.slack_mm / grid.spacing_mm
        ends = np.column_stack([-rim, np.subtract(grid.shape, 1) + rim])
        for axis, end in self.open_faces:
            ends[axis, end] = np.inf if end else -np.inf
        is_within: Bools = (indices >= ends[:, :1]) & (indices <= ends[:, 1:])
        return np.asarray(is_within.all(axis=-2))

    def _may_leave(self, points_mm: Floats, scenarios: Scenarios) -> Bools:
        grid, reach = self.patches[-1].grid, scenarios.reach_mm(points_mm.min(axis=0), points_mm.max(axis=0))
        reach = reach + max((own.reach_mm for own in scenarios.own.values()), default=0)
        steps, indices = np.abs(np.linalg.inv(grid.steps_mm)) @ reach, grid.to_indices(points_mm)
        return ~(self._is_within((indices - steps).T) & self._is_within((indices + steps).T))

    def extremes(self, points_mm: Floats, scenarios: Scenarios) -> Sequence[DoseField]:
        if not self._may_leave(points_mm, scenarios).any():
            return [self]
        return [replace(self, beyond_gy=gy) for gy in (0, HIGHEST_GY)]

    def sampler(self, points_mm: Floats, scenarios: Scenarios) -> Callable[[slice], Floats]:
        grid, rim = self.patches[-1].grid, np.flatnonzero(self._may_leave(points_mm, scenarios))
        fractions = [
            (DoseField(self.patches).sampler(points_mm, fraction), index_transforms(fraction, grid))
            for fraction in scenarios.fractions()
        ]

        def bounded(doses: Floats, transforms: Floats) -> Floats:
            is_known = self._is_within(transforms[..., :3] @ points_mm[rim].T + transforms[..., 3:])
            doses[:, rim] = np.where(is_known, doses[:, rim], self.beyond_gy)
            return doses

        return lambda part: np.mean([bounded(doses(part), moves[part]) for doses, moves in fractions], axis=0)


def _course(cloud: Floats, fractions: list[Floats], part: slice, points_mm: Floats) -> Floats:
    doses = gather(cloud, fractions[0][part], points_mm)
    for transforms in fractions[1:]:
        doses += gather(cloud, transforms[part], points_mm)
    return doses / np.float32(len(fractions)) if len(fractions) > 1 else doses
