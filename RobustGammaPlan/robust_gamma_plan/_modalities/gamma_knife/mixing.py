"""Several plans of one patient as one, with about as many shots as one of them has."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._evaluate.job import Job
from ..._optimize.pruning import pruned
from ..mixing import rows_to_keep
from .delivery import GammaKnifeDelivery
from .sequencing import SCALING_ROOM

MORE_SHOTS = 1.1  # than the plans have on average


def mixed(job: Job, parts: Sequence[GammaKnifeDelivery]) -> GammaKnifeDelivery:
    joined = GammaKnifeDelivery.joined(parts)
    shots, rows = joined.shots, rows_to_keep(job, joined.shot_doses, joined.shots.minutes)
    shortest = SCALING_ROOM * shots.shortest_minutes(joined.engine.machine, joined.engine.fractions)
    most = int(MORE_SHOTS * np.average(list(map(len, parts)), weights=[one.beam_on_min for one in parts]))
    factors = pruned(rows, shortest / shots.minutes.clip(1e-9), most)
    kept = replace(shots, minutes=factors * shots.minutes)[factors > 0]
    return GammaKnifeDelivery.joined([replace(joined, shots=kept)]).scaled(1)
