"""What IMRT and conformal beams share: their fields, and the weighting of segments."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._compute import map_each
from ..._evaluate.job import Job
from ..._optimize.plan_costs import Emphasis, PlanCost
from ..._optimize.terms import Term
from ..._spec.goals import Goal
from ..gantry.defaults import BUILD_UP_MM
from ..gantry.geometry import View
from ..gantry.in_the_way import Limits, obstacles_crossed
from ..gantry.influence import by_beam
from ..gantry.layout import density_for_beams, setup_reach_mm, target_points, views
from ..gantry.modality import GantryModality
from ..gantry.optimiser import GantryOptimiser
from ..gantry.smallest import raised, with_room
from ..modality import Caveats
from .beam import WIDEST_FIELD_MM, PhotonBeam, open_beam
from .delivery import PhotonDelivery
from .doubts import lung_doubts
from .flash import flash_mm, with_flash
from .machine import read_machine
from .segments import Segment, sweep_mu, with_weights

PENUMBRA_MM = 7.0
MU_WEIGHT = 0.003  # of all the MU, for each unit of a multiplier on them
# 10 mm of water takes 4 % of a beam.
LIMITS = Limits(left_out_mm=10, field_mm=(WIDEST_FIELD_MM, WIDEST_FIELD_MM))


class PhotonModality(GantryModality[PhotonDelivery]):
    has_static_dose = True
    skin_mm = BUILD_UP_MM
    delivery_figure = "MU"

    def load(self, data: dict[str, Any]) -> PhotonDelivery:
        return PhotonDelivery.from_plain(data)

    def caveats(self, job: Job, delivery: PhotonDelivery) -> Caveats:
        found = obstacles_crossed(job, delivery, LIMITS)
        return Caveats(found.doubts + lung_doubts(job, delivery), found.warnings)


def photon_beams(
    job: Job, usual_gantry_deg: Sequence[float], penumbra_mm: float = PENUMBRA_MM
) -> list[PhotonBeam]:
    settings, machine = job.spec.beams, read_machine(job.spec.beams.machine_file)
    density, points = density_for_beams(job), target_points(job)
    if not machine.electron_shares:
        job.warnings.append(
            "The machine file has no electron transport, so the dose in lung is overstated, and in a file of "
            "version 1 the dose beside a field is understated. Make a new file with fit-machine."
        )
    margin_mm = penumbra_mm + setup_reach_mm(job)
    beyond_mm, depth_mm = flash_mm(job), max(job.prescription.skin_mm.values(), default=0)

    def beam_from(view: View) -> PhotonBeam:
        beam = open_beam(machine, view, density, points, settings.spacing_mm, margin_mm, depth_mm + beyond_mm)
        return with_flash(beam, points, depth_mm, beyond_mm) if beyond_mm else beam

    return map_each(beam_from, views(job, usual_gantry_deg, 1 / machine.source_distance_mm, LIMITS))


class SegmentOptimiser(GantryOptimiser[PhotonDelivery]):
    beams: Sequence[PhotonBeam]

    def __init__(self, job: Job, apertures: Sequence[PhotonBeam]) -> None:
        """The leaves open only within the apertures, but leak into all beamlets between the jaws."""
        self.apertures, self._segments = apertures, list[list[Segment]]()
        self.mu_emphasis = Emphasis()
        self.smallest_mu = job.spec.fractions * apertures[0].machine.smallest_segment_mu
        beams = [replace(beam, is_on=np.ones_like(beam.is_on)) for beam in apertures]
        super().__init__(job, beams, free=np.concatenate([beam.is_on.ravel() for beam in apertures]))
        self.use_segments([], 0)

    def monitor_units(self) -> float:
        """Of the course. A beam that has no segments yet needs about those of a sweep of the leaves."""
        segments = self.segments()
        return sum(one.mu for own in segments for one in own) + sum(
            map(sweep_mu, self.fluences()[len(segments) :])
        )

    def cost_behind(self, goal: Goal) -> PlanCost:
        if goal.metric.is_of_isodoses:
            return super().cost_behind(goal)
        fractions = self.job.spec.fractions
        return PlanCost(
            lambda: self.monitor_units() / fractions, lambda: MU_WEIGHT, [self.mu_emphasis], 0.12, 0.04
        )

    def solve(self, terms: Sequence[Term]) -> None:
        is_segment = np.arange(len(self.weights.values)) < sum(map(len, self._segments))
        self.weights.shape_costs = is_segment * MU_WEIGHT * self.mu_emphasis.added / self.monitor_units()
        super().solve(terms)

    def use_segments(self, segments: Sequence[Sequence[Segment]], smallest_mu: float) -> None:
        """From now on the variables of the first so many beams are the monitor units of their segments."""
        self._segments = [with_weights(own, partial(raised, smallest=smallest_mu)) for own in segments]
        shapes, values = [], [np.array([one.mu for own in self._segments for one in own])]
        for index, (beam, fluence) in enumerate(zip(self.apertures, self.fluences(), strict=True)):
            if index < len(segments):
                own = [one.fluence(beam) for one in self._segments[index]]
                shapes.append(sparse.csr_array(np.reshape(own, (len(own), fluence.size)).T))
            else:
                shapes.append(beam.free_shapes)
                values.append(fluence.ravel() @ beam.free_shapes / beam.free_shapes.sum(axis=0))
        self.weights.use_shapes(sparse.csr_array(sparse.block_diag(shapes, "csr")), np.concatenate(values))
        self.weights.least = with_room(smallest_mu) * (np.arange(len(self.weights.values)) < len(values[0]))

    def fluences(self) -> list[Floats]:
        return [fluence[0] for fluence in by_beam(self.beams, self.weights.columns)]

    def segments(self) -> list[list[Segment]]:
        mu = iter(self.weights.shape_weights.tolist())
        return [[replace(one, mu=next(mu)) for one in own] for own in self._segments]

    def delivery(self) -> PhotonDelivery:
        return PhotonDelivery.of(self.beams, self.segments(), self.job.spec.fractions)
