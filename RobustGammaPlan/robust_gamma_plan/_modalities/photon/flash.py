"""Flash: where a beam grazes a target at the skin, its field goes on into the air.

The planned dose hardly shows it. It keeps the target in the field when the patient is out of place.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..._arrays import Floats
from ..._evaluate.job import Job
from .beam import PhotonBeam, in_runs

LEAST_MM = 5.0


def flash_mm(job: Job) -> float:
    """How far beyond the skin: as far as errors carry a target there. Zero if no target is at the skin."""
    scenarios = job.scenarios("calibrate")
    shallow = [target for target in job.targets if job.prescription.depth_mm(target.name)]
    reaches_mm = [float(scenarios.reach_mm(*target.bounds_mm).max()) for target in shallow]
    return max(*reaches_mm, LEAST_MM) if shallow else 0


def with_flash(beam: PhotonBeam, target_mm: Floats, depth_mm: float, beyond_mm: float) -> PhotonBeam:
    """The beamlets between a target's edge and `beyond_mm` outside the skin take the fluence at that edge.

    The target begins `depth_mm` below the skin.
    """
    geometry, step_mm = beam.geometry, beam.beamlet_mm
    centres = np.stack(np.meshgrid(geometry.x_mm, geometry.y_mm, indexing="ij"), axis=-1)
    seen = KDTree(geometry.view.project(target_mm)[:, :2])
    hits_target = seen.query(centres, distance_upper_bound=step_mm)[0] < step_mm / 2
    hits_patient = ~np.isnan(geometry.entry_heights_mm())
    if hits_patient.all() or not hits_target.any():
        return beam
    to_air_mm = ndimage.distance_transform_edt(hits_patient, step_mm)
    to_target_mm, nearest = ndimage.distance_transform_edt(~hits_target, step_mm, return_indices=True)
    edge_mm = to_air_mm[tuple(nearest)]  # how far under the skin the nearest edge of the target is seen
    is_outward = (to_air_mm < edge_mm) & (edge_mm <= depth_mm + 1.5 * step_mm)
    is_flash = is_outward & (to_target_mm <= edge_mm + beyond_mm)
    own = np.arange(is_flash.size).reshape(is_flash.shape)
    follows = np.where(is_flash, own[tuple(nearest)], own).ravel()
    return replace(beam, is_on=in_runs(beam.is_on[0] | is_flash)[None], follows=follows)
