"""Whether the patient fits the unit, and what lies in its beams' way that the depths do not tell."""

import numpy as np

from ..._evaluate.job import Job
from ..modality import Caveats
from .delivery import GammaKnifeDelivery

WIDEST_HEAD_MM = 260
FURTHEST_BELOW_VERTEX_MM = 300  # a tall adult's neck ends there
TOLERATED_CUT, TOLERATED_METAL = 0.2, 0.05  # of the beams; either may then cost some 3 % of the dose
LEAST_METAL_MM = 1


def caveats(job: Job, delivery: GammaKnifeDelivery) -> Caveats:
    found = Caveats(_beyond_the_head(job), [])
    cut, metal = _shares(job, delivery)
    if cut:
        (found.doubts if cut > TOLERATED_CUT else found.warnings).append(
            f"{max(cut, 0.001):.1%} of the beams enter where the patient is cut off in the "
            f"{job.outline.source}. Their depths are too small, so their dose is overestimated."
        )
    if metal:
        (found.doubts if metal > TOLERATED_METAL else found.warnings).append(
            f"{max(metal, 0.001):.1%} of the beams cross metal, whose density the CT does not tell; contour "
            "it and give its density."
        )
    return found


def _shares(job: Job, delivery: GammaKnifeDelivery) -> tuple[float, float]:
    """Of the beams' time: that through a cut edge, and that through metal."""
    engine, obstacles, found = delivery.engine, job.obstacles, np.zeros(2)
    minutes = delivery.shots.sector_minutes((len(delivery.isocentres), *engine.settings_shape))
    for isocentre, times in zip(delivery.isocentres, minutes, strict=True):
        if not times.any():
            continue
        directions = engine.directions_at(isocentre.gamma_angle_deg)[times > 0]
        rays = isocentre.position_mm, directions.reshape(-1, 3)
        if job.matter.scale.hu_table is None:  # in water, the CT's metal has no part
            is_hit = np.array([obstacles.cut_off(*rays), np.zeros(len(rays[1]), bool)])
        else:
            crossed = obstacles.on_rays(*rays)
            is_hit = np.array([crossed.is_cut, crossed.metal_mm >= LEAST_METAL_MM])
        found += is_hit.reshape(2, len(directions), -1).mean(axis=2) @ times[times > 0]
    cut, metal = found / minutes.sum()
    return float(cut), float(metal)


def _beyond_the_head(job: Job) -> list[str]:
    """A trunk is known by its width in a target's slice, or if it is slim by all that lies above it."""
    occupancy, widths_mm = job.outline.occupancy, {}
    for target in job.targets:
        (low, high), level_mm = occupancy.grid.bounds_mm, target.centre_mm[2]
        lines = [np.arange(low[axis], high[axis] + 1, 4) for axis in (0, 1)]
        points = np.stack(np.meshgrid(*lines, [level_mm]), axis=-1).reshape(-1, 3)
        inside = points[job.outline.contains(points)]
        if len(inside) and (width_mm := np.ptp(inside, axis=0).max()) > WIDEST_HEAD_MM:
            widths_mm[target.name] = width_mm
    top_mm = occupancy.grid.to_mm(np.argwhere(occupancy.values >= 0.5))[:, 2].max(initial=-np.inf)
    lowest = min(job.targets, key=lambda target: target.centre_mm[2])
    if widths_mm:
        sign = f"is {max(widths_mm.values()):.0f} mm wide at {', '.join(widths_mm)}"
    elif (above_mm := top_mm - lowest.centre_mm[2]) > FURTHEST_BELOW_VERTEX_MM:
        sign = f"goes on for {above_mm:.0f} mm above {lowest.name}"
    else:
        return []
    return [
        f"The patient {sign}, which is no head. The Gamma Knife treats only the head and the upper neck; "
        "choose another modality."
    ]
