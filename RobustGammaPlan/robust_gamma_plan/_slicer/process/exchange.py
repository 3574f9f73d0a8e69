"""What passes between Slicer and the planning process: arrays and JSON, never pickles. Imports no Slicer."""

import json
import os
import sys
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ..._anatomy.algebra import from_recipe, masks_of, recipe_of
from ..._anatomy.case import Case
from ..._anatomy.grid import Grid, Volume
from ..._anatomy.nested_dose import NestedDose, patches_of
from ..._anatomy.prior_course import PriorCourse
from ..._anatomy.source import Source, SourcedVolume
from ..._evaluate.evaluation import Dvh
from ..._evaluate.maps import DoseMaps
from ..._io.plan_file import plan_to_plain
from ..._planning.result import DoseResult, PlanResult
from ..._records import Table, from_plain, to_plain
from ..._report.page import report
from ..._spec.plan_spec import spec_to_plain
from .view_data import beam_outlines, deciding_places, least_certain, movies, worst_first

SUMMED_DVH = "dvh-summed-eqd2"


@dataclass(frozen=True, eq=False)
class PlanData:
    """All of a plan or an audit that the scene shows. `views` says where to look, and what to replay."""

    plan: dict[str, Any]
    summary: dict[str, Any]
    views: dict[str, Any]
    report: str
    delivery: tuple[str, Table] | None
    dvhs: dict[str, Dvh]
    tables: dict[str, Table]
    maps: DoseMaps
    volumes: dict[str, Volume]
    frames: dict[str, list[Volume]]  # movies of a dose that has to be recomputed for each frame

    @staticmethod
    def of(result: DoseResult) -> "PlanData":
        plan, delivery = {"spec": spec_to_plain(result.spec)}, None
        if isinstance(result, PlanResult):
            plan, delivery = plan_to_plain(result), result._delivery.table()
        treatments, picked = worst_first(result)
        views = {
            "treatments": treatments,
            "beams": beam_outlines(result),
            "is_ion_dose": result._job.case._source.is_ion_dose,
        }
        views = to_plain(views | least_certain(result) | deciding_places(result))
        dvhs = result._evaluation.dvhs
        return PlanData(
            plan,
            result.summary,
            views,
            report(result),
            delivery,
            dvhs,
            {name: table for name, table in result._all_tables.items() if not delivery or name != delivery[0]}
            | _summed(result),
            result._maps,
            result._all_volumes,
            movies(result, picked),
        )

    def save(self, path: Path) -> None:
        counts = {name: len(frames) for name, frames in self.frames.items()}
        notes = vars(self) | {"maps": None, "volumes": list(self.volumes), "frames": counts}
        save_arrays(
            path,
            to_plain(notes),
            [*self.volumes.values(), *chain(*self.frames.values()), *vars(self.maps).values()],
        )

    @staticmethod
    def load(path: Path) -> "PlanData":
        notes, volumes = load_arrays(path)
        notes["delivery"] = notes["delivery"] and (notes["delivery"][0], Table(**notes["delivery"][1]))
        notes["dvhs"] = {name: Dvh(*map(np.array, curves.values())) for name, curves in notes["dvhs"].items()}
        notes["tables"] = {name: Table(**table) for name, table in notes["tables"].items()}
        left = iter(volumes)
        notes["volumes"] = {name: next(left) for name in notes["volumes"]}
        notes["frames"] = {name: list(islice(left, count)) for name, count in notes["frames"].items()}
        notes["maps"] = DoseMaps(*left)
        return PlanData(**notes)


def _summed(result: DoseResult) -> dict[str, Table]:
    """A column for each structure, as a chart needs them."""
    if not (dvhs := result._summed_dvhs):
        return {}
    columns = [next(iter(dvhs.values())).dose_gy, *(dvh.nominal for dvh in dvhs.values())]
    return {SUMMED_DVH: Table(["eqd2_gy", *dvhs], np.transpose(columns).round(3).tolist())}


def child_command(module: str) -> list[str]:
    """With PythonSlicer, in Slicer. -P keeps a user's own random.py, in the working folder, off the path."""
    return [sys.executable, "-P", "-m", module]


def child_environment() -> dict[str, str]:
    paths = [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH", "")]
    # Stock Slicer cannot limit its BLAS threads once they exist, and we run threads of our own.
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths)), "OPENBLAS_NUM_THREADS": "1"}


def save_case(case: Case, path: Path) -> None:
    volumes = [*chain(*map(masks_of, case.structures))] + [one.dose for one in case._prior_courses]
    recipes = list(map(recipe_of, case.structures))
    courses = [vars(course) | {"dose": None} for course in case._prior_courses]
    notes = to_plain([recipes, case.patient_position, case._source, courses])
    save_arrays(path, notes, volumes + ([case.image] if case.image else []))


def load_case(path: Path) -> Case:
    (recipes, position, source, courses), volumes = load_arrays(path)
    left = iter(volumes)
    structures = [from_recipe(recipe, left) for recipe in recipes]
    priors = tuple(PriorCourse(**course | {"dose": next(left)}) for course in courses)
    source = from_plain(Source, source, "source")
    return Case(
        structures, next(left, None), patient_position=position, _source=source, _prior_courses=priors
    )


def save_dose(dose: SourcedVolume, path: Path) -> None:
    save_arrays(path, to_plain(dose.source), patches_of(dose))


def load_dose(path: Path) -> SourcedVolume:
    source, (*finer, dose) = load_arrays(path)
    return NestedDose(dose.values, dose.grid, from_plain(Source, source, "source"), tuple(finer))


def save_arrays(path: Path, notes: Any, volumes: list[Volume]) -> None:
    header = json.dumps([notes, [to_plain(volume.grid) for volume in volumes]]).encode()
    np.savez(path, np.frombuffer(header, np.uint8), *(volume.values for volume in volumes))


def load_arrays(path: Path) -> tuple[Any, list[Volume]]:
    with np.load(path, allow_pickle=False) as arrays:
        notes, grids = json.loads(arrays["arr_0"].tobytes())
        return notes, [Volume(arrays[f"arr_{i}"], Grid(**grid)) for i, grid in enumerate(grids, 1)]
