"""Where the optimiser looks: the targets, the structures with goals, and the tissue in the beams."""

from collections.abc import Sequence

import numpy as np

from ..._anatomy.clearance import part_clear_of
from ..._anatomy.grid import Volume
from ..._anatomy.point_samples import importance_sample
from ..._anatomy.structure import Structure
from ..._arrays import Floats
from ..._evaluate.job import Job
from ..._optimize.terms import Region
from . import defaults
from .fields import Fields
from .layout import setup_reach_mm
from .pencils import Beam
from .voxels import Voxels, voxels_of

NEAR_MM = 15.0  # points are densest within this of a target
FACING_MM, FACING_POINTS = 2.0, 400
LIT = 0.02  # of one beam's open dose


class Regions:
    def __init__(self, job: Job, beams: Sequence[Beam]) -> None:
        self._job, self._rng, spec = job, job.rng("points", 1), job.spec
        self._known: dict[tuple[str, bool, bool], Region] = {}
        self._spacings_mm = {
            job.case.structure(n).name: mm for n, mm in spec.beams.voxel_mm_by_structure.items()
        }
        for lesion in job.prescription.lesions:
            if lesion.target.name in self._spacings_mm:
                self._spacings_mm[lesion.structure.name] = self._spacings_mm[lesion.target.name]
        depth_mm = max(float(b.geometry.depths_mm(t.centre_mm[None])[0]) for b in beams for t in job.targets)
        range_mm = depth_mm * job.errors.range_reach
        is_given = spec.margin_mm is not None or spec.robustness == "none"
        self.reach_mm = float(np.hypot(setup_reach_mm(job), 0 if is_given else range_mm))
        self.tissue = self._tissue(beams)

    def voxels(self, structure: Structure, moves: bool, is_treated: bool = False) -> Voxels:
        """`is_treated` asks for a target with the margin, if the plan has one."""
        job, settings = self._job, self._job.spec.beams
        has_margin = is_treated and job.spec.robustness == "margin"
        shape = job.extent(structure) if moves or has_margin else structure
        shape = shape.expanded(self.reach_mm) if has_margin else shape
        if has_margin and job.prescription.skin and (depth_mm := job.prescription.depth_mm(structure.name)):
            # Toward the skin, flash does a margin's work.
            shape = part_clear_of(shape, "", [(job.prescription.skin, -depth_mm)]) or shape
        given_mm, is_target = (
            self._spacings_mm.get(structure.name, settings.voxel_mm),
            structure.name in job.prescription.covered_gy,
        )
        count = defaults.TARGET_VOXELS if is_target else 4 * defaults.ORGAN_VOXELS
        usual_mm = np.clip(
            10 * np.cbrt(shape.volume_cc / count),
            1,
            defaults.COARSEST_MM if is_target and not moves else None,
        )
        voxels = voxels_of(shape, given_mm or float(usual_mm), settings, self._rng)
        is_own = given_mm and structure in job.prescription.structures
        return (
            voxels
            if is_target or is_own
            else voxels.importance_sample(self._nearness, defaults.ORGAN_VOXELS, self._rng)
        )

    def of(self, structure: Structure, moves: bool, is_treated: bool = False) -> Region:
        key = structure.name, moves, is_treated and self._job.spec.robustness == "margin"
        if key not in self._known:
            voxels = self.voxels(structure, moves, is_treated)
            points, pool = voxels.points(self._job.spec.beams)
            self._known[key] = Region(structure.name, points, voxels.volumes_cc, moves, pool=pool)
        return self._known[key]

    def facing_surface(self, structure: Structure) -> Floats:
        """Points of a structure's surface, densest where it is nearest to a target."""
        points = structure.surface_mm
        gaps_mm = np.min([target.distance_mm(points, NEAR_MM) for target in self._job.targets], axis=0)
        importance = np.exp(-(gaps_mm - gaps_mm.min()) / FACING_MM)
        return points[importance_sample(np.ones(len(points)), importance, FACING_POINTS, self._rng)[0]]

    def _nearness(self, points_mm: Floats) -> Floats:
        gaps = [np.linalg.norm(points_mm - points_mm.clip(*t.bounds_mm), axis=1) for t in self._job.targets]
        return 0.1 + np.exp(-np.min(gaps, axis=0) / NEAR_MM)

    def _steepness(self, points_mm: Floats) -> Floats:
        """For the small isodoses of a stereotactic plan, most points have to lie near the targets."""
        densities = []
        for target in self._job.targets:
            gaps_mm = np.linalg.norm(points_mm - points_mm.clip(*target.bounds_mm), axis=1)
            densities.append((gaps_mm + 10 * np.cbrt(target.volume_cc) / 2 + 3) ** -3.5)
        return np.max(densities, axis=0)

    def _tissue(self, beams: Sequence[Beam]) -> Region:
        """Points outside the targets that the beams reach, densest near the targets."""
        job, count = self._job, defaults.TISSUE_POINTS
        body = Structure("", Volume(job.outline.occupancy.values >= 0.5, job.outline.occupancy.grid))
        is_steep = job.prescription.style == "stereotactic"
        importance = self._steepness if is_steep else self._nearness
        points, volumes_cc = body.weighted_samples(self._rng, 8 * count, importance)
        lit = Fields(beams, [beam.is_on.astype(float) for beam in beams]).dose_at(points)
        is_used = (lit > LIT * lit.max() / len(beams)) & ~np.any(
            [t.contains(points) for t in job.targets], axis=0
        )
        kept, volumes_cc = importance_sample(
            volumes_cc[is_used], importance(points[is_used]), count, self._rng
        )
        return Region("", points[is_used][kept], volumes_cc)
