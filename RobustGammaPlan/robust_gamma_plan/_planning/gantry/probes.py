"""Where the optimiser looks: the targets, the organs with goals, and the tissue in the beams."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._anatomy.structure import Structure
from ..._anatomy.thinning import thinned
from ..._arrays import Floats
from ..._modalities.gantry.fields import Fields
from ..._modalities.gantry.influence import Probe
from ..._modalities.gantry.pencils import Beam
from ..._spec.plan_spec import errors_of
from ..._uncertainty.scenarios import NOMINAL
from ..job import Job
from .layout import setup_reach_mm
from .voxels import Voxels, voxels_of

TARGET_VOXELS, ORGAN_VOXELS, TISSUE_POINTS = 2500, 2000, 15_000
FAR_MM = 40.0


@dataclass(frozen=True, eq=False)
class Region:
    probe: int
    voxels: Voxels
    moves: bool
    sizes: Floats | None  # the factors on its volumes, where scenarios deform it

    @property
    def shares(self) -> Floats:
        return self.voxels.volumes_cc / self.voxels.volumes_cc.sum()


class Probes:
    """Collects the probes as regions are asked for. The first is the normal tissue, which is at rest."""

    def __init__(self, job: Job, beams: Sequence[Beam]) -> None:
        self._job, self._rng, self._regions = (
            job,
            job.rng("points", 1),
            dict[tuple[str, bool, bool], Region](),
        )
        spec = job.spec
        self._spacings_mm = {
            job.case.structure(n).name: mm for n, mm in spec.beams.voxel_mm_by_structure.items()
        }
        depth_mm = max(float(b.portal.depths_mm(t.centre_mm[None])[0]) for b in beams for t in job.targets)
        range_mm = 2 * depth_mm * (errors_of(spec).range_sd_percent or 0) / 100
        is_given = spec.margin_mm is not None or spec.robustness == "none"
        self.reach_mm = float(np.hypot(setup_reach_mm(job), 0 if is_given else range_mm))
        self.all = [Probe(self._choose_tissue(beams))]

    def region(self, structure: Structure, moves: bool, is_treated: bool = False) -> Region:
        """`is_treated` asks for a target with the margin, if the plan has one."""
        job, settings = self._job, self._job.spec.beams
        has_margin = is_treated and job.spec.robustness == "margin"
        if (key := (structure.name, moves, has_margin)) not in self._regions:
            shape = job.extent(structure) if moves or has_margin else structure
            shape = shape.expanded(self.reach_mm) if has_margin else shape
            given_mm = self._spacings_mm.get(structure.name, settings.voxel_mm)
            count = TARGET_VOXELS if structure in job.targets else 4 * ORGAN_VOXELS
            voxels = voxels_of(
                shape, given_mm or max(10 * np.cbrt(shape.volume_cc / count), 1), settings, self._rng
            )
            if structure not in job.targets and not given_mm:
                voxels = voxels.thinned(self._nearness, ORGAN_VOXELS, self._rng)
            (points, pool), sizes = voxels.points(settings), None
            scenarios = job.ensemble.scenarios if moves else NOMINAL
            if (own := scenarios.own.get(structure.name)) and job.spec.robustness != "analytic":
                points, sizes = own.apply(points)
                sizes = sizes if pool is None else sizes @ pool.T
            self._regions[key] = Region(len(self.all), voxels, moves, sizes)
            self.all.append(Probe(points, scenarios, pool))
        return self._regions[key]

    def _nearness(self, points_mm: Floats) -> Floats:
        gaps = [np.linalg.norm(points_mm - points_mm.clip(*t.bounds_mm), axis=1) for t in self._job.targets]
        return 0.1 + np.exp(-np.min(gaps, axis=0) / 15)

    def _choose_tissue(self, beams: Sequence[Beam]) -> Floats:
        """Points outside the targets that the beams reach, densest near the targets."""
        job, grid = self._job, self._job.outline.occupancy.grid
        points = grid.to_mm(np.argwhere(job.outline.occupancy.values >= 0.5))
        kept, volumes_cc = thinned(
            np.full(len(points), grid.voxel_cc), self._nearness(points), 8 * TISSUE_POINTS, self._rng
        )
        points = points[kept] + self._rng.uniform(-0.5, 0.5, (len(kept), 3)) @ grid.steps_mm.T
        lit = Fields(beams, [beam.is_on.astype(float) for beam in beams]).dose_at(points)
        is_used = (lit > 0.02 * lit.max() / len(beams)) & ~np.any(
            [t.contains(points) for t in job.targets], axis=0
        )
        points, volumes_cc = points[is_used], volumes_cc[is_used]
        kept, self.tissue_cc = thinned(volumes_cc, self._nearness(points), TISSUE_POINTS, self._rng)
        self.tissue_gaps_mm = np.array([target.distance_mm(points[kept], FAR_MM) for target in job.targets])
        return points[kept]
