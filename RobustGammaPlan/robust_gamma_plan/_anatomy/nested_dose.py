"""One dose on several grids: a wide one, and finer ones within it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .grid import Grid, Volume
from .source import Source, SourcedVolume

PROBES = 50_000
MOST_DIFFERENCE = 0.05  # between two grids of one dose, as a share of the dose that both hold


@dataclass(frozen=True, eq=False)
class NestedDose(SourcedVolume):
    """Its own values and grid are those of the wide dose."""

    finer: tuple[Volume, ...] = ()  # the finest first

    def at(self, points_mm: ArrayLike) -> Floats:
        doses = super().at(points_mm)
        for part in reversed(self.finer):
            doses = np.where(part.grid.clearance_mm(points_mm) >= 0, part.at(points_mm), doses)
        return doses


def patches_of(dose: Volume) -> list[Volume]:
    """The finest first, and the widest last."""
    return [*dose.finer, dose] if isinstance(dose, NestedDose) else [dose]


def extent_cc(grid: Grid) -> float:
    return grid.voxel_cc * float(np.prod(np.subtract(grid.shape, 1)))


def is_part_of(part: Volume, wide: Volume) -> bool:
    """Whether it is the same dose on a smaller grid."""
    return extent_cc(part.grid) < 0.999 * extent_cc(wide.grid) and _agrees_within(part, wide)


def nested(doses: Sequence[Volume]) -> SourcedVolume:
    """Grids of one dose, in any order, as that dose."""
    if not doses:
        raise InputError("There is no dose to evaluate; give one.")
    wide = max(doses, key=lambda dose: extent_cc(dose.grid))
    source = getattr(wide, "source", Source())
    for dose in doses:
        source = source.joined(getattr(dose, "source", Source()), "the wide dose", "the fine dose")
    parts = [part for dose in doses for part in patches_of(dose) if part is not wide]
    if not all(_agrees_within(part, wide) for part in parts):
        raise InputError(
            "The fine dose lies outside the wide one, or differs from it; give two grids of the same dose."
        )
    finer = [Volume(one.values, one.grid) for one in parts if one.grid.voxel_cc < 1.01 * wide.grid.voxel_cc]
    return NestedDose(wide.values, wide.grid, source, tuple(sorted(finer, key=lambda one: one.grid.voxel_cc)))


def _agrees_within(part: Volume, wide: Volume) -> bool:
    """Compared at the wide grid's nodes, since between them it flattens what is steep."""
    indices = np.random.default_rng(0).uniform(0, np.subtract(part.grid.shape, 1), (PROBES, 3))
    points = part.grid.to_mm(indices)
    is_held = wide.grid.clearance_mm(points) >= -wide.grid.spacing_mm.max()
    nodes = wide.grid.to_mm(np.rint(wide.grid.to_indices(points)))
    nodes = nodes[(part.grid.clearance_mm(nodes) > -1e-3) & (wide.grid.clearance_mm(nodes) > -1e-3)]
    if is_held.mean() < 0.5 or not len(nodes):
        return False
    ours, theirs = part.at(nodes), wide.at(nodes)
    return bool(np.abs(ours - theirs).sum() <= MOST_DIFFERENCE * theirs.sum())
