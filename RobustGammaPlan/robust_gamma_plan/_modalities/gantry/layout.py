"""What the beams pass through, where they come from, and how far around the targets they must reach."""

from collections.abc import Sequence

import numpy as np

from ..._anatomy.grid import Volume
from ..._anatomy.image_kind import has_ct
from ..._anatomy.outline import density_in, left_out_mm
from ..._arrays import Floats
from ..._compute import map_each
from ..._errors import InputError
from ..._evaluate.job import Job
from ..._spec.beams import BeamSettings, isocentre_mm
from .geometry import DENSITY_STEP, View, stored_density

LARGEST_TARGET_CC = 3000
MOST_LEFT_OUT_MM = 5  # of water; a mask or a thin couch top is less


def patient_density(job: Job, hu_table: Sequence[tuple[float, float]], needs_ct: bool = False) -> Volume:
    settings, image, occupancy = job.spec.beams, job.case.image, job.outline.occupancy
    density = occupancy
    if settings.in_water:
        pass
    elif image is not None and has_ct(job.case):
        density = density_in(image, occupancy, settings.hu_table or hu_table)
    elif image is not None and needs_ct:
        raise InputError(
            "Protons need a CT in Hounsfield units, not an MR; give one, or ask for water (--water)."
        )
    else:
        job.warnings.append("There is no CT, so the patient is taken to be water.")
    return stored_density(
        Volume(np.maximum(density.values, DENSITY_STEP * (occupancy.values > 0)), occupancy.grid)
    )


def target_points(job: Job) -> Floats:
    """Enough of the targets' points to outline them from any side."""
    for target in job.targets:
        if target.volume_cc > LARGEST_TARGET_CC:
            raise InputError(
                f"The target {target.name!r} is {target.volume_cc:.0f} cc; check that it is the right one."
            )
    points = map_each(lambda target: job.extent(target).samples_mm(), job.targets)
    return np.concatenate([job.rng("points").permutation(own)[:40_000] for own in points])


def views(job: Job, usual_gantry_deg: Sequence[float], divergence_per_mm: float) -> list[View]:
    settings, boxes = job.spec.beams, [target.bounds_mm for target in job.targets]
    middle_mm, focus_mm = isocentre_mm(BeamSettings(), boxes), isocentre_mm(settings, boxes)
    if np.linalg.norm(focus_mm - middle_mm) > 150:
        raise InputError("The isocentre is over 150 mm from the targets; give it in LPS millimetres.")
    angles = settings.angles_deg or [(float(gantry), 0.0) for gantry in usual_gantry_deg]
    found = [View(*pair, job.case.patient_position, focus_mm, divergence_per_mm) for pair in angles]
    is_cut = job.outline.cut_off(middle_mm, np.array([view.axes[2] for view in found]))
    if cut := ", ".join(
        f"{view.gantry_deg:g}°" for view, flag in zip(found, is_cut, strict=True) if flag and view.couch_deg
    ):
        job.warnings.append(
            f"The beams from {cut} enter where the patient is cut off, so their depths are too small."
        )
    _warn_of_left_out_matter(job, middle_mm, found)
    return found


def _warn_of_left_out_matter(job: Job, middle_mm: Floats, found: Sequence[View]) -> None:
    if job.case.image is None or not has_ct(job.case):
        return
    missed_mm = left_out_mm(job.case.image, job.outline, middle_mm, np.array([v.axes[2] for v in found]))
    angles = [f"{v.gantry_deg:g}°" for v, mm in zip(found, missed_mm, strict=True) if mm > MOST_LEFT_OUT_MM]
    if angles:
        job.warnings.append(
            f"The beams from {', '.join(angles)} cross up to {missed_mm.max():.0f} mm of water-equivalent "
            "matter that the outline leaves out, such as a couch, so their depths are too small. To count "
            "it, include it in a body structure."
        )


def setup_reach_mm(job: Job) -> float:
    """How far beyond the targets the prescription has to reach for setup errors, or for the margin."""
    return max(job.margin_mm(target) for target in job.targets)
