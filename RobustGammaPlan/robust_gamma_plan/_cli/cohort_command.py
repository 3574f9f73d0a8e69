"""`cohort`."""

import argparse
from pathlib import Path
from typing import Any

from .._cohort.cluster import WAIT_S, run_cohort
from .._cohort.comparison import PAGE, TABLE
from .console import progress_bar

SOME_RUNS_FAILED = 4


def add_command(commands: Any) -> None:
    parser = commands.add_parser("cohort", help="plan many cases under many specs", allow_abbrev=False)
    add = parser.add_argument
    add("sheet", type=Path, metavar="CASES.csv", help="columns: case, structures, image, target, spec, dose")
    add(
        "--spec",
        type=Path,
        metavar="FILE.json",
        action="extend",
        nargs="+",
        default=[],
        help="for rows with none",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="a Dask cluster that sees the same files (default: a local one)",
    )
    add(
        "--workers",
        type=int,
        metavar="N",
        help="of the local cluster (default: one for each core, as far as memory goes)",
    )
    add(
        "--wait",
        type=float,
        metavar="SECONDS",
        default=WAIT_S,
        help=f"for a cluster that has no worker (default: {WAIT_S:g})",
    )
    add("--out", type=Path, metavar="DIR", required=True, help="folder for the results; a rerun resumes it")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    with progress_bar() as progress:
        rows = run_cohort(
            arguments.sheet,
            arguments.out,
            arguments.spec,
            scheduler=arguments.scheduler,
            workers=arguments.workers,
            wait_s=arguments.wait,
            progress=progress,
        )
    for row in rows:
        if row["error"]:
            print(f"FAILED: {row['case']}, {row['spec']}: {row['error']}")
    print(f"The table and the plots are {arguments.out / TABLE} and {PAGE}")
    return SOME_RUNS_FAILED if any(row["error"] for row in rows) else 0
