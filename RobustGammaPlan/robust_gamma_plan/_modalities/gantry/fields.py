"""Beams with their weights: the dose as planned, and recomputed in any scenario."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ..._anatomy.grid import Grid, Volume
from ..._arrays import Floats
from ..._compute import map_blocks, map_each
from ..._uncertainty.scenarios import NOMINAL, Scenarios
from .geometry import Places, density_to_plain
from .lookup import LookUp
from .pencils import FINE_MM, Beam, Pencils

B = TypeVar("B", bound=Beam, covariant=True)


@dataclass(frozen=True, eq=False)
class Fields(Generic[B]):
    """What the deliveries of protons and photons share."""

    beams: Sequence[B]
    weights: Sequence[Floats]  # for each beam, [energy, a, b]

    @cached_property
    def _clouds(self) -> list[tuple[Pencils, Floats]]:
        def of_beam(index: int) -> tuple[Pencils, Floats]:
            pencils = self.beams[index].pencils(FINE_MM)
            return pencils, pencils.cloud(self.weights[index])

        return map_each(of_beam, range(len(self.beams)))

    def sampler(self, points_mm: Floats, scenarios: Scenarios) -> Callable[[slice], Floats]:
        """A function from a block of the scenarios to the course's doses, [scenario, point]."""
        places = Places(points_mm, self.beams[0].geometry.density)
        lookups = [(LookUp(pencils, places, scenarios), cloud) for pencils, cloud in self._clouds]

        def doses(part: slice) -> Floats:
            found = np.zeros((len(range(len(scenarios))[part]), points_mm.shape[-2]), np.float32)
            for lookup, cloud in lookups:
                lookup.add_doses(cloud, found, part)
            return found / np.float32(lookups[0][0].fractions)

        return doses

    def dose_at(self, points_mm: Floats) -> Floats:
        def in_block(part: slice) -> Floats:
            return self.sampler(points_mm[part], NOMINAL)(slice(None))[0]

        first = in_block(slice(1))  # the threads then share one tracing and one cloud
        return np.concatenate([first[:0], *map_blocks(in_block, len(points_mm), 65_536)])

    def dose_on(self, grid: Grid) -> Volume:
        return Volume(self.dose_at(grid.points_mm()).reshape(grid.shape), grid)

    def listed(self) -> tuple[()]:
        return ()

    def volumes(self) -> dict[str, Volume]:
        return {}

    def _listed(self, **columns: Sequence[Any]) -> list[dict[str, Any]]:
        """For summary.json: each beam's angles and its value in each column."""
        return [
            {"gantry_deg": beam.geometry.view.gantry_deg, "couch_deg": beam.geometry.view.couch_deg}
            | {key: values[index] for key, values in columns.items()}
            for index, beam in enumerate(self.beams)
        ]

    def _plain(self, **columns: Sequence[Any]) -> dict[str, Any]:
        beams = [
            beam.geometry.to_plain() | {key: values[index] for key, values in columns.items()}
            for index, beam in enumerate(self.beams)
        ]
        return {"beams": beams, "density": density_to_plain(self.beams[0].geometry.density)}
