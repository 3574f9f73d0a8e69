"""Protons: from a job to spot weights, on scenarios or on closed-form moments."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._anatomy.case import Case
from ..._anatomy.image_kind import has_ct
from ..._anatomy.materials import DensityScale
from ..._compute import map_each
from ..._errors import InputError
from ..._evaluate.dose_field import DoseField
from ..._evaluate.evaluation import Evaluation
from ..._evaluate.job import Job, Progress
from ..._evaluate.maps import DoseMaps
from ..._optimize.first_order import DoseModel
from ..._optimize.terms import Region
from ..._optimize.weights import Joined, MomentRiskModel
from ..._spec.plan_spec import PlanSpec
from ..delivery import Delivery
from ..gantry.geometry import View
from ..gantry.in_the_way import Limits, obstacles_crossed
from ..gantry.influence import by_beam
from ..gantry.layout import density_for_beams, setup_reach_mm, target_points, views
from ..gantry.modality import GantryModality
from ..gantry.optimiser import GantryOptimiser
from ..gantry.smallest import raised, with_room
from ..modality import Caveats, Extras
from .beam import ProtonBeam, place_spots
from .closed_form import normal_errors, with_moments
from .delivery import ProtonDelivery
from .edges import edge_warnings
from .machine import ProtonMachine, read_machine
from .mode_influence import ModeInfluence, course_modes
from .modes import Modes

USUAL_GANTRY_DEG = (90, 270)
MODE_TOLERANCE = 0.02
MOST_LEFT_OUT_MM = 3  # of water; about the margin that spots keep beyond a target


class Protons(GantryModality[ProtonDelivery]):
    name = "protons"
    is_mixable = True
    settings = ("beams", "protons")
    range_sd_percent = 2.0
    has_closed_form, has_static_dose = True, False

    def optimiser(self, job: Job, start: Delivery | None, progress: Progress) -> "SpotOptimiser":
        beams = proton_beams(job)
        progress("Placing spots", 0)
        return MomentOptimiser(job, beams) if job.spec.robustness == "analytic" else SpotOptimiser(job, beams)

    def mixed(self, job: Job, parts: Sequence[ProtonDelivery]) -> ProtonDelivery:
        weights = [np.sum(own, axis=0) for own in zip(*(part.weights for part in parts), strict=True)]
        return replace(parts[0], weights=weights).deliverable()

    def load(self, data: dict[str, Any]) -> ProtonDelivery:
        return ProtonDelivery.from_plain(data)

    def density_scale(self, case: Case, spec: PlanSpec) -> DensityScale:
        if spec.beams.in_water or case.image is None:
            return DensityScale("stopping power")
        if not has_ct(case):
            raise InputError(
                "Protons need a CT in Hounsfield units, not an MR; give one, or ask for water (--water)."
            )
        return DensityScale(
            "stopping power", spec.beams.hu_table or read_machine(spec.beams.machine_file).hu_table
        )

    def caveats(self, job: Job, delivery: ProtonDelivery) -> Caveats:
        return obstacles_crossed(job, delivery, _limits(delivery.beams[0].machine))

    def unused(self, spec: PlanSpec) -> Iterator[tuple[str, str]]:
        yield from super().unused(spec)
        if spec.robustness != "analytic":
            yield "protons.correlation", f"the robustness is {spec.robustness}"
            yield "protons.correlation_matrix", f"the robustness is {spec.robustness}"
        elif spec.protons.correlation_matrix:
            yield "protons.correlation", "there is a correlation_matrix"

    def extras(
        self, job: Job, delivery: ProtonDelivery, field: DoseField, evaluation: Evaluation, maps: DoseMaps
    ) -> Extras:
        return with_moments(job, delivery, maps) if job.spec.robustness == "analytic" else Extras(maps)


def _limits(machine: ProtonMachine) -> Limits:
    return Limits(MOST_LEFT_OUT_MM, machine.largest_field_mm)


def proton_beams(job: Job) -> list[ProtonBeam]:
    spec, machine = job.spec, read_machine(job.spec.beams.machine_file)
    density, points = density_for_beams(job), target_points(job)
    range_share = 0 if spec.robustness == "none" else job.errors.range_reach
    spacings, margins = (
        (spec.beams.spacing_mm, spec.protons.layer_spacing_mm),
        (setup_reach_mm(job), range_share),
    )
    divergence_per_mm = 1 / machine.source_distance_mm if machine.source_distance_mm else 0

    def beam_from(view: View) -> ProtonBeam:
        return place_spots(machine, view, density, points, spacings, margins, spec.protons.air_gap_mm)

    beams = map_each(beam_from, views(job, USUAL_GANTRY_DEG, divergence_per_mm, _limits(machine)))
    if not machine.has_halo:
        job.warnings.append(
            "The machine file has no nuclear halo, so the dose of a small target is overstated by a few "
            "percent, and behind the range shifter by more. Make a new file with fit-machine."
        )
    job.warnings.extend(edge_warnings(beams, points))
    return beams


class SpotOptimiser(GantryOptimiser[ProtonDelivery]):
    beams: Sequence[ProtonBeam]

    def sequence(self) -> bool:
        if smallest := self.job.spec.fractions * self.beams[0].machine.smallest_spot_gigaprotons:
            weights = raised(self.weights.columns, smallest)
            if not weights.any():
                raise InputError("Each fraction is less than the machine's smallest spot; give fewer.")
            self.weights.use_columns(weights > 0, weights)
            self.weights.least = with_room(smallest)
        return True

    def delivery(self) -> ProtonDelivery:
        weights = by_beam(self.beams, self.weights.columns)
        return ProtonDelivery(self.beams, weights, self.job.spec.fractions).scaled(1)


class MomentOptimiser(SpotOptimiser):
    def __init__(self, job: Job, beams: Sequence[ProtonBeam]) -> None:
        # Errors of single rays or spots are not of low rank; the nearest model that is stands in.
        settings, lines = job.spec.protons, job.spec.protons.line_correlations
        correlation = "patient" if settings.correlation == "patient" and lines is None else "beam"
        if lines is not None and len(lines) < (needed := max(max(beam.is_on.shape[1:]) for beam in beams)):
            raise InputError(
                f"A beam has {needed} lines of spots; give a correlation_matrix of that size or more."
            )
        self._modes = Modes(beams, normal_errors(job), correlation, MODE_TOLERANCE)
        self._last: tuple[list[Region], ModeInfluence] | None = None
        super().__init__(
            job, beams, MomentRiskModel(job, len(course_modes(self._modes, job.spec.fractions)) - 1)
        )

    def model(self, regions: Sequence[Region]) -> DoseModel:
        """Moving regions get the modes, and those as planned the planned dose."""
        moving, resting = ([region for region in regions if region.moves == moves] for moves in (True, False))
        parts: list[tuple[list[Region], DoseModel]] = [(resting, super().model(resting))] if resting else []
        if moving:
            if not self._last or self._last[0] != moving:
                samples = [self.sample_points(region) for region in moving]
                self._last = moving, ModeInfluence(self._modes, samples, self.job.spec.fractions)
            parts.append(self._last)
        return Joined(regions, parts)
