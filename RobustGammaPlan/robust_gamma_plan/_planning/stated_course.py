"""What the user asks, beside what a dose's RTPLAN says. The user wins, and is told."""

from collections.abc import Iterator, Sequence
from math import isclose

from .._anatomy.source import StatedCourse
from .._records import plain_name
from .._spec.plan_spec import Target


def fraction_warnings(course: StatedCourse, given: int | None, dose: str) -> Iterator[str]:
    """`dose` names it at the start of a sentence."""
    if given is None and len(course.groups) > 1:
        yield (
            f"{dose} is judged as {course.fractions} equal fractions, the sum of its RTPLAN's "
            f"{' + '.join(map(str, course.groups))}. Its EQD2 is too low where these differ in dose, or were "
            "given on the same days."
        )
    elif given is None and course.fractions > 1:
        yield f"{dose} is judged as {course.fractions} fractions, as its RTPLAN says."
    elif given is not None and course.fractions not in (0, given):
        yield f"{dose} is judged as {given} fraction(s), as given, but its RTPLAN says {course.fractions}."


def covered_gy(course: StatedCourse, name: str) -> float | None:
    return {plain_name(own): gy for own, gy in course.prescriptions_gy.items()}.get(plain_name(name))


def prescription_words(course: StatedCourse) -> str:
    return ", ".join(f"{gy:g} Gy to {name}" for name, gy in course.prescriptions_gy.items())


def prescription_warnings(course: StatedCourse, targets: Sequence[Target]) -> Iterator[str]:
    """A plan often names only its highest level, and under a name of its own."""
    if not (words := prescription_words(course)):
        return
    if not targets:
        name, gy = next(iter(course.prescriptions_gy.items()))
        yield f"The RTPLAN prescribes {words}. To judge the coverage, name a target, as in {name}={gy:g}."
    elif named := [(one, own) for one in targets if (own := covered_gy(course, one.name))]:
        for target, gy in named:
            if not _is_same(target.prescription_gy, gy):
                yield (
                    f"{target.name} is judged at {target.prescription_gy:g} Gy, as given, but the RTPLAN "
                    f"prescribes {gy:g} Gy."
                )
    elif not any(
        _is_same(one.prescription_gy, gy) for one in targets for gy in course.prescriptions_gy.values()
    ):
        yield f"The targets are judged at the doses given, but the RTPLAN prescribes {words}."


def _is_same(one_gy: float, other_gy: float) -> bool:
    return isclose(one_gy, other_gy, abs_tol=0.05)
