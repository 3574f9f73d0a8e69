"""`plan`, `evaluate`, `trade-offs` and `demo`."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, get_args

from .._anatomy.phantoms import demo_case
from .._errors import InputError
from .._evaluate.job import Progress
from .._io.dose_files import read_dose
from .._io.plan_file import read_recipe
from .._io.shot_sheet import read_shots
from .._output.results import write_result
from .._output.trade_offs import write_trade_offs
from .._planning.audit import evaluate
from .._planning.given_plan import audited_shots, replanned_shots, with_listed_shots
from .._planning.pipeline import plan, replanned
from .._planning.result import DoseResult
from .._planning.trade_offs import TradeOff, navigated_plan, trade_offs
from .._records import read_bytes, read_json
from .._report.titles import column_title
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
    parser.add_argument(
        "--start",
        type=Path,
        metavar="FILE",
        help="a plan.json, a sheet of shots or an RTPLAN to set out from",
    )
    parser.set_defaults(run=_run_plan)

    parser = commands.add_parser("evaluate", help="see how robust any dose is", allow_abbrev=False)
    parser.add_argument(
        "--dose",
        type=Path,
        metavar="FILE|DIR",
        action="extend",
        nargs="+",
        help="RTDOSE, NRRD or NIfTI, or a folder, zip or DICOMDIR; several are summed, "
        "but a fine and a wide grid of one dose are taken together",
    )
    parser.add_argument(
        "--shots",
        type=Path,
        metavar="FILE",
        help="a sheet of shots to recompute; or, with --dose, its RTPLAN",
    )
    parser.add_argument(
        "--dose-scale", type=float, metavar="GY", help="the Gy that one unit of it stands for"
    )
    add_case_flags(parser)
    add_output_flags(parser)
    parser.set_defaults(run=_run_evaluate)

    parser = commands.add_parser("trade-offs", help="several plans to choose from", allow_abbrev=False)
    parser.add_argument("kind", choices=get_args(TradeOff), help="what differs between the plans")
    add_case_flags(parser)
    add_planning_flags(parser)
    add_output_flags(parser)
    parser.add_argument(
        "--at",
        metavar="GOAL",
        action="append",
        help="with navigate: write only the mixture of the plans that keeps this goal; may be repeated",
    )
    parser.set_defaults(run=_run_trade_offs)


def _run_demo(arguments: argparse.Namespace) -> None:
    check_output(arguments)
    _run(partial(plan, demo_case(), DEMO_SPEC), arguments)


def _run_plan(arguments: argparse.Namespace) -> None:
    if arguments.start and not _is_json(arguments.start):
        given = read_shots(arguments.start)
        _run(partial(replanned_shots, *request_from_flags(arguments), given), arguments)
        return
    start = read_recipe(arguments.start).delivery if arguments.start else None
    _run(partial(replanned, *request_from_flags(arguments), start), arguments)


def _is_json(path: Path) -> bool:
    return (
        path.suffix.lower() == ".json"
        or read_bytes(path).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] == b"{"
    )


def _run_evaluate(arguments: argparse.Namespace) -> None:
    given = read_shots(arguments.shots) if arguments.shots else None
    if not arguments.dose:
        if given is None:
            raise InputError("There is nothing to evaluate; give --dose or --shots.")
        _run(partial(audited_shots, *request_from_flags(arguments), given), arguments)
        return
    dose = read_dose(arguments.dose, scale=arguments.dose_scale)
    case, spec = request_from_flags(arguments)
    fractions = spec.fractions if _states_fractions(arguments) else None

    def audit(progress: Progress) -> DoseResult:
        result = evaluate(case, spec, dose, fractions=fractions, progress=progress)
        return with_listed_shots(result, given) if given else result

    _run(audit, arguments)


def _states_fractions(arguments: argparse.Namespace) -> bool:
    """A spec cannot tell a 1 that was given from its default."""
    is_in_spec = arguments.spec and "fractions" in read_json(arguments.spec[-1])
    return bool(arguments.fractions or arguments.protocol or is_in_spec)


def _run_trade_offs(arguments: argparse.Namespace) -> None:
    case, spec = request_from_flags(arguments)
    if arguments.at:
        if arguments.kind != "navigate":
            raise InputError("Only the plans of 'navigate' can be mixed; choose that, or leave out --at.")
        _run(partial(navigated_plan, case, spec, arguments.at), arguments)
        return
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
    if comparison := result._tables.get("comparison"):
        for subject, key, before, after in comparison.rows:
            print(f"{subject}, {column_title(str(key))}: {before} as given, {after} now")
    print(account(result.summary, result.spec), f"Results are in {arguments.out}", sep="\n")
