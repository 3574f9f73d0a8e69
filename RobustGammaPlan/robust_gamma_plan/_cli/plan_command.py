"""`plan`, `trade-offs` and `demo`."""

import argparse
from typing import Any, get_args

from .._anatomy.case import Case
from .._anatomy.phantoms import demo_case
from .._io.case_files import read_case
from .._io.folder import check_folder
from .._io.results import write_result
from .._io.trade_off_files import write_trade_offs
from .._planning.pipeline import plan
from .._planning.trade_offs import Kind, trade_offs
from .._spec.plan_spec import PlanSpec, Target
from .console import progress_bar, verdict
from .options import add_case_flags, add_output_flags, add_planning_flags, spec_from_flags

DEMO_SPEC = PlanSpec(
    targets=(Target("Tumour", 12),), goals=("Cochlea: Dmean <= 4 Gy", "Brainstem: D0.5cc <= 10 Gy")
)


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("demo", help="plan a synthetic head", allow_abbrev=False)
    add_output_flags(parser, default="demo-plan")
    parser.set_defaults(run=lambda arguments: _plan_and_write(demo_case(), DEMO_SPEC, arguments))

    parser = commands.add_parser("plan", help="plan a case from files", allow_abbrev=False)
    add_case_flags(parser)
    add_planning_flags(parser)
    add_output_flags(parser)
    parser.set_defaults(run=_run_plan)

    parser = commands.add_parser("trade-offs", help="several plans to choose from", allow_abbrev=False)
    parser.add_argument("kind", choices=get_args(Kind), help="what differs between the plans")
    add_case_flags(parser)
    add_planning_flags(parser)
    add_output_flags(parser)
    parser.set_defaults(run=_run_trade_offs)


def _run_trade_offs(arguments: argparse.Namespace) -> None:
    spec, case = spec_from_flags(arguments), read_case(arguments.structures, arguments.image)
    check_folder(arguments.out, arguments.force)
    with progress_bar() as progress:
        found = trade_offs(case, spec, arguments.kind, progress=progress)
    write_trade_offs(found, arguments.out, arguments.force)
    for number, (label, result) in enumerate(zip(found.labels, found.plans, strict=True), 1):
        print(f"plan-{number}: {label}", verdict(result.summary, result.spec), "", sep="\n")
    print(f"The table, the chart and the plans are in {arguments.out}")


def _run_plan(arguments: argparse.Namespace) -> None:
    spec = spec_from_flags(arguments)
    _plan_and_write(read_case(arguments.structures, arguments.image), spec, arguments)


def _plan_and_write(case: Case, spec: PlanSpec, arguments: argparse.Namespace) -> None:
    check_folder(arguments.out, arguments.force)
    with progress_bar() as progress:
        result = plan(case, spec, progress=progress)
    write_result(result, arguments.out, force=arguments.force)
    print(verdict(result.summary, spec), f"Results are in {arguments.out}", sep="\n")
