"""The few voxels on which beams are optimised. Chapter 4 of the chance-constraint thesis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._anatomy.grid import Grid
from ..._anatomy.point_samples import importance_sample
from ..._anatomy.structure import Structure
from ..._arrays import Bools, Floats
from ..._spec.beams import BeamSettings

OCTANTS = np.argwhere(np.ones((2, 2, 2))) / 2 - 0.25
FEWEST_VOXELS, MOST_BOX_VOXELS = 150, 1_000_000


@dataclass(frozen=True, eq=False)
class Voxels:
    centres_mm: Floats
    volumes_cc: Floats
    is_whole: Bools  # not an eighth of a voxel at the boundary
    spacing_mm: float

    def importance_sample(
        self, importance: Callable[[Floats], Floats], count: int, rng: np.random.Generator
    ) -> "Voxels":
        kept, volumes_cc = importance_sample(self.volumes_cc, importance(self.centres_mm), count, rng)
        return Voxels(self.centres_mm[kept], volumes_cc, self.is_whole[kept], self.spacing_mm)

    def points(self, settings: BeamSettings) -> tuple[Floats, sparse.csr_array | None]:
        """Where doses are read.

        Under aggregation, also the matrix that averages eight for each whole voxel.
        """
        if not settings.dose_aggregation:
            return self.centres_mm, None
        counts = np.where(self.is_whole, 8, 1)
        voxel = np.repeat(np.arange(len(counts)), counts)
        points = self.centres_mm[voxel]
        points[self.is_whole[voxel]] += np.tile(self.spacing_mm * OCTANTS, (self.is_whole.sum(), 1))
        return points, sparse.csr_array(
            (1 / counts[voxel].astype(np.float32), (voxel, np.arange(len(voxel))))
        )


def voxels_of(
    structure: Structure, spacing_mm: float, settings: BeamSettings, rng: np.random.Generator
) -> Voxels:
    """A lattice. With boundary sampling, voxels that the surface cuts give way to their eighths inside."""
    low, high = structure.bounds_mm
    finest_mm = float(np.cbrt(np.prod(high - low) / MOST_BOX_VOXELS))
    spacing_mm = max(min(spacing_mm, 10 * float(np.cbrt(structure.volume_cc / FEWEST_VOXELS))), finest_mm)
    centres = Grid.covering(low, high, spacing_mm, through=structure.centre_mm).points_mm()
    is_whole, eighths = structure.contains(centres), np.zeros((0, 3))
    if settings.boundary_sampling:
        corners = np.array([structure.contains(centres + 2 * spacing_mm * octant) for octant in OCTANTS])
        is_cut = (corners != is_whole).any(axis=0)
        eighths = (centres[is_cut, None] + spacing_mm * OCTANTS).reshape(-1, 3)
        eighths += spacing_mm * rng.uniform(-0.25, 0.25, eighths.shape)  # so that they reach the surface
        is_whole, eighths = is_whole & ~is_cut, eighths[structure.contains(eighths)]
    points = np.concatenate([centres[is_whole], eighths])
    if not len(points):  # thinner than the lattice
        points = structure.voxel_centres_mm()
    is_whole = np.arange(len(points)) < is_whole.sum()
    sizes = np.where(is_whole, 8, 1)
    return Voxels(points, sizes * structure.volume_cc / sizes.sum(), is_whole, spacing_mm)
