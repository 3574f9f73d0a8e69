"""Results as rows and columns, the same for CSV files and for Slicer's table nodes."""

import csv
from collections.abc import Sequence
from pathlib import Path

from .._evaluate.evaluation import Dvh
from .._modalities.gamma_knife.delivery import Shot
from .._records import Cell, Table


def dvh_table(dvhs: dict[str, Dvh]) -> Table:
    header = ("structure", "dose_gy", "volume_percent", "p5_percent", "median_percent", "p95_percent")
    rows: list[tuple[Cell, ...]] = [
        (name, float(dose_gy), *(round(float(share), 4) for share in shares))
        for name, dvh in dvhs.items()
        for dose_gy, *shares in zip(dvh.dose_gy, dvh.nominal, dvh.p5, dvh.median, dvh.p95, strict=True)
    ]
    return Table(header, rows)


def shot_table(shots: Sequence[Shot]) -> Table:
    header = ["shot", "l_mm", "p_mm", "s_mm"]
    header += [f"leksell_{axis}_mm" for axis in "xyz" if shots[0].leksell_mm]
    header += [f"sector_{number + 1}" for number in range(len(shots[0].sectors_mm))]
    rows = [
        (
            number,
            *shot.position_mm,
            *(shot.leksell_mm or ()),
            *shot.sectors_mm,
            shot.gamma_angle_deg,
            shot.minutes,
            shot.minutes_per_fraction,
        )
        for number, shot in enumerate(shots, 1)
    ]
    return Table([*header, "gamma_angle_deg", "minutes", "minutes_per_fraction"], rows)


def write_csv(table: Table, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_inert(cell) for cell in row] for row in (table.header, *table.rows))


def _inert(cell: Cell) -> Cell:
    """Spreadsheets run text that starts like a formula, unless an apostrophe comes first."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
