"""Conformal beams: Lim's program chooses angles and wedges, which are then weighted under the goals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._anatomy.point_samples import importance_sample
from ..._arrays import Floats
from ..._compute import map_each
from ..._evaluate.job import Job, Progress
from ..._optimize.terms import Term
from ..._spec.goals import LIMIT_RANK, MAXIMUM, Goal
from ..._spec.plan_spec import DefaultGoals, PlanSpec, Style
from ..delivery import Delivery
from ..gantry.influence import BeamLookUps, SamplePoints
from ..gantry.regions import Regions
from ..photon.beam import PhotonBeam
from ..photon.delivery import PhotonDelivery
from ..photon.modality import PhotonModality, SegmentOptimiser, photon_beams
from ..photon.segments import WEDGES, Segment, Wedge, whole_field, without_opposed_wedges
from .angles import AngleProgram, Part, choose_angles

USUAL_GANTRY_DEG, USUAL_ANGLES = range(0, 360, 10), 4
STEREOTACTIC_GANTRY_DEG = range(0, 360, 40)  # none opposes another
TARGET_VOXELS, ORGAN_VOXELS, TISSUE_POINTS = 1500, 400, 3000
MU_PER_GY = 100


class Conformal(PhotonModality):
    name = "conformal"
    settings = ("beams", "conformal")
    weighs_normal_tissue = True

    def default_goals(self, spec: PlanSpec, style: Style) -> DefaultGoals:
        """A few whole fields cannot be as even as modulated ones: Lim's ceiling bounds the hot spots."""
        usual = super().default_goals(spec, style)
        if not usual.hot_spot_percent:
            return usual
        return replace(usual, evenness_percent=0, hot_spot_percent=max(100 * spec.conformal.ceiling, 101))

    def limits(self, spec: PlanSpec, doses_gy: dict[str, float]) -> list[Goal]:
        """Lim's program keeps its ceiling only at the voxels that it sees."""
        bound_gy = spec.conformal.ceiling * max(doses_gy.values())
        return [
            Goal(
                f"{name}: Dmax <= {bound_gy:.2f} Gy (the ceiling)",
                name,
                MAXIMUM,
                True,
                bound_gy,
                rank=LIMIT_RANK,
            )
            for name in doses_gy
            if not spec.automatic
        ]

    def has_term_for(self, job: Job, goal: Goal) -> bool:
        return _keeps_lims_weights(job.spec)

    def optimiser(self, job: Job, start: Delivery | None, progress: Progress) -> "FieldOptimiser":
        spec = job.spec
        progress("Tracing the beams", 0)
        if spec.automatic and job.prescription.style == "stereotactic" and not spec.conformal.angles:
            return _stereotactic_fields(job)
        beams = photon_beams(job, USUAL_GANTRY_DEG)
        wedges = WEDGES if spec.conformal.wedges else WEDGES[:1]
        program = angle_program(job, beams, wedges)
        progress("Choosing angles", 0.3)
        most = spec.conformal.angles or len(spec.beams.gantry_deg) or USUAL_ANGLES
        (choice, is_cut_short), gap = choose_angles(program, most), None
        if spec.conformal.norm == "l2":
            job.warnings.append("The angles are chosen under the l1 norm and not l2, so no gap is claimed.")
        elif choice.bound:
            gap = float(np.clip(1 - choice.bound / max(program.value(choice.weights), 1e-12), 0, 1))
        if _keeps_lims_weights(spec):
            job.warnings.append(
                "The weights are those of Lim's program, which knows no errors, and of the goals only "
                "each organ's lowest upper bound."
            )
        if is_cut_short:
            job.warnings.append("The time limit ended the choice of angles; better ones may exist.")
        mu = choice.weights[choice.angles] * MU_PER_GY * max(job.prescription.doses_gy.values())
        beams = [beams[angle] for angle in choice.angles]
        fields = [
            [whole_field(beam, wedge, one) for wedge, one in zip(wedges, own, strict=True)]
            for beam, own in zip(beams, mu, strict=True)
        ]
        return FieldOptimiser(job, beams, fields, gap)


