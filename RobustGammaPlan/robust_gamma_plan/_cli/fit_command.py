"""`fit-machine`."""

import argparse
from pathlib import Path
from typing import Any

from .._fitting.machine_fit import fit_machine


def add_command(commands: Any) -> None:
    parser = commands.add_parser("fit-machine", help="fit a machine file to your scans", allow_abbrev=False)
    add = parser.add_argument
    add("scans", type=Path, metavar="SCANS.csv", help="a CSV or .xlsx sheet of depth doses and profiles")
    add(
        "--start",
        type=Path,
        metavar="MACHINE.json",
        help="gives all that the scans do not (default: built in)",
    )
    add("--out", type=Path, metavar="DIR", required=True, help="folder for machine.json and fit.html")
    add("--force", action="store_true", help="replace earlier results in that folder")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    summary = fit_machine(arguments.scans, arguments.out, start=arguments.start, force=arguments.force)
    for row in summary["scans"]:
        print(f"{row['scan']}: {row['rms_percent']:.2f} % RMS, at most {row['largest_percent']:.2f} %")
    for warning in summary["warnings"]:
        print("Warning:", warning)
    print(f"machine.json and fit.html are in {arguments.out}")
