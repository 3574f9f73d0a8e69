"""A plan's folder of results."""

import json
import os
from pathlib import Path
from typing import Any

from .._planning.result import PlanResult
from .folder import whole_folder
from .images import write_nrrd
from .plan_file import plan_to_plain
from .tables import dvh_table, shot_table, write_csv


def write_result(result: PlanResult, folder: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write the files of the command. The folder appears whole or not at all; `force` replaces results."""
    with whole_folder(Path(folder), force) as draft:
        write_nrrd(result.dose, draft / "dose.nrrd")
        write_nrrd(result.expected_dose, draft / "dose-expected.nrrd")
        write_nrrd(result.dose_sigma, draft / "dose-sigma.nrrd")
        write_csv(dvh_table(result._evaluation.dvhs), draft / "dvh.csv")
        write_csv(shot_table(result.shots), draft / "shots.csv")
        for name, table in result._tables.items():
            write_csv(table, draft / f"{name}.csv")
        for name, volume in result._volumes.items():
            write_nrrd(volume, draft / f"{name}.nrrd")
        write_json(plan_to_plain(result), draft / "plan.json", indent=None)
        write_json(result.summary, draft / "summary.json")


def write_json(data: Any, path: Path, indent: int | None = 2) -> None:
    path.write_text(json.dumps(data, indent=indent, allow_nan=False) + "\n", encoding="utf-8")
