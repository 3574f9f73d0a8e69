"""A dose from one file or from many."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._anatomy.grid import Volume
from .._anatomy.nested_dose import NestedDose, extent_cc, is_part_of, nested, patches_of
from .._anatomy.source import Source, SourcedVolume, StatedCourse
from .._errors import InputError, require_within
from .dicom import files
from .dicom.course import Finder, finder_among
from .dicom.dose import StoredDose, plan_doses, read_plan_dose
from .dose_sum import summed
from .folder import MARKER
from .images import only_volume_in, read_image
from .places import PathLike, paths_in, unzipping


class FoundDose(NamedTuple):
    volume: SourcedVolume
    paths: list[Path]
    plans: frozenset[str] = frozenset()


def read_dose(path: PathLike | Sequence[PathLike], *, scale: float | None = None) -> Volume:
    """Read an RTDOSE, NRRD or NIfTI dose, or one plan's dose in a folder, a zip or a DICOMDIR.

    Several paths are summed, but a fine and a wide grid of one dose are taken together. `scale` is the Gy
    that one of their units stands for.
    """
    if scale is not None:
        require_within("The dose scale", scale, 1e-9, 1e6, "Gy")
    with unzipping() as on_disk:
        found, notes = _last_of_each_plan(_read_all([on_disk(one) for one in paths_in(path)], scale))
        source = Source(checksums={"dose": files.checksum(path for one in found for path in one.paths)})
    doses = [one.volume for one in found]
    for dose in doses:
        source = source.joined(dose.source, "the first dose", "another dose")
    patches = patches_of(doses[0])
    if len(doses) > 1:
        total, cuts = summed(doses)
        patches, courses = [total], [dose.source.course.groups for dose in doses]
        source = replace(source, course=StatedCourse(sum(courses, ()) if all(courses) else ()))
        notes += [
            f"The dose is the sum of the {len(doses)} that were given, which are not marked as parts of one "
            "plan; give one alone to judge it by itself.",
            *cuts,
        ]
        if any(len(patches_of(dose)) > 1 for dose in doses):
            notes.append("Of a dose on a fine and a wide grid, only the wide one enters a sum.")
    *finer, wide = (Volume((one.values * float(scale or 1)).astype(np.float32), one.grid) for one in patches)
    return NestedDose(wide.values, wide.grid, source.warned(*notes), tuple(finer))


def _read_all(places: Sequence[Path], scale: float | None) -> list[FoundDose]:
    listed = {place: files.headers_in(place) for place in places if files.is_collection(place)}
    held = {place: _dose_files(place, listed[place]) if place in listed else [place] for place in places}
    paths = [path for own in held.values() for path in own]
    if not paths:
        raise InputError("There is no dose to read; give a file, a folder or a zip.")
    images = {path.resolve(): path for path in paths if not files.is_dicom(path)}.values()
    stored = plan_doses(files.open_dataset(path, headers_only=True) for path in paths if files.is_dicom(path))
    if len({parts[0].quantity[1] for parts in stored}) > 1:
        raise InputError("The doses are in different units, so they cannot be summed; export them all in Gy.")
    find = finder_among((one for own in listed.values() for one in own), [path.parent for path in paths])
    found = read_stored(stored, find, is_scaled_by_user=scale is not None)
    found = _fine_within_wide(found + [FoundDose(read_image(path, "the dose"), [path]) for path in images])
    for place in listed:
        _require_one(place, [dose.paths[0] for dose in found if set(dose.paths) & set(held[place])])
    return found


def read_stored(
    stored: Sequence[list[StoredDose]], find: Finder, *, is_scaled_by_user: bool
) -> list[FoundDose]:
    return [
        FoundDose(
            read_plan_dose(parts, find, is_scaled_by_user=is_scaled_by_user),
            [path for part in parts for path in part.paths],
            parts[0].plans,
        )
        for parts in stored
    ]


def _dose_files(place: Path, headers: Sequence[Any]) -> list[Path]:
    if doses := plan_doses(header for header in headers if header.get("Modality") == "RTDOSE"):
        if len({(parts[0].plans, parts[0].quantity) for parts in doses}) > 1:
            _require_one(place, [parts[0].paths[0] for parts in doses])
        return [path for parts in doses for part in parts for path in part.paths]
    if (place / MARKER).is_file() and (place / "dose.nrrd").is_file():  # a folder of our own results
        return [path for path in (place / "dose.nrrd", place / "dose-wide.nrrd") if path.is_file()]
    return [only_volume_in(place, "RTDOSE")]


def _require_one(place: Path, doses: Sequence[Path]) -> None:
    if len(doses) > 1:
        names = ", ".join(map(str, doses[:8]))
        raise InputError(
            f"{place} holds {len(doses)} doses that are not parts of one plan; give one's files: {names}."
        )


def wider_than(dose: FoundDose, others: Sequence[FoundDose]) -> FoundDose | None:
    """The widest that is the same dose. Those of two plans never are, however alike."""
    wider = [
        other
        for other in others
        if (other.plans == dose.plans or not (other.plans and dose.plans))
        and is_part_of(dose.volume, other.volume)
    ]
    return max(wider, key=lambda other: extent_cc(other.volume.grid), default=None)


def _fine_within_wide(doses: Sequence[FoundDose]) -> list[FoundDose]:
    found = dict(enumerate(doses))
    for number in sorted(found, key=lambda number: -extent_cc(doses[number].volume.grid)):
        if wide := wider_than(doses[number], list(found.values())):
            fine, both = found.pop(number), nested([wide.volume, doses[number].volume])
            if not (wide.plans and fine.plans):
                said = (
                    "Two of the doses agree where both reach, so they are taken as a fine and a wide grid of "
                    "one dose, and are not summed."
                )
                both = replace(both, source=both.source.warned(said))
            place = next(place for place, one in found.items() if one is wide)
            found[place] = FoundDose(both, wide.paths + fine.paths, wide.plans or fine.plans)
    return list(found.values())


def _last_of_each_plan(doses: Sequence[FoundDose]) -> tuple[list[FoundDose], list[str]]:
    """Two calculations of one plan must not be added."""
    kept: list[FoundDose] = []
    for dose in doses:
        kept = [*(earlier for earlier in kept if not earlier.plans & dose.plans), dose]
    if len(kept) == len(doses):
        return kept, []
    return kept, [
        "Several of the doses given are of the same plan and cannot be added; only the last is used."
    ]
