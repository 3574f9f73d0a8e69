"""IMRT: fluence, then leaf segments, then the segments' weights."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Bools
from ..._evaluate.job import Job, Progress
from ..._optimize.terms import Region, Term
from ..._spec.goals import Goal
from ..._spec.plan_spec import PlanSpec
from ..delivery import Delivery
from ..gantry.defaults import SPARING
from ..gantry.smallest import with_room
from ..photon.beam import PhotonBeam
from ..photon.delivery import PhotonDelivery
from ..photon.mixing import mixed
from ..photon.modality import PhotonModality, SegmentOptimiser, photon_beams
from ..photon.segments import leakage, machine_sequence
from . import worst_voxel

USUAL_GANTRY_DEG = (0, 51, 103, 154, 206, 257, 309)
# Of the mean squared step between beamlets, in mean fluences. With less, a spiky fluence costs MU, and puts
# a new hot spot beside each that the loop has put out.
ROUGHNESS_WEIGHT = 1.0
PROGRAM_ROUGHNESS_WEIGHT = 0.2  # without the automatic aims, it should change the user's own program little
# Sparing must not be bought with MU, since leakage grows with them. More smoothing takes them back.
MU_ALLOWANCE = 1.06  # over those before sparing; sequencing adds a little
SPARING_SMOOTHING = 2  # the least factor on that weight, once organs are spared


class Imrt(PhotonModality):
    name = "imrt"
    settings = ("beams", "imrt")
    is_mixable = True

    def optimiser(self, job: Job, start: Delivery | None, progress: Progress) -> "FluenceOptimiser":
        beams = photon_beams(job, USUAL_GANTRY_DEG)
        progress("Tracing the beams", 0)
        is_chus = job.spec.imrt.program == "worst-voxel"
        return WorstVoxelOptimiser(job, beams) if is_chus else FluenceOptimiser(job, beams)

    def mixed(self, job: Job, parts: Sequence[PhotonDelivery]) -> PhotonDelivery:
        return mixed(job, parts)

    def has_term_for(self, job: Job, goal: Goal) -> bool:
        if job.spec.imrt.program != "worst-voxel" or goal in job.prescription.default_goals:
            return False
        return goal.is_coverage or worst_voxel.has_organ_term(goal)

    def unused(self, spec: PlanSpec) -> Iterator[tuple[str, str]]:
        yield from super().unused(spec)
        if spec.imrt.program != "worst-voxel":
            yield from ((f"imrt.{key}", "the program is not worst-voxel") for key in worst_voxel.SETTINGS)


class FluenceOptimiser(SegmentOptimiser):
    sparing = SPARING._replace(allowances={**SPARING.allowances, "MU": MU_ALLOWANCE})

    def __init__(self, job: Job, apertures: Sequence[PhotonBeam]) -> None:
        super().__init__(job, apertures)
        weights, smoothing = self.weights, job.spec.imrt.smoothing
        smoothing *= ROUGHNESS_WEIGHT if job.spec.automatic else PROGRAM_ROUGHNESS_WEIGHT
        scale = np.sqrt(smoothing / len(weights.values)) / weights.values.mean()
        self._roughness = scale * _steps(self.apertures)

    def begin_sparing(self) -> None:
        super().begin_sparing()
        self._roughness = np.sqrt(SPARING_SMOOTHING) * self._roughness

    def solve(self, terms: Sequence[Term]) -> None:
        self.weights.roughness = np.sqrt(1 + self.mu_emphasis.added) * self._roughness
        super().solve(terms)

    def improve_geometry(self) -> None:
        self._keep_above_leakage(0)

    def sequence(self) -> bool:
        """Half of the open beams at a time, so that the others can make up for the rounding."""
        machine, spec, segments = self.beams[0].machine, self.job.spec, self.segments()
        fluences = self.fluences()[len(segments) :]
        for fluence in fluences[: (len(fluences) + 1) // 2]:
            segments.append(machine_sequence(machine, fluence, spec.imrt.levels, spec.fractions))
        self.use_segments(segments, self.smallest_mu)
        if len(segments) < len(self.beams):
            self._keep_above_leakage(len(segments))
        return len(segments) == len(self.beams)

    def _keep_above_leakage(self, first: int) -> None:
        """From that beam on, no beamlet counts on less than will leak through the leaves."""
        leaks = [
            np.full(beam.free_shapes.shape[1], leakage(fluence, beam.machine.leaf_transmission))
            for beam, fluence in zip(self.apertures[first:], self.fluences()[first:], strict=True)
        ]
        segments = np.full(sum(map(len, self.segments())), with_room(self.smallest_mu))
        self.weights.least = np.concatenate([segments, *leaks])


class WorstVoxelOptimiser(FluenceOptimiser):
    def target_costs(self, region: Region, dose_gy: float, is_own: Bools) -> list[Term]:
        return worst_voxel.target_terms(self.job.spec.imrt, region, dose_gy, is_own)

    def costs(self) -> list[Term]:
        return [*super().costs(), *self._organ_terms]

    @cached_property
    def _organ_terms(self) -> list[Term]:
        job, terms = self.job, []
        for goal in filter(worst_voxel.has_organ_term, job.prescription.goals):
            structure = job.case.structure(goal.structure)
            region = self.region(structure, job.spec.uses_scenarios)
            if goal.is_extreme:  # the worst voxel is likely to be on the surface, which a lattice misses
                region = region.with_points(self.regions.facing_surface(structure))
            terms.append(worst_voxel.organ_term(job, goal, region))
        return terms


def _steps(beams: Sequence[PhotonBeam]) -> sparse.csr_array:
    """The differences between neighbouring beamlets of the apertures."""
    blocks = []
    for beam in beams:
        index = np.where(beam.is_on[0], np.arange(beam.is_on.size).reshape(beam.is_on[0].shape), -1)
        pairs = np.hstack([[own[:-1].ravel(), own[1:].ravel()] for own in (index, index.T)])
        first, second = pairs[:, (pairs >= 0).all(axis=0)]
        each = sparse.eye_array(beam.is_on.size, format="csr")
        blocks.append(each[first] - each[second])
    return sparse.csr_array(sparse.block_diag(blocks))
