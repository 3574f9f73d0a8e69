"""`plan`, `evaluate`, `trade-offs` and `demo`."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, get_args

from .._anatomy.phantoms import demo_case
from .._io.dose_files import read_dose
from .._io.plan_file import read_recipe
from .._output.results import write_result
from .._output.trade_offs import write_trade_offs
from .._planning.audit import evaluate
from .._planning.pipeline import plan, replanned
from .._planning.result import DoseResult
from .._planning.trade_offs import Kind, trade_offs
from .._spec.plan_spec import PlanSpec, Target
from .console import account, progress_bar
from .options import add_case_flags, add_output_flags, add_planning_flags, check_output, request_from_flags

DEMO_SPEC = PlanSpec(
    targets=(Target("Tumour", 12),),
    goals=("Cochlea: Dmean <= 4 Gy", "Brainstem: D0.5cc <= 10 Gy"),
    goals_at_confidence=True,
)


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("demo", help="plan a synthetic head", allow_abbrev=False)
    add_output_flags(parser, default="demo-plan")
    parser.set_defaults(run=_run_demo)

    parser = commands.add_parser("plan", help="plan a case from files", allow_abbrev=False)
    add_case_flags(parser)
    add_planning_flags(parser)
    add_output_flags(parser)
    parser.add_argument("--start", type=Path, metavar="plan.json", help="an earlier plan to set out from")
    parser.set_defaults(run=_run_plan)

    parser = commands.add_parser("evaluate", help="see how robust any dose is", allow_abbrev=False)
    parser.add_argument(
        "--dose",
        type=Path,
        metavar="FILE|DIR",
        action="extend",
        nargs="+",
        required=True,
        help="RTDOSE, NRRD or NIfTI, or a folder, zip or DICOMDIR; several are summed",
    )
    parser.add_argument(
        "--dose-scale", type=float, metavar="GY", help="the Gy that one unit of it stands for"
    )
    add_case_flags(parser)
    add_output_flags(parser)
    parser.set_defaults(run=_run_evaluate)

    parser = commands.add_parser("trade-offs", help="several plans to choose from", allow_abbrev=False)
    parser.add_argument("kind", choices=get_args(Kind), help="what differs between the plans")
    add_case_flags(parser)
    add_planning_flags(parser)
    add_output_flags(parser)
    parser.set_defaults(run=_run_trade_offs)


def _run_demo(arguments: argparse.Namespace) -> None:
    check_output(arguments)
    _run(partial(plan, demo_case(), DEMO_SPEC), arguments)


def _run_plan(arguments: argparse.Namespace) -> None:
    start = read_recipe(arguments.start).delivery if arguments.start else None
    _run(partial(replanned, *request_from_flags(arguments), start), arguments)


def _run_evaluate(arguments: argparse.Namespace) -> None:
    dose = read_dose(arguments.dose, scale=arguments.dose_scale)
    _run(partial(evaluate, *request_from_flags(arguments), dose), arguments)


def _run_trade_offs(arguments: argparse.Namespace) -> None:
    case, spec = request_from_flags(arguments)
    with progress_bar() as progress:
        found = trade_offs(case, spec, arguments.kind, progress=progress)
    write_trade_offs(found, arguments.out, arguments.force, arguments.export, arguments.patient)
    for number, (label, result) in enumerate(zip(found.labels, found.plans, strict=True), 1):
        print(f"plan-{number}: {label}", account(result.summary, result.spec), "", sep="\n")
    print(f"The table, the chart and the plans are in {arguments.out}")


def _run(work: Callable[..., DoseResult], arguments: argparse.Namespace) -> None:
    with progress_bar() as progress:
        result = work(progress=progress)
    write_result(
        result, arguments.out, force=arguments.force, export=arguments.export, patient=arguments.patient
    )
    print(account(result.summary, result.spec), f"Results are in {arguments.out}", sep="\n")
