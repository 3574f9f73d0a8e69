"""Structures made from others, as in "PTV = GTV + 2 mm" or "Normal = Brain - targets"."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np

from .._anatomy.algebra import difference, intersection, union, with_margin
from .._anatomy.case import Case
from .._anatomy.structure import Structure
from .._arrays import Floats
from .._errors import InputError, require_within
from .._records import plain_name
from .._spec.plan_spec import PlanSpec, derived_name

WIDEST_MM = 50
DEEPEST, MOST_STEPS = 20, 100  # brackets and signs in one definition
SIDES = ("right", "anterior", "inferior", "left", "posterior", "superior")
Make = Callable[[], Structure]

_DIRECTIONS = {side[:length]: index for index, side in enumerate(SIDES) for length in (1, 3, 4, None)}
_DIRECTIONS |= {"ventral": 1, "caudal": 2, "dorsal": 4, "cranial": 5}
_SIZE = r"\d+(?:\.\d*)?|\.\d+"
_MARGIN = re.compile(rf"\(?\s*((?:{_SIZE})(?:\s*,\s*(?:{_SIZE})){{0,2}})\s*\)?\s*([mc]m)\b", re.IGNORECASE)
_RING = re.compile(rf",\s*({_SIZE})\s*(?:mm\s*)?(?:,|to)\s*({_SIZE})\s*mm\s*\)", re.IGNORECASE)
_SIDE = re.compile(rf"([a-z]+)[\s:=]*(\d+,\d+|{_SIZE})\s*([mc]m)\b", re.IGNORECASE)
_BRACKET = re.compile(r"\)")
_COMBINATIONS: dict[str, Callable[..., Structure]] = {
    "+": lambda *parts: union(parts),
    "-": difference,
    "&": intersection,
}
_SIGNS = {"+": "+", "|": "+", "-": "-", "−": "-", "–": "-", "&": "&"}


def with_derived(case: Case, spec: PlanSpec) -> Case:
    """The case with the spec's derived structures. Each may use those before it."""
    done = (
        len(case._source.derived) if spec.derived[: len(case._source.derived)] == case._source.derived else 0
    )
    for text in spec.derived[done:]:
        new, source = derived(case, text, [target.name for target in spec.targets]), case._source
        others = [one for one in case.structures if plain_name(one.name) != plain_name(new.name)]
        if len(others) < len(case.structures):
            source = source.warned(f"The structure {new.name!r} is replaced by the one derived as {text!r}.")
        case = replace(
            case, structures=(*others, new), _source=replace(source, derived=(*source.derived, text))
        )
    return case


def derived(case: Case, text: str, targets: Sequence[str]) -> Structure:
    reader = _Reader(case, text, targets)
    make = reader.expression()
    if reader.rest:
        reader.refuse("+, - or &")
    return replace(make(), name=derived_name(text), colour=None)


