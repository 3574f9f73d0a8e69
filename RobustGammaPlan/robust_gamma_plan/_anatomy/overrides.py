"""The structures whose density is set, and those that are matter though not patient."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._records import plain_name
from .case import Case
from .materials import DensityScale
from .outline import Outline
from .skin import SKIN_HU
from .structure import Structure

DEVICE_TYPES = ("BOLUS", "SUPPORT", "FIXATION")
HIGHEST_DENSITY = 25  # more than any metal's
LEAST_OUTSIDE = 0.1  # of a bolus; with less, the outline was drawn around it


@dataclass(frozen=True)
class Override:
    structure: Structure
    density: float | None  # relative to water; None is as the CT shows it
    origin: str  # "given", "RTSTRUCT" or "assumed"
    is_device: bool  # it counts outside the outline too


def overrides_of(
    case: Case, given: Mapping[str, float | str], outline: Outline, scale: DensityScale, has_couch: bool
) -> list[Override]:
    """The largest first, so that the smaller of two wins where they overlap.

    A value that the user gives takes the place of the RTSTRUCT's. Text stands for the CT's own values.
    """
    by_name: dict[str, float | None] = {}
    for name, value in given.items():
        structure = case.structure(name)
        if structure.is_empty:
            raise InputError(f"{structure.name!r} is given a density but is empty; contour it.")
        if structure.name in by_name:
            raise InputError(f"{structure.name!r} is given two densities; keep one.")
        by_name[structure.name] = None if isinstance(value, str) else value
    source, found = case._source, []
    for structure in case.structures:
        kind = source.roi_types.get(structure.name, "")
        stored = scale.of_properties(source.roi_properties.get(structure.name, {}))
        if structure.name in by_name:
            density, origin = by_name[structure.name], "given"
        elif structure.is_empty or (kind == "SUPPORT" and not has_couch):
            continue
        elif stored is not None:
            density, origin = _checked(stored, structure.name), "RTSTRUCT"
        elif kind in DEVICE_TYPES:
            is_drawn_on = kind == "BOLUS" and not _is_shown(structure, case, outline, scale)
            density, origin = 1.0 if is_drawn_on else None, "assumed"
        else:
            continue
        is_device = kind in DEVICE_TYPES or _share_inside(structure, outline) < 0.5
        found.append(Override(structure, density, origin, is_device))
    return sorted(found, key=lambda one: (-one.structure.volume_cc, one.structure.name))


def lost_overrides(case: Case, given: Mapping[str, float | str]) -> list[str]:
    """The names of the RTSTRUCT's overrides and devices whose contours could not be read."""
    source, replaced = case._source, set(map(plain_name, given))
    return [
        name
        for name in source.skipped
        if (name in source.roi_properties or source.roi_types.get(name) in DEVICE_TYPES)
        and plain_name(name) not in replaced
    ]


def _checked(density: float, name: str) -> float:
    if not 0 <= density <= HIGHEST_DENSITY:
        raise InputError(
            f"The RTSTRUCT gives {name!r} a density of {density:g} times water's, which no material has; "
            f"give its density yourself, as in {name}=1."
        )
    return density


def _is_shown(structure: Structure, case: Case, outline: Outline, scale: DensityScale) -> bool:
    """Whether a bolus lay there in the scanner. The skin within it, or its blur, is no sign of that."""
    if case.image is None or scale.hu_table is None:
        return False
    points = structure.samples_mm(count=2000)
    if (is_outside := ~outline.contains(points)).mean() > LEAST_OUTSIDE:
        points = points[is_outside]
    hu = np.where(case.image.grid.clearance_mm(points) > 0, case.image.at(points), -1000)
    return bool(np.median(hu) > SKIN_HU)


def _share_inside(structure: Structure, outline: Outline) -> float:
    return float(outline.contains(structure.samples_mm(count=2000)).mean())