def _stereotactic_fields(job: Job) -> "FieldOptimiser":
    """Lim's program seeks an even dose. A steep edge needs many beams, and no room for their penumbra."""
    beams = photon_beams(job, STEREOTACTIC_GANTRY_DEG, penumbra_mm=0)
    mu = MU_PER_GY * max(job.prescription.doses_gy.values()) / len(beams)
    return FieldOptimiser(job, beams, [[whole_field(beam, mu=mu)] for beam in beams], gap=None)


def _keeps_lims_weights(spec: PlanSpec) -> bool:
    return not (spec.automatic or spec.objectives)


class FieldOptimiser(SegmentOptimiser):
    def __init__(
        self, job: Job, beams: Sequence[PhotonBeam], fields: Sequence[Sequence[Segment]], gap: float | None
    ) -> None:
        super().__init__(job, beams)
        self.use_segments(fields, 0)
        self._gap = gap
        self.search_rounds = 0 if _keeps_lims_weights(job.spec) else self.search_rounds

    @property
    def gap(self) -> float | None:
        """That of the choice of angles."""
        return self._gap

    def solve(self, terms: Sequence[Term]) -> None:
        if not _keeps_lims_weights(self.job.spec):
            super().solve(terms)

    def sequence(self) -> bool:
        if not _keeps_lims_weights(self.job.spec):
            self.use_segments(self._merged(), self.smallest_mu)
        return True

    def _merged(self) -> list[list[Segment]]:
        return list(map(without_opposed_wedges, self.apertures, self.segments()))

    def delivery(self) -> PhotonDelivery:
        return PhotonDelivery.of(self.beams, self._merged(), self.job.spec.fractions)


def angle_program(job: Job, beams: Sequence[PhotonBeam], wedges: Sequence[Wedge]) -> AngleProgram:
    """An organ's level is the lowest dose that a goal bounds it by."""
    regions, rng, prescription = Regions(job, beams), job.rng("points", 2), job.prescription
    highest_gy, levels_gy = max(prescription.doses_gy.values()), dict[str, float]()
    for goal in prescription.dose_goals:
        if goal.at_most and goal.structure not in prescription.covered_gy:
            levels_gy[goal.structure] = min(goal.as_dose_bound().bound, levels_gy.get(goal.structure, np.inf))

    def sampled(name: str, level_gy: float, count: int) -> Floats:
        """Rows of L, P, S, the share of the volume, and the level."""
        structure = prescription.by_name[name]
        voxels = regions.voxels(structure, False, is_treated=structure in job.targets)
        voxels = voxels.importance_sample(lambda points: np.where(voxels.is_whole, 1, 8), count, rng)
        shares = voxels.volumes_cc / voxels.volumes_cc.sum()
        return np.column_stack([voxels.centres_mm, shares, np.full(len(shares), level_gy / highest_gy)])

    kept, tissue_cc = importance_sample(
        regions.tissue.volumes_cc, 1 / regions.tissue.volumes_cc, TISSUE_POINTS, rng
    )
    body_cc = job.outline.occupancy.values.sum() * job.outline.occupancy.grid.voxel_cc
    tables = [
        np.vstack([sampled(name, gy, TARGET_VOXELS) for name, gy in prescription.doses_gy.items()]),
        np.vstack([np.zeros((0, 5)), *(sampled(name, gy, ORGAN_VOXELS) for name, gy in levels_gy.items())]),
        np.column_stack([regions.tissue.points_mm[kept], tissue_cc / body_cc, 0 * tissue_cc]),
    ]
    points = SamplePoints(np.vstack(tables)[:, :3])

    def of_beam(beam: PhotonBeam) -> list[Floats]:
        model = BeamLookUps([beam]).influence([points])
        return [model.doses(whole_field(beam, wedge).fluence(beam)[beam.is_on[0]])[0][0] for wedge in wedges]

    doses = MU_PER_GY * np.array(map_each(of_beam, beams), float).transpose(2, 0, 1)
    parts = np.split(doses, np.cumsum([len(table) for table in tables])[:-1])
    target, organs, normal = (Part(own, *table[:, 3:].T) for own, table in zip(parts, tables, strict=True))
    target, hot_tissue = (
        replace(target, shares=target.shares / len(job.targets)),
        replace(normal, levels=1 + normal.levels),
    )
    return AngleProgram(target, organs, normal, hot_tissue, job.spec.conformal, job.spec.priorities)