class _Reader:
    """From left to right, unless there are brackets. Nothing is made until all has been understood."""

    def __init__(self, case: Case, text: str, targets: Sequence[str]) -> None:
        self._case, self._text, self._targets = case, text, targets
        self._names = {plain_name(one.name) for one in case.structures}
        self._steps = 0
        self.rest = text.partition("=")[2].strip()

    def refuse(self, wanted: str) -> NoReturn:
        place = f"at {self.rest!r:.40}" if self.rest else "at its end"
        raise InputError(f"Cannot read {self._text!r:.200} {place}; give {wanted}, as in 'PTV = GTV + 2 mm'.")

    def _require_at_most(self, count: int, most: int, what: str) -> None:
        if count > most:
            raise InputError(
                f"The definition of {derived_name(self._text)!r:.60} has over {most} {what}; "
                "split it into several."
            )

    def _skip(self, count: int) -> None:
        self.rest = self.rest[count:].lstrip()

    def expression(self, depth: int = 0) -> Make:
        self._require_at_most(depth, DEEPEST, "brackets within each other")
        make = self._operand(depth)
        while sign := _SIGNS.get(self.rest[:1]):
            self._steps += 1
            self._require_at_most(self._steps, MOST_STEPS, "steps")
            self._skip(1)
            margin = _MARGIN.match(self.rest) if sign != "&" and not self._name_length() else None
            if margin:
                self._skip(margin.end())
                sizes_mm = self._with_sides(self._sizes_mm(*margin.groups()))
                make = _later(partial(with_margin, sizes_mm=sizes_mm, grows=sign == "+"), make)
            else:
                make = _later(_COMBINATIONS[sign], make, self._operand(depth))
        return make

    def _sizes_mm(self, numbers: str, unit: str = "mm") -> Floats:
        """Against L, P and S, and then along them."""
        is_decimal_comma = re.fullmatch(r"\d+,\d+", numbers)
        sizes = np.array([numbers.replace(",", ".")] if is_decimal_comma else numbers.split(","), float)
        if len(sizes) == 2:
            raise InputError(
                f"The margin in {self._text!r} has two sizes; give one, or three for L, P and S."
            )
        sizes *= 10 if unit.lower() == "cm" else 1
        require_within(f"The margin in {self._text!r}", sizes.max(), 0, WIDEST_MM, "mm")
        return np.resize(sizes, (2, 3))

    def _with_sides(self, sizes_mm: Floats) -> Floats:
        """With the exceptions that may follow a margin, as in "(posterior 4 mm, superior 1 cm)"."""
        if not self.rest.startswith("("):
            return sizes_mm
        given: set[int] = set()
        while not given or self.rest.startswith(","):
            self._skip(1)
            side = _SIDE.match(self.rest)
            if not side or (index := _DIRECTIONS.get(side[1].lower())) is None or index in given:
                self.refuse(f"each of {', '.join(SIDES)} at most once, like (posterior 4 mm, left 0 mm)")
            self._skip(side.end())
            given.add(index)
            sizes_mm.flat[index] = self._sizes_mm(side[2], side[3]).max()
        self._close(_BRACKET, "a closing bracket")
        return sizes_mm

    def _operand(self, depth: int) -> Make:
        if quoted := re.match(r""""([^"]+)"|'([^']+)'""", self.rest):
            self._skip(quoted.end())
            return self._named(quoted[1] or quoted[2])
        if length := self._name_length():
            name = self.rest[:length]
            self._skip(length)
            return self._named(name)
        if every := re.match(r"(the\s+)?targets\b", self.rest, re.IGNORECASE):
            self._skip(every.end())
            if not self._targets:
                raise InputError(f"{self._text!r} needs the targets; name one and its dose.")
            return self._named(*self._targets)
        if not (opening := re.match(r"(ring\s*)?\(", self.rest, re.IGNORECASE)):
            if name := re.split(r"[-+|&(),−–]", self.rest)[0].strip():
                self._case.structure(name)  # says which there are
            self.refuse("a structure")
        self._skip(opening.end())
        make = self.expression(depth + 1)
        if not opening[1]:
            self._close(_BRACKET, "a closing bracket")
            return make
        distances = self._close(_RING, "its two distances, like ring(GTV, 2 to 5 mm)").groups()
        inner, outer = sorted(map(self._sizes_mm, distances), key=np.max)
        return _later(partial(_ring, inner_mm=inner, outer_mm=outer), make)

    def _named(self, *names: str) -> Make:
        return partial(union, [self._case.structure(name) for name in names])

    def _close(self, pattern: re.Pattern[str], wanted: str) -> re.Match[str]:
        if not (closing := pattern.match(self.rest)):
            self.refuse(wanted)
        self._skip(closing.end())
        return closing

    def _name_length(self) -> int:
        """Of the longest structure's name that comes next. Names may hold signs and spaces."""
        found, longest = 0, max(map(len, self._names), default=0)
        for end in re.finditer(r"[-+|&),−–]|$", self.rest):
            own = self.rest[: end.start()].rstrip()
            if len(name := plain_name(own)) > longest:
                break
            found = len(own) if name in self._names else found
        return found


def _later(operation: Callable[..., Structure], *operands: Make) -> Make:
    return lambda: operation(*[make() for make in operands])


def _ring(structure: Structure, inner_mm: Floats, outer_mm: Floats) -> Structure:
    return difference(*(with_margin(structure, sizes, grows=True) for sizes in (outer_mm, inner_mm)))
