"""A photon plan: each beam's segments, from which all its dose comes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._anatomy.grid import Grid, Volume
from ..._records import Cell, Table, from_plain, to_plain
from ..gantry.fields import Fields
from ..gantry.geometry import BeamGeometry, density_from_plain
from ..gantry.smallest import none_too_small
from .beam import RAY_SPACING_MM, PhotonBeam
from .machine import PhotonMachine
from .segments import Segment, with_weights


@dataclass(frozen=True, eq=False)
class PhotonDelivery(Fields[PhotonBeam]):
    segments: Sequence[Sequence[Segment]]
    fractions: int

    @staticmethod
    def of(
        beams: Sequence[PhotonBeam], segments: Sequence[Sequence[Segment]], fractions: int
    ) -> "PhotonDelivery":
        """Without the segments and beams that give nothing."""
        kept = [[replace(one, mu=round(one.mu, 4)) for one in own if one.mu > 1e-3] for own in segments]
        used = [(beam, own) for beam, own in zip(beams, kept, strict=True) if own]
        fluences = [np.sum([one.mu * one.fluence(beam) for one in own], axis=0)[None] for beam, own in used]
        return PhotonDelivery([beam for beam, _ in used], fluences, [own for _, own in used], fractions)

    def __len__(self) -> int:
        return sum(map(len, self.segments))

    def scaled(self, factor: float) -> "PhotonDelivery":
        segments = [[replace(one, mu=factor * one.mu) for one in own] for own in self.segments]
        return self.of(self.beams, segments, self.fractions)

    def deliverable(self) -> "PhotonDelivery":
        smallest = self.fractions * self.beams[0].machine.smallest_segment_mu if self.beams else 0
        if all(one.mu >= smallest for own in self.segments for one in own):
            return self
        rounded = [with_weights(own, partial(none_too_small, smallest=smallest)) for own in self.segments]
        return self.of(self.beams, rounded, self.fractions)

    def facts(self) -> dict[str, Any]:
        mu = [sum(one.mu for one in own) for own in self.segments]
        wedges = [", ".join(one.wedge for one in own if one.wedge != "none") for own in self.segments]
        beams = self._listed(segments=list(map(len, self.segments)), wedges=wedges, monitor_units=mu)
        return {"beams": beams, "segments": len(self), "monitor_units": sum(mu)}

    def table(self) -> tuple[str, Table]:
        """One row for each open leaf pair."""
        header = "beam gantry_deg couch_deg segment wedge mu mu_per_fraction leaf_y_mm x1_mm x2_mm"
        rows: list[tuple[Cell, ...]] = []
        for number, (beam, own) in enumerate(zip(self.beams, self.segments, strict=True), 1):
            geometry, edge_mm = beam.geometry, float(beam.geometry.x_mm[0]) - beam.beamlet_mm / 2
            for index, one in enumerate(own, 1):
                setting = number, geometry.view.gantry_deg, geometry.view.couch_deg, index, one.wedge
                rows += [
                    (
                        *setting,
                        one.mu,
                        round(one.mu / self.fractions, 5),
                        y_mm,
                        *(edge_mm + n * beam.beamlet_mm for n in ends),
                    )
                    for y_mm, *ends in zip(geometry.y_mm.tolist(), one.first, one.stop, strict=True)
                    if ends[0] < ends[1]
                ]
        return "segments", Table(header.split(), rows)

    def volumes(self) -> dict[str, Volume]:
        """Each beam's fluence in MU, as a sheet through the isocentre."""
        return {
            f"fluence-{number}": Volume(
                fluence[0, :, :, None].astype(np.float32),
                Grid(
                    (fluence.shape[1], fluence.shape[2], 1),
                    beam.geometry.corners_mm()[0],
                    beam.beamlet_mm * beam.geometry.view.axes.T,
                ),
            )
            for number, (beam, fluence) in enumerate(zip(self.beams, self.weights, strict=True), 1)
        }

    def to_plain(self) -> dict[str, Any]:
        machine = to_plain(self.beams[0].machine)
        return {
            "machine": machine,
            "fractions": self.fractions,
            **self._plain(segments=to_plain(self.segments)),
        }

    @staticmethod
    def from_plain(data: dict[str, Any]) -> "PhotonDelivery":
        machine, density = (
            from_plain(PhotonMachine, data["machine"], "machine"),
            density_from_plain(data["density"]),
        )
        geometries = [BeamGeometry.from_plain(item, density, RAY_SPACING_MM) for item in data["beams"]]
        beams = [
            PhotonBeam(one, machine, np.ones((1, len(one.x_mm), len(one.y_mm)), bool)) for one in geometries
        ]
        segments = [
            [from_plain(Segment, one, "segment") for one in item["segments"]] for item in data["beams"]
        ]
        return PhotonDelivery.of(beams, segments, int(data["fractions"]))
