"""What a mixture of plans has to keep when some of its shots or segments are left out."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats
from .._evaluate.job import Job

POINTS = 1500
NEAR_MM, FAR_MM = 2.5, 15  # the SDs of the points' distances from the targets' surfaces
LESS = 0.1  # the weight of all but the targets' surfaces, and the inside of an even dose
LEAST_DOSE = 0.05  # of the prescription: a lower dose's error is a share of this


def rows_to_keep(job: Job, doses_at: Callable[[Floats], Floats], lengths: Floats) -> Floats:
    """Weighted relative doses, [point, part], and last the time or the MU. `doses_at` gives [part, point]."""
    asked, rng = job.prescription, job.rng("points", 5)
    count = POINTS // min(len(job.targets), 4)
    surfaces = np.concatenate([rng.permutation(one.surface_mm)[:count] for one in job.targets])
    is_even = asked.style == "conventional"
    inside = np.concatenate(
        [one.samples_mm(rng, 2 * count if is_even else count // 5) for one in job.targets]
    )
    groups = [(surfaces, 1.0), (inside, 1.0 if is_even else LESS)]
    groups += [(rng.normal(surfaces[::3], sd_mm), LESS) for sd_mm in (NEAR_MM, FAR_MM)]
    organs = sorted({goal.structure for goal in asked.dose_goals} - set(asked.covered_gy))
    groups += [(asked.by_name[name].samples_mm(rng, POINTS // 8), LESS) for name in organs]
    doses = doses_at(np.concatenate([points for points, _ in groups])).T
    weights = np.concatenate([np.full(len(points), weight / len(points)) for points, weight in groups])
    totals_gy = doses.sum(axis=1).clip(LEAST_DOSE * max(asked.doses_gy.values()))
    return np.vstack(
        [doses * (np.sqrt(weights) / totals_gy)[:, None], np.sqrt(LESS) * lengths / lengths.sum()]
    )
