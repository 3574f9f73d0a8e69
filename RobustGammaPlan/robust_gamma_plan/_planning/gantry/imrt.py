"""IMRT: fluence, then leaf segments, then the segments' weights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._anatomy.outline import DENSITY_CURVE
from ..._modalities.gantry.influence import Influence, by_beam
from ..._modalities.photon.beam import PhotonBeam, open_beam
from ..._modalities.photon.delivery import PhotonDelivery
from ..._modalities.photon.machine import read_machine
from ..._modalities.photon.segments import Segment, sequence
from ..._optimize.first_order import DoseModel
from ..job import Job, Progress, part_of
from .aims import Aims
from .layout import patient_density, setup_reach_mm, target_points, views
from .ledger import Ledger
from .weights import InShapes, covering, gap_of, optimise
from .worst_voxel import WorstVoxelAims

USUAL_GANTRY_DEG = (0, 51, 103, 154, 206, 257, 309)
PENUMBRA_MM = 7.0
ROUGHNESS_WEIGHT = 0.02  # of the mean squared step between beamlets, in mean fluences


def photon_beams(job: Job, usual_gantry_deg: Sequence[float]) -> list[PhotonBeam]:
    settings, machine = job.spec.beams, read_machine(job.spec.beams.machine_file)
    density, points = patient_density(job, DENSITY_CURVE), target_points(job)
    return [
        open_beam(machine, view, density, points, settings.spacing_mm, PENUMBRA_MM + setup_reach_mm(job))
        for view in views(job, usual_gantry_deg, 1 / machine.source_distance_mm)
    ]


def plan_imrt(job: Job, progress: Progress) -> tuple[PhotonDelivery, float | None]:
    settings, beams = job.spec.imrt, photon_beams(job, USUAL_GANTRY_DEG)
    progress("Tracing the beams", 0)
    aims, ledger = (WorstVoxelAims if settings.program == "worst-voxel" else Aims)(job, beams), Ledger(job)
    model = Influence(beams, aims.probes.all)
    weights = covering(aims, ledger, model, np.ones(sum(beam.is_on.sum() for beam in beams)))
    roughness = _steps(beams) * (
        np.sqrt(settings.smoothing * ROUGHNESS_WEIGHT / len(weights)) / weights.mean()
    )
    found = optimise(aims, ledger, model, weights, part_of(progress, 0.05, 0.75), roughness=roughness)
    segments = [sequence(fluence[0], settings.levels) for fluence in by_beam(beams, found.weights)]
    segments, gap = reweighted(job, aims, model, beams, segments, part_of(progress, 0.75, 1), rounds=2)
    return PhotonDelivery.of(beams, segments, job.spec.fractions), gap


def reweighted(
    job: Job,
    aims: Aims,
    model: DoseModel,
    beams: Sequence[PhotonBeam],
    segments: list[list[Segment]],
    progress: Progress,
    rounds: int,
) -> tuple[list[list[Segment]], float | None]:
    """The same segments with the best weights, and the gap of those."""
    shapes = [
        np.reshape([one.fluence(beam)[beam.is_on[0]] for one in own], (len(own), beam.is_on.sum())).T
        for beam, own in zip(beams, segments, strict=True)
    ]
    in_shapes = InShapes(model, sparse.csr_array(sparse.block_diag(shapes)))
    start = np.array([one.mu for own in segments for one in own])
    found = optimise(aims, Ledger(job), in_shapes, start, progress, rounds)
    weights = iter(found.weights.tolist())
    return [[replace(one, mu=next(weights)) for one in own] for own in segments], gap_of(job, found)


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
