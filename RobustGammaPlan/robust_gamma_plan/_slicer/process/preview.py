"""A plan's dose and DVHs as planned, before it is judged. Imports no Slicer."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._anatomy.grid import Grid, Volume
from ..._arrays import Floats
from ..._evaluate.job import Job
from ..._evaluate.metrics import cumulative_dvh
from ..._records import Table, to_plain
from .exchange import load_arrays, save_arrays

AROUND_MM, VOXELS, POINTS, LEVELS = 10, 30_000, 1000, 100
MOST_SHARE = 0.05  # of the time, for the previews after the first


@dataclass(frozen=True, eq=False)
class Preview:
    dose: Volume
    dvhs: Table  # a column for each structure
    prescriptions_gy: list[float]  # rising

    def save(self, path: Path) -> None:
        save_arrays(path, to_plain([self.dvhs, self.prescriptions_gy]), [self.dose])

    @staticmethod
    def load(path: Path) -> "Preview":
        (dvhs, prescriptions_gy), (dose,) = load_arrays(path)
        return Preview(dose, Table(**dvhs), prescriptions_gy)


@dataclass(frozen=True, eq=False)
class Layout:
    """Of a list of points: those of a grid around the targets, and then of each structure that has a goal."""

    grid: Grid
    names: list[str]  # of those structures
    ends: list[int]  # of each part but the last
    prescriptions_gy: list[float]

    @staticmethod
    def from_plain(data: dict[str, Any]) -> "Layout":
        return Layout(Grid(**data["grid"]), data["names"], data["ends"], data["prescriptions_gy"])

    def preview(self, doses: Floats) -> Preview:
        on_grid, *inside = np.split(doses, self.ends)
        step_gy = max(float(doses.max()), 1e-3) / (LEVELS - 2)
        curves = [100 * cumulative_dvh(own[None], np.ones(len(own)), step_gy, LEVELS)[0] for own in inside]
        rows = np.column_stack([step_gy * np.arange(LEVELS), *curves]).round(3).tolist()
        dose = Volume(on_grid.reshape(self.grid.shape), self.grid)
        return Preview(dose, Table(["Dose (Gy)", *self.names], rows), self.prescriptions_gy)


def places_for(job: Job) -> tuple[Layout, Floats]:
    """And the points."""
    asked, corners = job.prescription, np.concatenate([target.bounds_mm for target in job.targets])
    low, high = corners.min(axis=0) - AROUND_MM, corners.max(axis=0) + AROUND_MM
    grid = Grid.covering(low, high, float(np.cbrt(np.prod(high - low) / VOXELS)))
    names = [one.name for one in asked.given_targets]
    names += [goal.structure for goal in asked.dose_goals]
    samples = {name: asked.by_name[name].samples_mm(count=POINTS) for name in names}
    samples = {name: points for name, points in samples.items() if len(points)}
    parts = [grid.points_mm(), *samples.values()]
    ends = np.cumsum([len(part) for part in parts])[:-1].tolist()
    return Layout(grid, list(samples), ends, sorted(asked.doses_gy.values())), np.concatenate(parts)


class Previewer:
    """Watches one plan in the making, and shows it as often as that costs little."""

    def __init__(self, show: Callable[[Preview], None]) -> None:
        self._show = show
        self._next_s = 0.0
        self._places: tuple[Layout, Floats] | None = None

    def __call__(self, job: Job, dose_at: Callable[[Floats], Floats], is_final: bool) -> None:
        if (began_s := time.monotonic()) < self._next_s and not is_final:
            return
        layout, points_mm = self._places = self._places or places_for(job)
        self._show(layout.preview(dose_at(points_mm)))
        self._next_s = began_s + (time.monotonic() - began_s) / MOST_SHARE
