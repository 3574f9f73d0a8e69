"""The flags of earlier courses."""

import argparse
from pathlib import Path
from typing import Any

from .._anatomy.case import Case
from .._errors import InputError
from .._io.prior_dose import with_prior_course


def add_prior_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("earlier courses", "Repeat each flag for each course, in one order.")
    add = group.add_argument
    add("--prior-dose", type=Path, metavar="FILE|DIR", action="append", help="its dose, in Gy")
    add(
        "--prior-fractions",
        type=_fractions,
        metavar="N|plan|eqd2",
        action="append",
        help="its number of fractions (default: as its RTPLAN says), or eqd2 if it is in EQD2 already",
    )
    add("--prior-recovery", type=float, metavar="PERCENT", action="append", help="of its EQD2 (default 0)")
    add("--prior-registration", metavar="FILE|none", action="append", help="a DICOM REG or an ITK transform")
    add(
        "--prior-error",
        type=_error,
        metavar="MM[,DEG]",
        action="append",
        help="the registration's SD per axis",
    )
    add(
        "--alpha-beta",
        type=_alpha_beta,
        metavar="[NAME=]GY",
        action="append",
        help="for EQD2: of one structure, or of all others (default 2)",
    )


def with_priors(case: Case, arguments: argparse.Namespace) -> Case:
    doses = arguments.prior_dose or []

    def each(flag: str, default: object) -> list[Any]:
        given = vars(arguments)[f"prior_{flag}"] or [default] * len(doses)
        if len(given) != len(doses):
            raise InputError(
                f"--prior-{flag} is given {len(given)} times and --prior-dose {len(doses)}; give one for "
                "each course."
            )
        return given

    flags = (
        each("fractions", "plan"),
        each("recovery", 0),
        each("registration", "none"),
        each("error", (0, 0)),
    )
    for dose, fractions, recovery, registration, (mm, degrees) in zip(doses, *flags, strict=True):
        case = with_prior_course(
            case,
            dose,
            None if isinstance(fractions, str) else fractions,
            is_eqd2=fractions == "eqd2",
            registration=None if registration.lower() == "none" else registration,
            recovery_percent=recovery,
            error_sd_mm=mm,
            error_sd_deg=degrees,
        )
    return case


def _fractions(text: str) -> int | str:
    try:
        return text.lower() if text.lower() in ("plan", "eqd2") else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, plan or eqd2") from None


def _error(text: str) -> tuple[float, float]:
    try:
        mm, _, degrees = text.partition(",")
        return float(mm), float(degrees or 0)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not mm and perhaps degrees, as in 1 or 1,0.5"
        ) from None


def _alpha_beta(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value.lower().strip().removesuffix("gy").replace(",", "."))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not Gy, as in 2 or Brainstem=2.5") from None
