"""Conformal beams: Lim's program chooses angles and wedges, which can then be re-weighted robustly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._anatomy.thinning import thinned
from ..._arrays import Floats
from ..._compute import map_blocks
from ..._modalities.gantry.influence import Influence, Probe
from ..._modalities.photon.angles import AngleProgram, Part, choose_angles
from ..._modalities.photon.beam import PhotonBeam
from ..._modalities.photon.delivery import PhotonDelivery
from ..._modalities.photon.segments import WEDGES, Wedge, whole_field, without_opposed_wedges
from ..job import Job, Progress, part_of
from .aims import Aims
from .imrt import photon_beams, reweighted
from .probes import Probes

USUAL_GANTRY_DEG, USUAL_ANGLES = range(0, 360, 10), 4
TARGET_VOXELS, ORGAN_VOXELS, TISSUE_POINTS = 1500, 400, 3000
MU_PER_GY = 100


def plan_conformal(job: Job, progress: Progress) -> tuple[PhotonDelivery, float | None]:
    spec, beams = job.spec, photon_beams(job, USUAL_GANTRY_DEG)
    wedges = WEDGES if spec.conformal.wedges else WEDGES[:1]
    progress("Tracing the beams", 0)
    program = angle_program(job, beams, wedges)
    progress("Choosing angles", 0.2)
    choice, is_cut_short = choose_angles(
        program, spec.conformal.angles or len(spec.beams.gantry_deg) or USUAL_ANGLES
    )
    gap = None
    if spec.conformal.norm == "l2":
        job.warnings.append(
            "The angles are chosen under the l1 norm and weighted under l2, so no gap is claimed."
        )
    elif choice.bound:
        gap = float(np.clip(1 - choice.bound / max(program.value(choice.weights), 1e-12), 0, 1))
    if is_cut_short:
        job.warnings.append("The time limit ended the choice of angles; better ones may exist.")
    mu = (
        choice.weights[choice.angles]
        * MU_PER_GY
        * max(target.prescription_gy for target in job.prescription.targets)
    )
    beams = [beams[angle] for angle in choice.angles]
    segments = [
        [whole_field(b, wedge, one) for wedge, one in zip(wedges, own, strict=True)]
        for b, own in zip(beams, mu, strict=True)
    ]
    if spec.uses_scenarios or job.prescription.limits or spec.objectives:
        aims = Aims(job, beams)
        model = Influence(beams, aims.probes.all)
        segments = reweighted(job, aims, model, beams, segments, part_of(progress, 0.7, 1), rounds=4)[0]
    merged = [without_opposed_wedges(beam, own) for beam, own in zip(beams, segments, strict=True)]
    return PhotonDelivery.of(beams, merged, spec.fractions), gap


def angle_program(job: Job, beams: Sequence[PhotonBeam], wedges: Sequence[Wedge]) -> AngleProgram:
    """An organ's level is the lowest dose that a goal bounds it by."""
    probes, rng, prescription = Probes(job, beams), job.rng("points", 2), job.prescription
    highest_gy, levels_gy = max(target.prescription_gy for target in prescription.targets), dict[str, float]()
    for goal in (*prescription.goals, *prescription.limits):
        if goal.at_most and job.case.structure(goal.structure) not in job.targets:
            levels_gy[goal.structure] = min(goal.as_dose_bound().bound, levels_gy.get(goal.structure, np.inf))

    def sampled(name: str, level_gy: float, count: int) -> Floats:
        """Rows of L, P, S, the share of the volume, and the level."""
        structure = job.case.structure(name)
        voxels = probes.region(structure, False, is_treated=structure in job.targets).voxels
        voxels = voxels.thinned(lambda points: np.where(voxels.is_whole, 1, 8), count, rng)
        shares = voxels.volumes_cc / voxels.volumes_cc.sum()
        return np.column_stack([voxels.centres_mm, shares, np.full(len(shares), level_gy / highest_gy)])

    kept, tissue_cc = thinned(probes.tissue_cc, 1 / probes.tissue_cc, TISSUE_POINTS, rng)
    body_cc = job.outline.occupancy.values.sum() * job.outline.occupancy.grid.voxel_cc
    tables = [
        np.vstack(
            [sampled(target.name, target.prescription_gy, TARGET_VOXELS) for target in prescription.targets]
        ),
        np.vstack([np.zeros((0, 5)), *(sampled(name, gy, ORGAN_VOXELS) for name, gy in levels_gy.items())]),
        np.column_stack([probes.all[0].points_mm[kept], tissue_cc / body_cc, 0 * tissue_cc]),
    ]
    probe = Probe(np.vstack(tables)[:, :3])

    def of_beam(one: slice) -> list[Floats]:
        beam = beams[one.start]
        model = Influence([beam], [probe])
        return [model.doses(whole_field(beam, wedge).fluence(beam)[beam.is_on[0]])[0][0] for wedge in wedges]

    doses = MU_PER_GY * np.array(map_blocks(of_beam, len(beams), 1), float).transpose(2, 0, 1)
    parts = np.split(doses, np.cumsum([len(table) for table in tables])[:-1])
    target, organs, normal = (Part(own, *table[:, 3:].T) for own, table in zip(parts, tables, strict=True))
    target, spill = (
        replace(target, shares=target.shares / len(job.targets)),
        replace(normal, levels=1 + normal.levels),
    )
    return AngleProgram(target, organs, normal, spill, job.spec.conformal)
