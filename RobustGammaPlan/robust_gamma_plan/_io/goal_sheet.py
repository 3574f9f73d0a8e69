"""Goals from a sheet: whole goals, or columns of structure, metric, relation, value and unit."""

import os
import re
import unicodedata
import warnings
from pathlib import Path

from .._anatomy.case import Case
from .._errors import InputError
from .._records import plain_name
from .._spec.goal_text import RBE, UNIT, figure_named, parse_goal, structure_named_in
from .._spec.goals import WHOLE_PLAN
from .sheets import TOTAL, NotThisSheet, Rows, Warn, read_sheet
from .workbook import UNCALCULATED

# In the order in which they make a goal. Of two titles for one part, the first in its list wins.
TITLES = {
    "structure": ("structure", "structurename", "structureid", "roi", "roiname", "organ", "name"),
    "metric": ("query", "metric", "goal", "objective", "constraint", "dvhobjective", "dosemetric"),
    "relation": ("relation", "operator", "comparator", "comparison", "direction", "metrictype", "type"),
    "value": ("value", "target", "bound", "limit", "threshold", "evaluator", "goal", "constraint"),
    "unit": ("unit", "units"),
    "confidence": ("confidence",),
    "rank": ("rank",),
}
RELATIONS = {"min": ">=", "minimum": ">=", "atleast": ">=", "max": "<=", "maximum": "<=", "atmost": "<="}
_GOAL_LIKE = re.compile(r"[<>≤≥]|\b(d_?(mean|max|min)|[dv]_?\d)", re.IGNORECASE)
_SCALE = re.compile(r"(?:\bin)?[\s_,]*(eqd_?[2₂]|bed(?![a-z])_?(?:\d+(?:[.,]\d+)?)?)", re.IGNORECASE)
_ALPHA_BETA = re.compile(r"(α|a|alpha)/?(β|b|beta)(ratio)?")
DASHES = "-–— "  # how a sheet says that there is none
_RANK = re.compile(r"[1-5]([.,]0+)?")


def read_goals(path: str | os.PathLike[str], case: Case | None = None) -> tuple[str, ...]:
    """The goals of a CSV or .xlsx sheet, as a spec takes them. The case's names settle a legacy code page."""
    return goals_in(Path(path), case, warnings.warn)


def goals_in(path: Path, case: Case | None, warn: Warn) -> tuple[str, ...]:
    goals, unread = read_sheet(path, lambda rows: _goals(rows, case), warn)
    if unread:
        warn(
            f"The α/β in {path.name} is not read for goals in EQD2; give it for {', '.join(unread)} as the "
            "structure's own α/β."
        )
    return goals


def _goals(rows: Rows, case: Case | None) -> tuple[tuple[str, ...], list[str]]:
    """And the structures whose α/β stands beside a goal that cannot state one."""
    goals: list[str] = []
    unread: list[str] = []
    alpha_beta_at = None
    columns, width, units = dict[str, int](), 0, dict[int, str]()
    scale = ""  # EQD2 or BED, where a title says so
    for line, cells in rows:
        if found := _columns(cells):
            columns, width = found, len(cells)
            if "rank" in columns and not _holds_ranks(rows, line, columns["rank"]):
                del columns["rank"]
            titles = [_split_title(cell)[0] for cell in cells]
            alpha_beta_at = next((at for at, one in enumerate(titles) if _ALPHA_BETA.fullmatch(one)), None)
            units = {at: _split_title(cell)[1] for at, cell in enumerate(cells)}
            scale = _scale(" | ".join(cells[at] for at in columns.values()))
        elif columns and _is_row_of_units(cells, columns):
            units |= {at: _unit(cell) for at, cell in enumerate(cells) if _unit(cell)}
        elif _is_total(cells):
            continue
        elif columns or goals or _GOAL_LIKE.search(" ".join(cells)):  # else it is a title
            try:
                if columns and any(cells[width:]):
                    raise InputError("it has more cells than the header; put a decimal comma in quotes.")
                alpha_beta = "" if alpha_beta_at is None else dict(enumerate(cells)).get(alpha_beta_at, "")
                alpha_beta = alpha_beta.strip(DASHES)
                goals.append(_with_alpha_beta(_in_scale(_goal(cells, columns, units), scale), alpha_beta))
                written = parse_goal(goals[-1], prescription_gy=1)
                if alpha_beta and written.goal.is_eqd2 and not written.is_bed:
                    unread.append(written.goal.structure)
                if case is not None and not written.goal.metric.is_of_delivery:
                    case.structure(structure_named_in(goals[-1]))
            except InputError as error:
                raise InputError(f"line {line}: {error}") from error
    if not goals:
        raise NotThisSheet("it holds no goals; write one in each row, like 'Cochlea: Dmean <= 4 Gy'.")
    return tuple(goals), list(dict.fromkeys(unread))


def _with_alpha_beta(goal: str, cell: str) -> str:
    """A goal in BED takes the α/β of its row."""
    structure, _, demand = goal.rpartition(":")
    if not cell or not (scale := _scale(demand)).startswith("BED"):
        return goal
    number = re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*(?:gy)?", cell, re.IGNORECASE)
    if not number or float((scale[3:] or number[1]).replace(",", ".")) != float(number[1].replace(",", ".")):
        raise InputError(f"{cell!r} cannot be the α/β of {goal!r}; give it one, as a number.")
    return goal if scale[3:] else f"{structure}:{re.sub('(?i)bed', f'BED{number[1]}', demand, count=1)}"


