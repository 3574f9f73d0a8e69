"""An earlier course, registered to today's patient."""

import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from .._anatomy.case import Case
from .._anatomy.grid import Grid, Volume
from .._anatomy.nested_dose import patches_of
from .._anatomy.prior_course import PriorCourse
from .._anatomy.source import Source, StatedCourse
from .._errors import InputError
from .._planning.audit import checked_dose
from .._planning.stated_course import fraction_warnings
from .dose_files import read_dose
from .places import PathLike
from .registration import checked_rigid, read_registration


def with_prior_course(
    case: Case,
    dose: Volume | PathLike | Sequence[PathLike],
    fractions: int | None = None,
    *,
    is_eqd2: bool = False,
    registration: Any = None,
    recovery_percent: float = 0,
    error_sd_mm: float = 0,
    error_sd_deg: float = 0,
) -> Case:
    """The case with one more earlier course, which goals in EQD2 then count.

    `fractions` is by default what the dose's RTPLAN says. A dose that `is_eqd2` already needs none.
    `registration` is a DICOM REG, an ITK transform file, or a 4 × 4 matrix from the earlier LPS to today's.
    The errors are the registration's, along and about each axis.
    """
    dose = dose if isinstance(dose, Volume) else read_dose(dose)
    theirs, ours, grid = getattr(dose, "source", Source()), case._source, dose.grid
    name = f"Prior dose {len(case._prior_courses) + 1}"
    count = None if is_eqd2 else _fractions(fractions, theirs.course, name)
    if not is_eqd2:
        ours = ours.warned(*fraction_warnings(theirs.course, fractions, name))
    if theirs.may_be_eqd2 and not is_eqd2:
        ours = ours.warned(
            f"{name} is marked as effective, and may be in EQD2 already. If it is, give EQD2 in place "
            "of its fractions, or it is converted twice."
        )
    if len(patches_of(dose)) > 1:
        ours = ours.warned(f"{name} has a fine and a wide grid; only the wide one is used.")
    if registration is not None:
        if isinstance(registration, str | os.PathLike):
            matrix, doubts = read_registration(Path(registration), theirs, ours)
            ours = ours.warned(*doubts)
        else:
            matrix = checked_rigid(registration, "The registration")
        grid = Grid(grid.shape, matrix[:3] @ np.append(grid.origin_mm, 1), matrix[:3, :3] @ grid.steps_mm)
    elif theirs.frame_uid and ours.frame_uid and theirs.frame_uid != ours.frame_uid:
        raise InputError(
            f"The frame of reference of the prior dose ({theirs.frame_uid}) is not that of the contours "
            f"({ours.frame_uid}); give a registration."
        )
    elif bool(theirs.frame_uid) != bool(ours.frame_uid):
        ours = ours.warned(
            "The prior dose is taken to be registered already; its frame of reference cannot be checked."
        )
    if len({one.identity.get("PatientID") or None for one in (ours, theirs)} - {None}) > 1:
        ours = ours.warned(
            "The prior dose has another patient ID than the contours; check that it is this patient's."
        )
    course = PriorCourse(
        checked_dose(Volume(dose.values, grid)), count, recovery_percent, error_sd_mm, error_sd_deg
    )
    source = ours.warned(*(f"Of the prior dose: {warning}" for warning in theirs.warnings))
    return replace(case, _source=source, _prior_courses=(*case._prior_courses, course))


def _fractions(given: int | None, course: StatedCourse, name: str) -> int:
    if given is None:
        if not course.fractions:
            raise InputError(f"{name} has no RTPLAN beside it that tells its fractions; give their number.")
        return course.fractions
    if not (isinstance(given, Real) and float(given).is_integer()):
        raise InputError(f"The prior course has {given!r} fractions; give a whole number.")
    return int(float(given))
