"""A proton plan: each spot's protons over the whole course, in units of 10⁹."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._records import Cell, Table, from_plain, to_plain
from ..gantry.fields import Fields
from ..gantry.geometry import BeamGeometry, density_from_plain
from ..gantry.smallest import none_too_small
from .beam import RAY_SPACING_MM, ProtonBeam
from .machine import ProtonMachine

MOST_GAPS = 200


@dataclass(frozen=True, eq=False)
class ProtonDelivery(Fields[ProtonBeam]):
    fractions: int

    def __len__(self) -> int:
        return sum(int(np.count_nonzero(weights)) for weights in self.weights)

    def scaled(self, factor: float) -> "ProtonDelivery":
        return replace(self, weights=[(factor * weights).round(6) for weights in self.weights])

    def deliverable(self) -> "ProtonDelivery":
        smallest = self.fractions * self.beams[0].machine.smallest_spot_gigaprotons
        rounded = [none_too_small(weights, smallest) for weights in self.weights]
        return self if all(map(np.array_equal, rounded, self.weights)) else replace(self, weights=rounded)

    def facts(self) -> dict[str, Any]:
        beams = self._listed(
            spots=[int(np.count_nonzero(weights)) for weights in self.weights],
            layers=[int(weights.any(axis=(1, 2)).sum()) for weights in self.weights],
            range_shifter_mm=[beam.shifter_mm for beam in self.beams],
            air_gap_mm=[beam.gaps_mm[0] * beam.has_range_shifter for beam in self.beams],
            widest_air_gap_mm=[beam.gaps_mm[-1] * beam.has_range_shifter for beam in self.beams],
            gigaprotons=[float(weights.sum()) for weights in self.weights],
        )
        return {"beams": beams, "spots": len(self), "rbe": self.beams[0].machine.rbe}

    def table(self) -> tuple[str, Table]:
        header = (
            "beam gantry_deg couch_deg range_shifter_mm energy_mev x_mm y_mm gigaprotons "
            "gigaprotons_per_fraction"
        )
        rows: list[tuple[Cell, ...]] = []
        for number, (beam, weights) in enumerate(zip(self.beams, self.weights, strict=True), 1):
            geometry, setting = (
                beam.geometry,
                (number, beam.geometry.view.gantry_deg, beam.geometry.view.couch_deg, beam.shifter_mm),
            )
            for e, a, b in np.argwhere(weights)[::-1]:
                place, weight = (float(geometry.x_mm[a]), float(geometry.y_mm[b])), float(weights[e, a, b])
                rows.append(
                    (*setting, beam.energies[e].mev, *place, weight, round(weight / self.fractions, 8))
                )
        return "spots", Table(header.split(), rows)

    def to_plain(self) -> dict[str, Any]:
        return {
            "machine": to_plain(self.beams[0].machine),
            "fractions": self.fractions,
            **self._plain(
                energies_mev=[[energy.mev for energy in beam.energies] for beam in self.beams],
                has_range_shifter=[beam.has_range_shifter for beam in self.beams],
                air_gap_mm=to_plain([beam.air_gap_mm for beam in self.beams]),
                gigaprotons=to_plain(self.weights),
            ),
        }

    @staticmethod
    def from_plain(data: dict[str, Any]) -> "ProtonDelivery":
        machine, density = (
            from_plain(ProtonMachine, data["machine"], "machine"),
            density_from_plain(data["density"]),
        )
        by_mev, beams = {energy.mev: energy for energy in machine.energies}, []
        weights = [np.array(item["gigaprotons"], float) for item in data["beams"]]
        for item, own in zip(data["beams"], weights, strict=True):
            energies = tuple(by_mev[mev] for mev in item["energies_mev"])
            geometry = BeamGeometry.from_plain(item, density, RAY_SPACING_MM)
            gap_mm = np.array(item.get("air_gap_mm", 0), float)  # one for all spots, before version 3
            if gap_mm.shape not in ((), own.shape[1:]) or len(np.unique(gap_mm)) > MOST_GAPS:
                raise ValueError("its air gaps do not fit its spots")
            beams.append(ProtonBeam(geometry, machine, energies, item["has_range_shifter"], own > 0, gap_mm))
        return ProtonDelivery(beams, weights, int(data["fractions"]))
