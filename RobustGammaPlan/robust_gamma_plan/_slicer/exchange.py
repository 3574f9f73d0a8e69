"""What passes between Slicer and the planning process: arrays and JSON, never pickles. Imports no Slicer."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._anatomy.case import Case
from .._anatomy.grid import Grid, Volume
from .._anatomy.structure import Structure
from .._evaluate.evaluation import Dvh
from .._evaluate.maps import DoseMaps
from .._evaluate.structure_dose import StructureDose
from .._io.plan_file import plan_to_plain
from .._io.tables import shot_table
from .._planning.result import PlanResult
from .._records import Table, to_plain
from .._spec.goals import Metric

FRAMES = 21


@dataclass(frozen=True, eq=False)
class PlanData:
    """All of a plan that the scene shows. `views` says where to look, and which treatments to replay."""

    plan: dict[str, Any]
    summary: dict[str, Any]
    views: dict[str, Any]
    shots: Table
    dvhs: dict[str, Dvh]
    maps: DoseMaps
    tables: dict[str, Table]
    volumes: dict[str, Volume]

    @staticmethod
    def of(result: PlanResult) -> "PlanData":
        views = {"treatments": _worst_first(result), **_least_certain(result)}
        shots, dvhs = shot_table(result.shots), result._evaluation.dvhs
        return PlanData(
            plan_to_plain(result),
            result.summary,
            to_plain(views),
            shots,
            dvhs,
            result._maps,
            result._tables,
            result._volumes,
        )

    def save(self, path: Path) -> None:
        notes = {name: value for name, value in vars(self).items() if name not in ("maps", "volumes")}
        _save(
            path,
            to_plain(notes | {"volumes": list(self.volumes)}),
            [*self.volumes.values(), *vars(self.maps).values()],
        )

    @staticmethod
    def load(path: Path) -> "PlanData":
        notes, volumes = _load(path)
        dvhs = {name: Dvh(*map(np.array, curves.values())) for name, curves in notes["dvhs"].items()}
        shots = Table(**notes["shots"])
        tables, extra = (
            {n: Table(**t) for n, t in notes["tables"].items()},
            dict(zip(notes["volumes"], volumes, strict=False)),
        )
        maps = DoseMaps(*volumes[len(extra) :])
        return PlanData(notes["plan"], notes["summary"], notes["views"], shots, dvhs, maps, tables, extra)


def save_case(case: Case, path: Path) -> None:
    volumes = [structure.mask for structure in case.structures] + ([case.image] if case.image else [])
    _save(path, [structure.name for structure in case.structures], volumes)


def load_case(path: Path) -> Case:
    names, volumes = _load(path)
    return Case(list(map(Structure, names, volumes)), *volumes[len(names) :])


def _save(path: Path, notes: Any, volumes: list[Volume]) -> None:
    header = json.dumps([notes, [to_plain(volume.grid) for volume in volumes]]).encode()
    np.savez(path, np.frombuffer(header, np.uint8), *(volume.values for volume in volumes))


def _load(path: Path) -> tuple[Any, list[Volume]]:
    with np.load(path, allow_pickle=False) as arrays:
        notes, grids = json.loads(arrays["arr_0"].tobytes())
        return notes, [Volume(arrays[f"arr_{i}"], Grid(**grid)) for i, grid in enumerate(grids, 1)]


def _worst_first(result: PlanResult) -> list[dict[str, Any]]:
    """Simulated treatments at even steps from the worst to the best, by their least covered target."""
    job, scenarios = result._job, result._job.scenarios("report")
    percents = [
        StructureDose(structure, result._field, True).simulated(
            [Metric("V", target.prescription_gy)], scenarios
        )[0]
        for structure, target in zip(job.targets, job.questions.targets, strict=True)
    ]
    coverage = np.min(percents, axis=0).clip(0, 100) / 100
    picked = np.argsort(coverage, kind="stable")[np.linspace(0, len(coverage) - 1, FRAMES).astype(int)]
    return [
        {"coverage": coverage[s], "transforms": [f.transforms[0] for f in scenarios[s : s + 1].fractions()]}
        for s in picked
    ]


def _least_certain(result: PlanResult) -> dict[str, Any]:
    """The point of any target that is least likely to get its prescription; of equals, the coldest."""
    spots = []
    for structure, target in zip(result._job.targets, result._job.questions.targets, strict=True):
        points = structure.samples_mm()
        chances = result._maps.probability.at(points)
        scores = chances + 1e-3 * result._maps.lowest.at(points) / target.prescription_gy
        worst = scores.argmin()
        spot = {
            "spot_mm": points[worst],
            "spot_probability": chances[worst],
            "centre_mm": structure.centre_mm,
        }
        spots.append((scores[worst], spot))
    return min(spots, key=lambda pair: pair[0])[1]
