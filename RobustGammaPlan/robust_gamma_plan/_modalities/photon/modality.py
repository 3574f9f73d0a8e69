"""What IMRT and conformal beams share: their fields, and the weighting of segments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._anatomy.outline import DENSITY_CURVE
from ..._evaluate.job import Job
from ..gantry.layout import patient_density, setup_reach_mm, target_points, views
from ..gantry.modality import GantryModality
from ..gantry.optimiser import GantryOptimiser
from .beam import PhotonBeam, open_beam
from .delivery import PhotonDelivery
from .machine import read_machine
from .segments import Segment

PENUMBRA_MM = 7.0


class PhotonModality(GantryModality[PhotonDelivery]):
    has_static_dose = True

    def load(self, data: dict[str, Any]) -> PhotonDelivery:
        return PhotonDelivery.from_plain(data)


def photon_beams(job: Job, usual_gantry_deg: Sequence[float]) -> list[PhotonBeam]:
    settings, machine = job.spec.beams, read_machine(job.spec.beams.machine_file)
    density, points = patient_density(job, DENSITY_CURVE), target_points(job)
    return [
        open_beam(machine, view, density, points, settings.spacing_mm, PENUMBRA_MM + setup_reach_mm(job))
        for view in views(job, usual_gantry_deg, 1 / machine.source_distance_mm)
    ]


class SegmentOptimiser(GantryOptimiser[PhotonDelivery]):
    beams: Sequence[PhotonBeam]

    _segments: Sequence[Sequence[Segment]] = ()

    def use_segments(self, segments: Sequence[Sequence[Segment]]) -> None:
        """From now on the variables of the first so many beams are the monitor units of their segments."""
        shapes = [
            np.reshape([one.fluence(beam)[beam.is_on[0]] for one in own], (len(own), beam.is_on.sum())).T
            for beam, own in zip(self.beams, segments, strict=False)
        ]
        fluence = self.weights.columns[sum(map(len, shapes)) :]
        self._segments, mu = segments, [one.mu for own in segments for one in own]
        matrix = sparse.block_diag([*shapes, sparse.eye_array(len(fluence))], "csr")
        self.weights.use_shapes(sparse.csr_array(matrix), np.append(mu, fluence))

    def segments(self) -> list[list[Segment]]:
        mu = iter(self.weights.shape_weights.tolist())
        return [[replace(one, mu=next(mu)) for one in own] for own in self._segments]

    def delivery(self) -> PhotonDelivery:
        return PhotonDelivery.of(self.beams, self.segments(), self.job.spec.fractions)
