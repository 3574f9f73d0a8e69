"""A cohort's sheet as runs, and one run as a worker does it."""

import hashlib
import json
import re
import traceback
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._anatomy.case import Case
from .._anatomy.grid import Volume
from .._anatomy.source import digest
from .._errors import InputError, LimitsError
from .._io.case_files import read_case, read_spec
from .._io.dicom.files import checksum
from .._io.dose_files import read_dose
from .._io.folder import MARKER, whole_folder
from .._io.sheets import Rows, read_sheet
from .._io.tables import write_json
from .._output.results import fill_folder
from .._planning.audit import evaluate
from .._planning.pipeline import plan
from .._records import plain_name, read_json, suggestion, to_plain
from .._spec.plan_spec import PlanSpec, named_files, parse_target
from .._version import VERSION

COLUMNS = ("case", "structures", "image", "target", "spec", "dose")
ALIASES = {"name": "case", "id": "case", "targets": "target"}
LIST_MARK = "|"


@dataclass(frozen=True)
class Run:
    case: str
    label: str  # of the spec
    structures: tuple[str, ...]
    image: str
    targets: tuple[str, ...]
    spec: str
    dose: str

    @property
    def folder(self) -> Path:
        return Path(_file_name(self.case), _file_name(self.label))


def _file_name(text: str) -> str:
    """The text itself where that is safe on any system, or else with a digest that keeps it distinct."""
    safe = re.sub(r"[^\w-]", "_", text, flags=re.ASCII)[:60]
    is_reserved = re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", safe)
    return (
        safe
        if safe == text and not is_reserved
        else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    )


def read_runs(sheet: Path, specs: Sequence[Path]) -> list[Run]:
    """Each row under its own spec, or else under each of `specs`. Paths are relative to the sheet."""
    runs = read_sheet(sheet, lambda rows: _runs(rows, sheet.absolute().parent, specs))
    seen = set()
    for run in runs:
        if (folder := str(run.folder).casefold()) in seen:
            raise InputError(
                f"The case {run.case!r} comes twice under a spec named {run.label!r}; rename one."
            )
        seen.add(folder)
    return runs


def _runs(rows: Rows, beside: Path, specs: Sequence[Path]) -> list[Run]:
    headers = [[ALIASES.get(plain_name(cell), plain_name(cell)) for cell in cells] for _, cells in rows]
    top = next((index for index, titles in enumerate(headers) if "structures" in titles), None)
    if top is None or top == len(rows) - 1:
        raise InputError(
            f"it lists no cases; give a header with {', '.join(COLUMNS[:4])}, and a row for each."
        )
    for title in filter(None, headers[top]):
        if title not in COLUMNS or headers[top].count(title) > 1:
            raise InputError(f"the column {title!r} is unknown or repeated; {suggestion(title, COLUMNS)}")
    runs = []
    for line, cells in rows[top + 1 :]:
        if any(cells[len(headers[top]) :]):
            raise InputError(f"line {line} has more cells than the header; put a decimal comma in quotes.")
        row = dict.fromkeys(COLUMNS, "") | dict(zip(headers[top], cells, strict=False))
        structures, targets = (
            tuple(filter(None, map(str.strip, row[key].split(LIST_MARK)))) for key in ("structures", "target")
        )
        image, own_spec, dose = (row[key] and str(beside / row[key]) for key in ("image", "spec", "dose"))
        for spec in [own_spec] if own_spec or not specs else [str(path.absolute()) for path in specs]:
            paths = tuple(str(beside / name) for name in structures)
            runs.append(
                Run(
                    row["case"] or f"line-{line}",
                    Path(spec).stem or "default",
                    paths,
                    image,
                    targets,
                    spec,
                    dose,
                )
            )
    return runs


def attempt(run: Run, out: Path) -> dict[str, Any] | str:
    """The run's summary, or why it has none. Results that are there, for these very inputs, are kept."""
    log = run.folder.with_suffix(".error.txt")
    with suppress(OSError):
        (out / log).unlink()
    try:
        return _summary(run, out / run.folder)
    except (InputError, LimitsError) as error:
        return str(error)
    except Exception as error:
        reason = f"It stopped unexpectedly ({type(error).__name__}: {error!s:.200})."
        with suppress(OSError):
            (out / log).parent.mkdir(parents=True, exist_ok=True)
            (out / log).write_text(traceback.format_exc(), encoding="utf-8", errors="backslashreplace")
            reason += f" The traceback is in {log.as_posix()}."
        return reason


def _summary(run: Run, folder: Path) -> dict[str, Any]:
    spec = read_spec(run.spec) if run.spec else PlanSpec(targets=())
    spec = replace(spec, targets=tuple(map(parse_target, run.targets)) or spec.targets)
    case, dose = read_case(run.structures, run.image or None), read_dose(run.dose) if run.dose else None
    inputs = _fingerprint(case, spec, dose)
    if not ((folder / "run.json").is_file() and read_json(folder / "run.json") == inputs):
        result = plan(case, spec) if dose is None else evaluate(case, spec, dose)
        with whole_folder(folder, force=True) as draft:
            fill_folder(result, draft)
            write_json(inputs, draft / "run.json")
    return read_json(folder / MARKER)


def _fingerprint(case: Case, spec: PlanSpec, dose: Volume | None) -> str:
    """Of what was read. A file's name and date say nothing of the other files that it leads a reader to."""
    volumes = [case.image, dose, *(structure.mask for structure in case.structures)]
    facts = [
        VERSION,
        to_plain(spec),
        [checksum([path]) for path in named_files(spec) if path.is_file()],
        [structure.name for structure in case.structures],
        case.patient_position,
        repr([case._source, getattr(dose, "source", None)]),
        digest(volume for volume in volumes if volume is not None),
    ]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
