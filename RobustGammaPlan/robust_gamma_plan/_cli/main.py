"""The command's entry: one line and an exit code for everything that the user can mend."""

import argparse
import atexit
import gc
import io
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from .._errors import InputError, LimitsError
from .._version import NOTICE, VERSION
from . import cohort_command, fit_command, plan_command

BAD_INPUT, LIMITS_NOT_MET, INTERRUPTED = 2, 3, 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # or "-5,0,0" is taken for a flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="robust-gamma-plan", description="Robust radiation plans.", epilog=NOTICE)
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    plan_command.add_commands(commands)
    cohort_command.add_command(commands)
    fit_command.add_command(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is the command's own
        # Searching what the libraries have loaded for garbage takes half a second, most of it at the exit.
        gc.freeze()
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    try:
        arguments = build_parser().parse_args(argv)
        return arguments.run(arguments) or 0
    except (InputError, LimitsError) as error:
        print("error:", *str(error).splitlines(), file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else LIMITS_NOT_MET
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return INTERRUPTED
