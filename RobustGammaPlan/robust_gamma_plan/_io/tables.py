"""Results as rows and columns, the same for CSV files and for Slicer's table nodes."""

import csv
import json
from pathlib import Path
from typing import Any

from .._evaluate.evaluation import Dvh
from .._records import Cell, Table


def dvh_table(dvhs: dict[str, Dvh]) -> Table:
    header = ("structure", "dose_gy", "volume_percent", "p5_percent", "median_percent", "p95_percent")
    rows: list[tuple[Cell, ...]] = [
        (name, float(dose_gy), *(round(float(share), 4) for share in shares))
        for name, dvh in dvhs.items()
        for dose_gy, *shares in zip(dvh.dose_gy, dvh.nominal, dvh.p5, dvh.median, dvh.p95, strict=True)
    ]
    return Table(header, rows)


def write_csv(table: Table, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_inert(cell) for cell in row] for row in (table.header, *table.rows))


def _inert(cell: Cell) -> Cell:
    """Spreadsheets run text that starts like a formula, unless an apostrophe comes first."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def write_json(data: Any, path: Path, indent: int | None = 2) -> None:
    path.write_text(json.dumps(data, indent=indent, allow_nan=False) + "\n", encoding="utf-8")
