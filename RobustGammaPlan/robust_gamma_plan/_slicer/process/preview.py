"""A plan's dose and DVHs as planned, before it is judged. Imports no Slicer."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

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


class Previewer:
    """Watches one plan in the making, and shows it as often as that costs little."""

    def __init__(self, show: Callable[[Preview], None]) -> None:
        self._show, self._next_s = show, 0.0
        self._points: Floats | None = None

    def __call__(self, job: Job, dose_at: Callable[[Floats], Floats], is_final: bool) -> None:
        if (began_s := time.monotonic()) < self._next_s and not is_final:
            return
        if self._points is None:
            self._points = self._set_out(job)
        on_grid, *inside = np.split(dose_at(self._points), self._ends)
        step_gy = max(*(float(own.max(initial=0)) for own in (on_grid, *inside)), 1e-3) / (LEVELS - 2)
        curves = [100 * cumulative_dvh(own[None], np.ones(len(own)), step_gy, LEVELS)[0] for own in inside]
        rows = np.column_stack([step_gy * np.arange(LEVELS), *curves]).round(3).tolist()
        dose, prescriptions_gy = on_grid.reshape(self._grid.shape), sorted(job.prescription.doses_gy.values())
        self._show(
            Preview(Volume(dose, self._grid), Table(["Dose (Gy)", *self._names], rows), prescriptions_gy)
        )
        self._next_s = began_s + (time.monotonic() - began_s) / MOST_SHARE

    def _set_out(self, job: Job) -> Floats:
        """The points of a grid around the targets, and then of each structure that has a goal."""
        asked, corners = job.prescription, np.concatenate([target.bounds_mm for target in job.targets])
        low, high = corners.min(axis=0) - AROUND_MM, corners.max(axis=0) + AROUND_MM
        self._grid = Grid.covering(low, high, float(np.cbrt(np.prod(high - low) / VOXELS)))
        names = [one.name for one in asked.given_targets] + [
            g.structure for g in (*asked.limits, *asked.goals)
        ]
        samples = {name: asked.by_name[name].samples_mm(count=POINTS) for name in names}
        self._names = [name for name, points in samples.items() if len(points)]
        parts = [self._grid.points_mm(), *(samples[name] for name in self._names)]
        self._ends = np.cumsum([len(part) for part in parts])[:-1]
        return np.concatenate(parts)
