"""`plan` and `demo`."""

import argparse
from typing import Any

from .._anatomy.case import Case
from .._anatomy.phantoms import demo_case
from .._io.case_files import read_case
from .._io.folder import check_folder
from .._io.results import write_result
from .._planning.pipeline import plan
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


def _run_plan(arguments: argparse.Namespace) -> None:
    spec = spec_from_flags(arguments)
    _plan_and_write(read_case(arguments.structures, arguments.image), spec, arguments)


def _plan_and_write(case: Case, spec: PlanSpec, arguments: argparse.Namespace) -> None:
    check_folder(arguments.out, arguments.force)
    with progress_bar() as progress:
        result = plan(case, spec, progress=progress)
    write_result(result, arguments.out, force=arguments.force)
    print(verdict(result.summary, spec), f"Results are in {arguments.out}", sep="\n")
