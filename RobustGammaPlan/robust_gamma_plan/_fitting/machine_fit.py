"""From a sheet of scans to a machine file, and a page that plots the one against the other."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from .._compute import single_threaded_blas
from .._io.folder import check_folder, whole_folder
from .._io.tables import write_json
from .._modalities.gamma_knife import machine as cobalt
from .._modalities.gamma_knife_4c.modality import MACHINE as UNIT_4C
from .._modalities.photon import machine as photon
from .._modalities.proton import machine as proton
from .._records import to_plain
from .._report.charts import Chart
from .._report.markup import listed, page, table
from .._version import NOTICE, VERSION
from . import gamma_knife, photons, protons
from .scans import Fitted, Scan, read_scans

POOR_PERCENT = 2  # of a scan's maximum, as the root mean square
SCAN_COLOUR, MODEL_COLOUR, FAINTEST = "#222", "#d55e00", 1e-5
AXIS_TITLES = {"depth_mm": "Depth (mm)", "offset_mm": "Offset (mm)", "field_mm": "Field (mm)"}


def fit_machine(
    scans: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    start: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Fit a machine to a sheet of scans, and write machine.json, fit.html and summary.json.

    What the scans do not tell is taken from the machine file `start`, or else from the built-in one.
    Returns the summary.
    """
    check_folder(Path(folder), force)
    with single_threaded_blas():
        kind, plain, fitted = fitted_machine(read_scans(Path(scans)), Path(start) if start else None)
    rows: list[dict[str, Any]] = [
        {
            "scan": one.scan.title,
            "rms_percent": round(float(np.sqrt(np.mean(one.differences_percent**2))), 3),
            "largest_percent": round(float(np.abs(one.differences_percent).max()), 3),
        }
        for one in fitted
    ]
    warnings = [
        f"The model misses the scan {row['scan']!r} by {row['rms_percent']:.1f} % of its maximum; check its "
        "units and settings before you use this machine."
        for row in rows
        if not row["rms_percent"] <= POOR_PERCENT
    ]
    warnings += [one.doubt for one in fitted if one.doubt]
    summary = {"notice": NOTICE, "version": VERSION, "machine": kind, "scans": rows, "warnings": warnings}
    with whole_folder(Path(folder), force) as draft:
        (draft / "machine.json").write_text(machine_text(plain), "ascii")
        (draft / "fit.html").write_text(_page(summary, fitted), "ascii")
        write_json(summary, draft / "summary.json")
    return summary


def fitted_machine(scans: Sequence[Scan], start: Path | None) -> tuple[str, dict[str, Any], list[Fitted]]:
    """The kind of machine that the scans' columns tell, the content of its file, and the fitted scans."""
    note = f"Fitted to {len(scans)} scans by fit-machine. All else is that of the machine it set out from."
    machine: Any
    if sizes := {scan.settings["collimator_mm"] for scan in scans if "collimator_mm" in scan.settings}:
        is_4c = not sizes <= set(cobalt.read_machine().sizes_mm)
        machine, fitted = gamma_knife.fit(
            cobalt.read_machine(start or (UNIT_4C if is_4c else cobalt.PERFEXION)), scans
        )
        kind, version = "gamma-knife" if machine.sectors > 1 else "gamma-knife-4c", cobalt.FORMAT_VERSION
        machine = replace(machine, provenance=machine.provenance | {"fitted": note})
    else:
        is_proton = any("energy_mev" in scan.settings for scan in scans)
        kind, version = (
            ("protons", proton.FORMAT_VERSION) if is_proton else ("photons", photon.FORMAT_VERSION)
        )
        machine, fitted = (
            protons.fit(proton.read_machine(start), scans)
            if is_proton
            else photons.fit(photon.read_machine(start), scans)
        )
        machine = replace(machine, provenance=note)
    if start is None:
        machine = replace(machine, name=f"Fitted {kind}, not commissioned")
    return kind, {"format_version": version, **to_plain(machine)}, fitted


def machine_text(plain: dict[str, Any]) -> str:
    """A line for each key, and for each collimator or energy."""

    def text(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"  {json.dumps(one)}" for one in value) + "\n ]"
        return json.dumps(value)

    return "{\n" + ",\n".join(f" {json.dumps(key)}: {text(value)}" for key, value in plain.items()) + "\n}\n"


def _page(summary: dict[str, Any], fitted: Sequence[Fitted]) -> str:
    header = "Scan", "Root mean square (% of its maximum)", "Largest difference (%)"
    return page(
        [
            f"<h1>Machine fit: {summary['machine']}</h1><p><small>{NOTICE}</small></p>",
            "<p>The model was fitted to these scans, so they show how well it can follow them. Check it "
            "against measurements that are not among them.</p>",
            listed("Warnings", summary["warnings"]),
            table(header, [list(row.values()) for row in summary["scans"]]),
            *(f'<div class="whole"><h2>{escape(one.scan.title)}</h2>{_chart(one)}</div>' for one in fitted),
        ]
    )


def _chart(fitted: Fitted) -> str:
    scan, values, title = fitted.scan, np.array([fitted.scan.readings, fitted.model]), "Reading"
    if fitted.is_logarithmic:
        values, title = np.log10(values.clip(FAINTEST)), "Reading (log 10)"
    chart = Chart(AXIS_TITLES[scan.along], scan.places_mm, title, np.append(values, 0))
    chart.dots(scan.places_mm, values[0], SCAN_COLOUR, radius=2)
    chart.line(scan.places_mm, values[1], MODEL_COLOUR)
    chart.key("Scan", SCAN_COLOUR)
    chart.key("Model", MODEL_COLOUR)
    return chart.svg()
