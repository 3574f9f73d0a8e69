"""What the pipeline needs of any modality's finished plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

from .._anatomy.grid import Grid, Volume
from .._arrays import Floats, Triple
from .._records import Table


@dataclass(frozen=True)
class Shot:
    """One shot. `sectors_mm` is the collimator size of sectors 1, 2, ..., and 0 where one is blocked."""

    position_mm: Triple
    leksell_mm: Triple | None
    gamma_angle_deg: float
    sectors_mm: tuple[int, ...]
    minutes: float  # over the whole course
    minutes_per_fraction: float


class Delivery(Protocol):
    def __len__(self) -> int:
        """The number of shots, spots or segments."""

    def dose_at(self, points_mm: Floats) -> Floats: ...

    def dose_on(self, grid: Grid) -> Volume: ...

    def scaled(self, factor: float) -> Self: ...

    def deliverable(self) -> Self:
        """Without what scaling has made too short for the machine; the same object if there is none."""

    def listed(self) -> tuple[Shot, ...]:
        """Its shots, if it has any."""

    def facts(self) -> dict[str, Any]:
        """Its keys of summary.json."""

    def table(self) -> tuple[str, Table]:
        """What the machine is to do, and the name of that file."""

    def volumes(self) -> dict[str, Volume]:
        """Further pictures of it, by the names of their files."""

    def to_plain(self) -> dict[str, Any]:
        """All that is needed to recompute its dose."""


def for_each_fraction(facts: Mapping[str, Any], fractions: int) -> dict[str, float]:
    """Of a delivery's facts, those that a goal can bound, by the metric's kind."""
    keys = {"time": "beam_on_min", "MU": "monitor_units"}
    return {kind: facts[key] / fractions for kind, key in keys.items() if facts.get(key)}
