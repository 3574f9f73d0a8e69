"""Several photon plans on the same beams as one, without the segments that others can stand in for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._compute import map_each
from ..._evaluate.job import Job
from ..._optimize.pruning import pruned
from ..gantry.influence import BeamLookUps, SamplePoints
from ..gantry.smallest import with_room
from ..mixing import rows_to_keep
from .beam import PhotonBeam
from .delivery import PhotonDelivery
from .segments import Segment


def mixed(job: Job, parts: Sequence[PhotonDelivery]) -> PhotonDelivery:
    by_angles: dict[tuple[float, float], tuple[PhotonBeam, list[Segment]]] = {}
    for part in parts:  # each may have left out some beams
        for beam, segments in zip(part.beams, part.segments, strict=True):
            view = beam.geometry.view
            by_angles.setdefault((view.gantry_deg, view.couch_deg), (beam, []))[1].extend(segments)
    beams, segments = zip(*by_angles.values(), strict=True)

    def doses_at(points_mm: Floats) -> Floats:
        def of_beam(index: int) -> list[Floats]:
            beam = beams[index]
            model = BeamLookUps([beam]).influence([SamplePoints(points_mm)])
            return [model.doses(one.mu * one.fluence(beam)[beam.is_on[0]])[0][0] for one in segments[index]]

        return np.concatenate(map_each(of_beam, range(len(beams))))

    mu, fractions = np.array([one.mu for own in segments for one in own]), job.spec.fractions
    smallest = with_room(fractions * beams[0].machine.smallest_segment_mu)
    kept = iter((mu * pruned(rows_to_keep(job, doses_at, mu), smallest / mu, len(mu))).tolist())
    return PhotonDelivery.of(
        beams, [[replace(one, mu=next(kept)) for one in own] for own in segments], fractions
    )
