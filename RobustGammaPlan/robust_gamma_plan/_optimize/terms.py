"""The terms of a cost: penalties on the doses of regions."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._arrays import Floats
from .._evaluate.job import Job
from .objectives import Penalty


@dataclass(frozen=True, eq=False)
class Region:
    """The few points at which the optimiser looks at a structure."""

    name: str
    points_mm: Floats
    volumes_cc: Floats
    moves: bool = False  # it has a dose in each scenario, and not just as planned
    lattice_mm: float = 1  # how finely a static dose must be known around moving points
    pool: sparse.csr_array | None = None  # averages the points' doses into those of larger voxels

    @property
    def shares(self) -> Floats:
        return self.volumes_cc / self.volumes_cc.sum()

    def with_points(self, points_mm: Floats) -> "Region":
        """With further points, which stand for next to no volume."""
        count = len(points_mm)
        pool = (
            None
            if self.pool is None
            else sparse.block_diag([self.pool, sparse.eye_array(count)], "csr", "f4")
        )
        volumes_cc = np.append(self.volumes_cc, np.full(count, 1e-6 * self.volumes_cc.mean()))
        return replace(
            self, points_mm=np.vstack([self.points_mm, points_mm]), volumes_cc=volumes_cc, pool=pool
        )

    def deformed(self, job: Job) -> tuple[Floats, Floats | None]:
        """Its points, and the factors on its volumes. Both are by scenario where it has errors of its own."""
        own = job.ensemble.scenarios.own.get(self.name)
        if not (own and self.moves) or job.spec.robustness == "analytic":
            return self.points_mm, None
        points_mm, sizes = own.apply(self.points_mm)
        return points_mm, sizes if self.pool is None else sizes @ self.pool.T


@dataclass(frozen=True, eq=False)
class Term:
    objective: Penalty
    region: Region
    confidence: float | None = (
        None  # it is to vanish in this share of treatments, whatever the plan's measure
    )
    each_fraction: bool = False  # it holds for every single fraction, scaled to the whole course
    is_apart: bool = False  # it has a risk of its own, and is not first summed with others in each scenario
    is_urgent: bool = False  # it asks for another solve of the part of the plan that it bears on
