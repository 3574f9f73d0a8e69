"""Goals from a sheet: whole goals, or columns of structure, metric, relation, value and unit."""

import os
import re
from pathlib import Path

from .._anatomy.case import Case, plain_name
from .._errors import InputError
from .._spec.goals import parse_goal, structure_named_in
from .sheets import Rows, read_sheet

# In the order in which they make a goal. Of two titles for one part, the first in its list wins.
TITLES = {
    "structure": ("structure", "structurename", "structureid", "roi", "roiname", "organ", "name"),
    "metric": ("query", "metric", "goal", "objective", "constraint", "dvhobjective", "dosemetric"),
    "relation": ("relation", "operator", "comparator", "direction", "metrictype", "type"),
    "value": ("value", "target", "bound", "limit", "threshold", "evaluator", "goal", "constraint"),
    "unit": ("unit", "units"),
    "confidence": ("confidence",),
}
RELATIONS = {"min": ">=", "minimum": ">=", "atleast": ">=", "max": "<=", "maximum": "<=", "atmost": "<="}
_GOAL_LIKE = re.compile(r"[<>≤≥]|\b(d_?(mean|max|min)|[dv]_?\d)", re.IGNORECASE)


def read_goals(path: str | os.PathLike[str], case: Case | None = None) -> tuple[str, ...]:
    """The goals of a CSV sheet, as a spec takes them. The case's names settle a legacy file's code page."""
    return read_sheet(Path(path), lambda rows: _goals(rows, case))


def _goals(rows: Rows, case: Case | None) -> tuple[str, ...]:
    goals: list[str] = []
    columns, width = dict[str, int](), 0
    for line, cells in rows:
        if found := _columns(cells):
            columns, width = found, len(cells)
        elif columns or goals or _GOAL_LIKE.search(" ".join(cells)):  # else it is a title
            try:
                if columns and any(cells[width:]):
                    raise InputError("it has more cells than the header; put a decimal comma in quotes.")
                goals.append(_goal(cells, columns))
                parse_goal(goals[-1], prescription_gy=1)
                if case is not None:
                    case.structure(structure_named_in(goals[-1]))
            except InputError as error:
                raise InputError(f"line {line}: {error}") from error
    if not goals:
        raise InputError("it holds no goals; write one in each row, like 'Cochlea: Dmean <= 4 Gy'.")
    return tuple(goals)


def _columns(cells: list[str]) -> dict[str, int]:
    """Where each part of a goal is, if this row is a header."""
    titles, columns = [plain_name(cell).replace("-", "") for cell in cells], dict[str, int]()
    for part, names in TITLES.items():
        places = [titles.index(name) for name in names if name in titles]
        if free := [place for place in places if place not in columns.values()]:
            columns[part] = free[0]
    return columns if "metric" in columns else {}


def _goal(cells: list[str], columns: dict[str, int]) -> str:
    if not columns:
        first, *rest = filter(None, cells)
        return f"{first}: {' '.join(rest)}" if rest else first
    parts = dict.fromkeys(TITLES, "") | {part: cells[at] for part, at in columns.items() if at < len(cells)}
    parts["relation"] = RELATIONS.get(plain_name(parts["relation"]), parts["relation"])
    parts["structure"] += ":" * bool(parts["structure"])
    parts["confidence"] = parts["confidence"] and f"in {parts['confidence'].rstrip(' %')} %"
    return " ".join(filter(None, parts.values()))
