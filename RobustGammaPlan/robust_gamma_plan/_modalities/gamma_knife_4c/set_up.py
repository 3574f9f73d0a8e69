"""Lim's method made ready for one lesion: its isodose, its start and its number of shots."""

import numpy as np

from ..._anatomy.structure import Structure
from ..._evaluate.job import Job
from ..gamma_knife.dose import DoseEngine
from ..gamma_knife.lesion import PlannedLesion
from .method import SPARE_LOCATIONS, LimMethod
from .shot_model import ShotModel
from .start import MOST_SHOTS, Packing

ISODOSE_PERCENT = 50  # Lim's
FEWEST_SHOTS = 5


def lims_isodose(job: Job) -> float:
    return float(np.clip(ISODOSE_PERCENT, *(job.spec.gamma_knife.isodose_percent or (0, 100)))) / 100


def covered(lesion: PlannedLesion) -> Structure:
    return lesion.structure.expanded(lesion.overshoot_mm)


def set_up(
    job: Job,
    engine: DoseEngine,
    model: ShotModel,
    lesion: PlannedLesion,
    budget: int,
    rng: np.random.Generator,
) -> tuple[LimMethod, Packing, int]:
    target = covered(lesion)
    start = Packing(target, engine.machine.sizes_mm).along_skeleton()
    shots = (
        min(budget, MOST_SHOTS) if job.spec.gamma_knife.max_shots else max(len(start.helmets), FEWEST_SHOTS)
    )
    method = LimMethod(engine, model, target, lims_isodose(job), rng)
    return method, start.semi_random(shots + SPARE_LOCATIONS, rng), shots