def _scale(text: str) -> str:
    found = _SCALE.search(unicodedata.normalize("NFKC", text))
    return found[1].upper().replace("_", "") if found else ""


def _in_scale(goal: str, scale: str) -> str:
    demand = goal.rpartition(":")[2]
    if not scale or _scale(demand):
        return goal
    # A share of the prescription is refused in BED. Figures without a dose have no scale.
    has_dose = "gy" in demand.lower() or (scale != "EQD2" and not figure_named(demand))
    return f"{goal} {scale}" if has_dose else goal


def _columns(cells: list[str]) -> dict[str, int]:
    """Where each part of a goal is, if this row is a header."""
    titles, columns = [_split_title(cell)[0] for cell in cells], dict[str, int]()
    for part, names in TITLES.items():
        places = [at for name in names for at, title in enumerate(titles) if title == name]
        if free := [place for place in places if place not in columns.values()]:
            columns[part] = free[0]
    return columns if "metric" in columns else {}


def _holds_ranks(rows: Rows, header_line: int, at: int) -> bool:
    """A clinic's sheet may rank its goals on a scale of its own."""
    below = (cells for line, cells in rows if line > header_line and at < len(cells) and not _columns(cells))
    return all(
        _RANK.fullmatch(cells[at])
        for cells in below
        if cells[at].strip(DASHES + "()[]") and not _is_total(cells)
    )


def _split_title(cell: str) -> tuple[str, str]:
    """A title in plain letters, and the unit that may follow it, as in "Limit (Gy)"."""
    cell = re.sub(r"[(\[]\s*[)\]]", "", RBE.sub("", _SCALE.sub("", unicodedata.normalize("NFKC", cell))))
    title, *bracketed = re.split(r"[(\[]", cell, maxsplit=1)
    unit = _unit("".join(bracketed))
    return plain_name(title if unit else cell).replace("-", ""), unit


def _unit(cell: str) -> str:
    """The unit that is all a cell holds, or nothing."""
    text = RBE.sub("", unicodedata.normalize("NFKC", cell)).strip("()[] ")
    return text if re.fullmatch(UNIT, text, re.IGNORECASE) else ""


def _is_row_of_units(cells: list[str], columns: dict[str, int]) -> bool:
    """Under the titles that matter, nothing but units and dashes."""
    used = [cells[at] for at in columns.values() if at < len(cells)]
    is_marked = any(used) or any(map(_unit, cells))
    return is_marked and all(_unit(cell) or not cell.strip("()[]-– ") for cell in used)


def _is_total(cells: list[str]) -> bool:
    """The sum of a column of scores. A structure may be named Total too, but then its row has a goal."""
    first, *rest = filter(None, cells)
    are_numbers = all(cell == UNCALCULATED or re.fullmatch(r"[\d\s.,%+-]+", cell) for cell in rest)
    return are_numbers and bool(TOTAL.fullmatch(plain_name(first)))


def _goal(cells: list[str], columns: dict[str, int], units: dict[int, str]) -> str:
    if not columns:
        first, *rest = filter(None, cells)
        if len(rest) > 1 and rest[-2].endswith(rest[-1]) and _unit(rest[-1]):  # a percent cell, and its unit
            rest.pop()
        return f"{first.rstrip(':')}: {' '.join(rest)}" if rest else first
    parts = dict.fromkeys(TITLES, "") | {part: cells[at] for part, at in columns.items() if at < len(cells)}
    for part in ("structure", "unit", "confidence", "rank"):
        if not parts[part].strip(DASHES):
            parts[part] = ""
    figure = figure_named(parts["metric"].rpartition(":")[2])
    if figure in ("time", "MU") and not parts["structure"] and ":" not in parts["metric"]:
        parts["structure"] = WHOLE_PLAN
    parts["relation"] = RELATIONS.get(plain_name(parts["relation"]).rstrip("."), parts["relation"])
    if parts["structure"]:
        parts["structure"] += ":"
    if parts["confidence"]:
        parts["confidence"] = f"in {parts['confidence'].rstrip(' %')} %"
    if parts["rank"]:
        parts["rank"] = f"rank {parts['rank'][0]}"
    if not parts["structure"] and ":" not in parts["metric"]:
        cause = "its structure is empty" if "structure" in columns else "no column is titled Structure"
        raise InputError(f"{cause}; name the structure of each goal.")
    bound = "value" if parts["value"] else "metric"
    if own := re.search(rf"[\d.,\s]({UNIT})$", RBE.sub("", parts[bound]), re.IGNORECASE):
        if own[1].casefold() == RBE.sub("", parts["unit"]).casefold():
            parts["unit"] = ""
    elif not parts["unit"] and parts[bound][-1:].isdigit():
        # A title's unit is for the doses below it. Of the plan's figures, only the time needs one.
        needs_it = figure is None or (figure == "time" and not re.search(r"[(\[]", parts["metric"]))
        parts["unit"] = units.get(columns[bound], "") if needs_it else ""
    return " ".join(filter(None, parts.values()))
