"""Where the dose in and around a target may be off by over 10 % for low densities."""

from dataclasses import replace

import numpy as np

from ..._anatomy.grid import Volume
from ..._anatomy.structure import Structure
from ..._arrays import Bools
from ..._evaluate.job import Job
from ..gantry.fields import Fields
from .delivery import PhotonDelivery
from .lung import is_light

AROUND_MM, POINTS, SHARE = 5.0, 4000, 0.05
# Against Monte Carlo, the error is a fifth of what the electrons take in lung, and a third in light lung.
DENSITIES, MOST_LOSSES = (0.1, 0.25), (0.25, 0.4)


def lung_doubts(job: Job, delivery: PhotonDelivery) -> list[str]:
    if not (light := is_light(delivery.beams[0].geometry.density)).any():
        return []
    return [
        f"In and around {target.name}, so many electrons escape into lung or air that the dose may be "
        "off by more than 10 %; check the plan by Monte Carlo."
        for target in job.targets
        if _doubtful_share(job, delivery, target, light) > SHARE
    ]


def _doubtful_share(job: Job, delivery: PhotonDelivery, target: Structure, light: Bools) -> float:
    density, (low, high) = delivery.beams[0].geometry.density, target.bounds_mm
    points = job.rng("points", 3).uniform(low - AROUND_MM, high + AROUND_MM, (POINTS, 3))
    points = points[target.distance_mm(points, AROUND_MM + 1) <= AROUND_MM]
    points = points[job.in_tissue(points)] if job.in_tissue else points
    if not len(points):
        return 0
    if not delivery.beams[0].machine.electron_shares:  # then all of the loss is left out
        return float(Volume(light.astype(np.float32), density.grid).at(points).mean())
    unscaled = Fields([replace(beam, knows_lung=False) for beam in delivery.beams], delivery.weights)
    losses = 1 - delivery.dose_at(points) / unscaled.dose_at(points).clip(1e-9)
    return float(np.mean(losses > np.interp(density.at(points), DENSITIES, MOST_LOSSES)))
