"""What the beams pass through, where they come from, and how far around the targets they must reach."""

from collections.abc import Sequence

import numpy as np

from ..._anatomy.grid import Volume
from ..._arrays import Floats
from ..._compute import map_each
from ..._errors import InputError
from ..._evaluate.job import Job
from ..._spec.beams import BeamSettings, isocentre_mm
from .geometry import DENSITY_STEP, View, stored_density
from .in_the_way import Limits, clear_views

LARGEST_TARGET_CC = 3000


def density_for_beams(job: Job) -> Volume:
    """Air inside the patient is kept above zero, which stands for no matter and so no dose."""
    density, occupancy = job.matter.density, job.outline.occupancy
    first = np.rint(density.grid.to_indices(occupancy.grid.origin_mm)).astype(int)
    box, values = tuple(map(slice, first, first + occupancy.grid.shape)), density.values.copy()
    values[box] = np.maximum(values[box], DENSITY_STEP * (occupancy.values > 0))
    return stored_density(Volume(values, density.grid))


def target_points(job: Job) -> Floats:
    """Enough of the targets' points to outline them from any side."""
    for target in job.targets:
        if target.volume_cc > LARGEST_TARGET_CC:
            raise InputError(
                f"The target {target.name!r} is {target.volume_cc:.0f} cc; check that it is the right one."
            )
    points = map_each(lambda target: job.extent(target).samples_mm(), job.targets)
    return np.concatenate([job.rng("points").permutation(own)[:40_000] for own in points])


def views(
    job: Job, usual_gantry_deg: Sequence[float], divergence_per_mm: float, limits: Limits
) -> list[View]:
    settings, boxes = job.spec.beams, [target.bounds_mm for target in job.targets]
    middle_mm, focus_mm = isocentre_mm(BeamSettings(), boxes), isocentre_mm(settings, boxes)
    if np.linalg.norm(focus_mm - middle_mm) > 150:
        raise InputError("The isocentre is over 150 mm from the targets; give it in LPS millimetres.")

    def view_from(gantry_deg: float, couch_deg: float = 0.0) -> View:
        return View(gantry_deg, couch_deg, job.case.patient_position, focus_mm, divergence_per_mm)

    if settings.gantry_deg:
        return [view_from(*pair) for pair in settings.angles_deg]
    return clear_views(job, usual_gantry_deg, view_from, limits)


def setup_reach_mm(job: Job) -> float:
    """How far beyond the targets the prescription has to reach for setup errors, or for the margin."""
    return max(job.margin_mm(target) for target in job.targets)
