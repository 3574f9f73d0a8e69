"""Protons: from a job to spot weights, on scenarios or on closed-form moments."""

import numpy as np

from ..._modalities.gantry.influence import Influence, by_beam
from ..._modalities.proton.beam import ProtonBeam, place_spots
from ..._modalities.proton.delivery import ProtonDelivery
from ..._modalities.proton.machine import read_machine
from ..._modalities.proton.mode_influence import ModeInfluence
from ..._modalities.proton.modes import Modes
from ..._optimize.first_order import DoseModel
from ..._spec.plan_spec import errors_of
from ..job import Job, Progress, part_of
from .aims import Aims
from .closed_form import normal_errors
from .layout import patient_density, setup_reach_mm, target_points, views
from .ledger import Ledger, MomentLedger
from .weights import covering, gap_of, optimise

USUAL_GANTRY_DEG = (90, 270)
MODE_TOLERANCE = 0.02


def proton_beams(job: Job) -> list[ProtonBeam]:
    spec, machine = job.spec, read_machine(job.spec.beams.machine_file)
    density, points = patient_density(job, machine.hu_table), target_points(job)
    range_share = 2 * (errors_of(spec).range_sd_percent or 0) / 100 * (spec.robustness != "none")
    spacings, margins = (
        (spec.beams.spacing_mm, spec.protons.layer_spacing_mm),
        (setup_reach_mm(job), range_share),
    )
    return [
        place_spots(machine, view, density, points, spacings, margins)
        for view in views(job, USUAL_GANTRY_DEG, 0)
    ]


def plan_protons(job: Job, progress: Progress) -> tuple[ProtonDelivery, float | None]:
    spec, beams = job.spec, proton_beams(job)
    progress("Placing spots", 0)
    aims = Aims(job, beams)
    model: DoseModel
    ledger: Ledger
    if spec.robustness == "analytic":
        # Errors of single rays or spots are not of low rank; the nearest model that is stands in.
        correlation = "patient" if spec.protons.correlation == "patient" else "beam"
        modes = ModeInfluence(
            Modes(beams, normal_errors(job), correlation, MODE_TOLERANCE), aims.probes.all, spec.fractions
        )
        model, ledger = modes, MomentLedger(job, modes.rows - 1)
    else:
        model, ledger = Influence(beams, aims.probes.all), Ledger(job)
    weights = covering(aims, ledger, model, np.ones(sum(beam.is_on.sum() for beam in beams)))
    found = optimise(aims, ledger, model, weights, part_of(progress, 0.05, 1))
    return ProtonDelivery(beams, by_beam(beams, found.weights), spec.fractions).scaled(1), gap_of(job, found)
