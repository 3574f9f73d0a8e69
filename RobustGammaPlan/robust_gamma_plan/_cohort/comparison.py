"""A cohort's one table, and its plots."""

import itertools
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._io.tables import write_csv
from .._records import Table
from .._report.charts import Chart
from .._report.colours import LINE_COLOURS
from .._version import NOTICE
from .runs import Run

TABLE, PAGE = "cohort.csv", "cohort.html"
PLOTTED = {
    "coverage_probability": "Share of treatments with the target covered",
    "paddick": "Paddick index",
    "gradient_index": "Gradient index",
    "beam_on_min": "Beam-on time (min)",
}
HEADER = (
    "case",
    "spec",
    "target",
    "volume_cc",
    "coverage",
    *PLOTTED,
    "v12gy_cc",
    "shots",
    "goals_not_met",
    "folder",
    "warnings",
    "error",
)


def check_cohort_folder(folder: Path) -> None:
    """A cohort's folder is known by its table, which is there from the start."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / TABLE).exists() and any(folder.iterdir()):
            raise InputError(f"{folder} already holds other files; give a new or empty folder.")
        (folder / TABLE).touch()
    except OSError as error:
        raise InputError(f"Cannot use {folder} ({error.strerror}); give another folder.") from error


def write_comparison(outcomes: Mapping[Run, dict[str, Any] | str], folder: Path) -> list[dict[str, Any]]:
    rows = [row for run, outcome in outcomes.items() for row in _rows(run, outcome)]
    try:
        write_csv(
            Table(HEADER, [["" if row[key] is None else row[key] for key in HEADER] for row in rows]),
            folder / ".table",
        )
        (folder / ".page").write_text(_page(rows), encoding="utf-8")
        (folder / ".table").replace(folder / TABLE)
        (folder / ".page").replace(folder / PAGE)
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error.strerror}); mend that and run again.") from error
    return rows


def _rows(run: Run, outcome: dict[str, Any] | str) -> list[dict[str, Any]]:
    """One for each target."""
    known: dict[str, Any] = dict.fromkeys(HEADER) | {"case": run.case, "spec": run.label}
    if isinstance(outcome, str):
        return [known | {"error": outcome}]
    known |= {key: outcome[key] for key in ("beam_on_min", "shots")}
    known |= {"folder": run.folder.as_posix(), "warnings": " ".join(outcome["warnings"])}
    known["goals_not_met"] = sum(not goal["met"] for goal in outcome["goals"])
    return [
        known
        | {key: value for key, value in (own | outcome["structures"][name]).items() if key in HEADER}
        | {"target": name}
        for name, own in outcome["targets"].items()
    ] or [known]


def _page(rows: list[dict[str, Any]]) -> str:
    parts = [
        f"<p>✗ {escape(row['case'])}, {escape(row['spec'])}: {escape(row['error'])}</p>"
        for row in rows
        if row["error"]
    ]
    for key, title in PLOTTED.items():
        if known := [row for row in rows if row[key] is not None]:
            sizes, values = np.array([(row["volume_cc"], row[key]) for row in known]).T
            chart, specs = Chart("Target volume (cc)", sizes, title, values), [row["spec"] for row in known]
            medians = []
            for spec, colour in zip(dict.fromkeys(specs), itertools.cycle(LINE_COLOURS)):
                own = np.equal(specs, spec)
                chart.dots(sizes[own], values[own], colour)
                chart.key(spec, colour)
                medians.append(f"{escape(spec)} {np.median(values[own]):.3g} (n = {own.sum()})")
            parts.append(f"<h2>{title}</h2><p>Medians: {'; '.join(medians)}</p>{chart.svg()}")
    head = '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>Cohort</title>'
    body = '<body style="font:11pt sans-serif;max-width:50em;margin:auto"><h1>Cohort</h1>'
    return "\n".join([head, body, f"<p>{NOTICE}</p>", *parts, "</body></html>\n"])
