"""Margins, unions, intersections and differences of structures. Each keeps the name of its first operand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .derived import PRECISION_MM, Derived, boxes_of, cost_of, overlaps
from .grid import Volume
from .margin import Margin
from .structure import MOST_SURFACE_POINTS, SAMPLE_SPACING_MM, Structure

MOST_COST = 100  # beyond it an operand is taken as its finest mask, since the work can double with each step
TETRAHEDRON = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])


def union(parts: Sequence[Structure]) -> Structure:
    filled = [part for part in parts if not part.is_empty] or [parts[0]]
    return filled[0] if len(filled) == 1 else Derived.by(Combination(_affordable(*filled), "+"))


def intersection(first: Structure, second: Structure) -> Structure:
    return Derived.by(Combination(_affordable(first, second), "&"))


def difference(first: Structure, second: Structure) -> Structure:
    if first.is_empty or second.is_empty:
        return first
    return Derived.by(Combination(_affordable(first, second), "-"))


def with_margin(structure: Structure, sizes_mm: Floats, *, grows: bool) -> Structure:
    """The sizes are to the right, anterior and inferior; then to the left, posterior and superior."""
    if structure.is_empty or not sizes_mm.any():
        return structure
    return Derived.by(Margin(_affordable(structure), sizes_mm, grows))


def _affordable(*parts: Structure) -> tuple[Structure, ...]:
    return tuple(Structure(one.name, one.finest_mask()) if cost_of(one) > MOST_COST else one for one in parts)


@dataclass(frozen=True, eq=False)
class Combination:
    parts: tuple[Structure, ...]
    sign: str  # +, - or &

    @cached_property
    def boxes_mm(self) -> Floats:
        if self.sign == "-":
            return boxes_of(self.parts[0])
        boxes = [boxes_of(part) for part in self.parts]
        return np.concatenate(boxes) if self.sign == "+" else overlaps(*sorted(boxes, key=len, reverse=True))

    @cached_property
    def cost(self) -> int:
        return sum(map(cost_of, self.parts))

    def holds(self, points_mm: Floats) -> Bools:
        inside = self.parts[0].contains(points_mm)
        for part in self.parts[1:]:
            unsure = np.flatnonzero(inside != (self.sign == "+"))
            inside[unsure] = part.contains(points_mm[unsure]) != (self.sign == "-")
        return inside

    def known_surface(self, spacing_mm: float, most: int) -> tuple[Floats, float]:
        if (spacing_mm, most) == (SAMPLE_SPACING_MM, MOST_SURFACE_POINTS):
            return self._usual_surface
        return self._surface(spacing_mm, most)

    def details_mm(self, lattice: Volume) -> Floats:
        return self._usual_surface[0]

    @cached_property
    def _usual_surface(self) -> tuple[Floats, float]:
        return self._surface(SAMPLE_SPACING_MM, MOST_SURFACE_POINTS)

    def _surface(self, spacing_mm: float, most: int) -> tuple[Floats, float]:
        """Two parts may share a surface. So a point counts only if the answer changes across it."""
        surfaces, spacings_mm = zip(*(one.dense_surface(spacing_mm, most) for one in self.parts), strict=True)
        points_mm = np.concatenate(surfaces)
        answers = sum(self.holds(points_mm + step).astype(int) for step in 3 * PRECISION_MM * TETRAHEDRON)
        return points_mm[answers % len(TETRAHEDRON) > 0], max(spacings_mm)


def masks_of(structure: Structure) -> list[Volume]:
    """Its own, and then those of all that it is made from."""
    parts = structure.rule.parts if isinstance(structure, Derived) else ()
    return [structure.mask, *(mask for part in parts for mask in masks_of(part))]


def recipe_of(structure: Structure) -> list[Any]:
    """As plain data, all that `from_recipe` needs besides the masks."""
    rule, how = structure.rule if isinstance(structure, Derived) else None, None
    if isinstance(rule, Margin | Combination):
        how = rule.sign if isinstance(rule, Combination) else [rule.sizes_mm.tolist(), rule.grows]
    return [structure.name, structure.colour, how, [recipe_of(part) for part in rule.parts] if rule else []]


def from_recipe(recipe: Sequence[Any], masks: Iterator[Volume]) -> Structure:
    (name, colour, how, recipes), mask = recipe, next(masks)
    if not (parts := tuple(from_recipe(one, masks) for one in recipes)):
        return Structure(name, mask, colour)
    rule = Combination(parts, how) if isinstance(how, str) else Margin(parts, np.array(how[0]), how[1])
    return Derived(name, mask, colour, rule=rule)
