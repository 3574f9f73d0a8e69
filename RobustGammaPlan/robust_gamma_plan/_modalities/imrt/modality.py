"""IMRT: fluence, then leaf segments, then the segments' weights."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse

from ..._arrays import Bools
from ..._evaluate.job import Job, Progress
from ..._optimize.optimiser import Stage
from ..._optimize.terms import Region, Term
from ..delivery import Delivery
from ..gantry import defaults
from ..gantry.influence import by_beam
from ..photon.beam import PhotonBeam
from ..photon.modality import PhotonModality, SegmentOptimiser, photon_beams
from ..photon.segments import Segment, sequence
from .worst_voxel import worst_voxel_costs

USUAL_GANTRY_DEG = (0, 51, 103, 154, 206, 257, 309)
ROUGHNESS_WEIGHT = 0.2  # of the mean squared step between beamlets, in mean fluences


class Imrt(PhotonModality):
    name = "imrt"
    settings = ("beams", "imrt")

    def optimiser(self, job: Job, start: Delivery | None, progress: Progress) -> "FluenceOptimiser":
        beams = photon_beams(job, USUAL_GANTRY_DEG)
        progress("Tracing the beams", 0)
        return FluenceOptimiser(job, beams)


class FluenceOptimiser(SegmentOptimiser):
    def rounds(self, terms: Callable[[], list[Term]]) -> Iterator[tuple[Stage, float]]:
        settings, weights = self.job.spec.imrt, self.weights
        scale = np.sqrt(settings.smoothing * ROUGHNESS_WEIGHT / len(weights.values)) / weights.values.mean()
        weights.roughness = scale * _steps(self.beams)
        yield from self.search(terms, 0.6)
        # Half of the open beams at a time, so that the others can make up for the rounding of their fluence.
        segments: list[list[Segment]] = []
        while (left := len(self.beams) - len(segments)) > 0:
            fluences = by_beam(self.beams, weights.columns)[len(segments) :][: (left + 1) // 2]
            segments = self.segments() + [sequence(fluence[0], settings.levels) for fluence in fluences]
            self.use_segments(segments)
            if len(segments) < len(self.beams):
                weights.solve(terms(), defaults.STEPS)
                yield Stage.DRAFT, 0.7
        yield from self.settle(terms)

    def target_costs(self, region: Region, dose_gy: float, is_own: Bools) -> list[Term]:
        costs = worst_voxel_costs if self.job.spec.imrt.program == "worst-voxel" else super().target_costs
        return costs(region, dose_gy, is_own)


def _steps(beams: Sequence[PhotonBeam]) -> sparse.csr_array:
    """The differences between neighbouring beamlets."""
    blocks = []
    for beam in beams:
        index = np.where(beam.is_on[0], np.cumsum(beam.is_on).reshape(beam.is_on[0].shape) - 1, -1)
        pairs = np.hstack([[own[:-1].ravel(), own[1:].ravel()] for own in (index, index.T)])
        first, second = pairs[:, (pairs >= 0).all(axis=0)]
        each = sparse.eye_array(int(beam.is_on.sum()), format="csr")
        blocks.append(each[first] - each[second])
    return sparse.csr_array(sparse.block_diag(blocks))
