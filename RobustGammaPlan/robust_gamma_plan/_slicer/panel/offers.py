"""The fractions and prescriptions that a dose's RTPLAN offers to the panel."""

from collections.abc import Mapping
from dataclasses import replace

from ..._anatomy.source import StatedCourse
from ..._planning.stated_course import covered_gy
from .settings import Settings


def with_offers(
    settings: Settings, names: Mapping[str, str], course: StatedCourse, earlier: StatedCourse
) -> Settings:
    """They replace defaults, and what the dose that was chosen `earlier` offered; never what the user set."""
    spec, rows = settings.spec, dict(settings.rows)
    if course.fractions and spec.fractions in (1, earlier.fractions):
        spec = replace(spec, fractions=course.fractions)
    targets = {id_: name for id_, name in names.items() if rows[id_].role == "target"}
    for id_, name in targets.items():
        dose, before = (_offered(one, name, is_alone=len(targets) == 1) for one in (course, earlier))
        if dose and (rows[id_].is_guess or rows[id_].dose in ("", before)):
            rows[id_] = replace(rows[id_], dose=dose, is_guess=False)
    return replace(settings, spec=spec, rows=rows)


def _offered(course: StatedCourse, name: str, *, is_alone: bool) -> str:
    """The only prescription is the only target's, whatever the plan calls it."""
    doses_gy = set(course.prescriptions_gy.values())
    dose_gy = covered_gy(course, name) or (doses_gy.pop() if is_alone and len(doses_gy) == 1 else None)
    return f"{dose_gy:g}" if dose_gy else ""
