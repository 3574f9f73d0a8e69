"""Structures made from others, as in "PTV = GTV + 2 mm" or "Normal = Brain - targets"."""

import re
from collections.abc import Sequence
from dataclasses import replace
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
_SIZE = r"\d+(?:\.\d*)?|\.\d+"
_MARGIN = re.compile(rf"\(?\s*((?:{_SIZE})(?:\s*,\s*(?:{_SIZE})){{0,2}})\s*\)?\s*([mc]m)\b", re.IGNORECASE)
_RING = re.compile(rf",\s*({_SIZE})\s*(?:mm\s*)?(?:,|to)\s*({_SIZE})\s*mm\s*\)", re.IGNORECASE)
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
    found = reader.expression()
    if reader.rest:
        reader.refuse("+, - or &")
    return replace(found, name=derived_name(text), colour=None)


class _Reader:
    """From left to right, unless there are brackets."""

    def __init__(self, case: Case, text: str, targets: Sequence[str]) -> None:
        self._case, self._text, self._targets = case, text, targets
        self.rest = text.partition("=")[2].strip()

    def refuse(self, wanted: str) -> NoReturn:
        place = f"at {self.rest!r:.40}" if self.rest else "at its end"
        raise InputError(f"Cannot read {self._text!r} {place}; give {wanted}, as in 'PTV = GTV + 2 mm'.")

    def _skip(self, count: int) -> None:
        self.rest = self.rest[count:].lstrip()

    def expression(self) -> Structure:
        found = self._operand()
        while sign := _SIGNS.get(self.rest[:1]):
            self._skip(1)
            margin = _MARGIN.match(self.rest) if sign != "&" and not self._name_length() else None
            if margin:
                self._skip(margin.end())
                found = with_margin(found, self._sizes_mm(*margin.groups()) * (1 if sign == "+" else -1))
            elif sign == "+":
                found = union([found, self._operand()])
            else:
                found = (difference if sign == "-" else intersection)(found, self._operand())
        return found

    def _sizes_mm(self, numbers: str, unit: str = "mm") -> Floats:
        is_decimal_comma = re.fullmatch(r"\d+,\d+", numbers)
        sizes = np.array([numbers.replace(",", ".")] if is_decimal_comma else numbers.split(","), float)
        if len(sizes) == 2:
            raise InputError(
                f"The margin in {self._text!r} has two sizes; give one, or three for L, P and S."
            )
        sizes *= 10 if unit.lower() == "cm" else 1
        require_within(f"The margin in {self._text!r}", sizes.max(), 0, WIDEST_MM, "mm")
        return np.resize(sizes, 3)

    def _operand(self) -> Structure:
        if quoted := re.match(r""""([^"]+)"|'([^']+)'""", self.rest):
            self._skip(quoted.end())
            return self._case.structure(quoted[1] or quoted[2])
        if length := self._name_length():
            name = self.rest[:length]
            self._skip(length)
            return self._case.structure(name)
        if every := re.match(r"(the\s+)?targets\b", self.rest, re.IGNORECASE):
            self._skip(every.end())
            if not self._targets:
                raise InputError(f"{self._text!r} needs the targets; name one and its dose.")
            return union([self._case.structure(name) for name in self._targets])
        if not (opening := re.match(r"(ring\s*)?\(", self.rest, re.IGNORECASE)):
            if name := re.split(r"[-+|&(),−–]", self.rest)[0].strip():
                self._case.structure(name)  # says which there are
            self.refuse("a structure")
        self._skip(opening.end())
        return self._closed(self.expression(), is_ring=bool(opening[1]))

    def _closed(self, found: Structure, is_ring: bool) -> Structure:
        if not (closing := _RING.match(self.rest) if is_ring else re.match(r"\)", self.rest)):
            self.refuse("its two distances, like ring(GTV, 2 to 5 mm)" if is_ring else "a closing bracket")
        self._skip(closing.end())
        if not is_ring:
            return found
        inner, outer = sorted(map(self._sizes_mm, closing.groups()), key=np.max)
        return difference(with_margin(found, outer), with_margin(found, inner))

    def _name_length(self) -> int:
        """Of the longest structure's name that comes next. Names may hold signs and spaces."""
        names = {plain_name(one.name) for one in self._case.structures}
        ends = [end.start() for end in re.finditer(r"[-+|&),−–]|$", self.rest)]
        return len(
            next((own for end in ends[::-1] if plain_name(own := self.rest[:end].rstrip()) in names), "")
        )
