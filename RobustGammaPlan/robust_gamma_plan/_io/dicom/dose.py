"""RTDOSE in: which files make up a plan's dose, and their values."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._anatomy.source import Source, SourcedVolume, StatedCourse
from ..._arrays import Floats
from ..._errors import InputError
from ..dose_sum import summed
from . import files
from .course import Finder, Part, StoredPlan, beams_of, find_plans, stated_course

RT_ION_PLAN = "1.2.840.10008.5.1.4.1.1.481.8"
# Kinds of dose that add up to a plan's, and what each is the dose of (PS3.3 C.8.8.3). Each is of all its
# fractions, FRACTION too; only a session is a single fraction.
PARTS = {
    "FRACTION": "fraction groups",
    "BEAM": "beams",
    "BRACHY": "application setups",
    "FRACTION_SESSION": "fraction groups",
    "BEAM_SESSION": "beams",
    "BRACHY_SESSION": "application setups",
}


@dataclass(frozen=True)
class StoredDose:
    """One grid of dose, in one file or in a file for each plane."""

    plans: frozenset[str]
    summation: str
    parts: frozenset[Part]
    quantity: tuple[str, str]  # physical or effective, and the unit
    paths: tuple[Path, ...] = ()

    @property
    def is_whole(self) -> bool:
        return self.summation.endswith("PLAN")

    @property
    def is_of_one_session(self) -> bool:
        return self.summation.endswith(("SESSION", "CONTROL_POINT"))


def plan_doses(headers: Iterable[Any]) -> list[list[StoredDose]]:
    """Each dose that RTDOSE files hold, as the parts that add up to it."""
    by_plan = defaultdict(list)
    for dose in _stored(headers):
        by_plan[dose.plans, dose.quantity].append(dose)
    found = []
    for doses in by_plan.values():
        doses = [dose for dose in doses if dose.is_whole] or _without_summed_beams(doses)
        kinds, parts = {dose.summation for dose in doses}, [part for dose in doses for part in dose.parts]
        if len(kinds) == 1 and kinds <= PARTS.keys() and len(parts) == len(set(parts)):
            found.append(doses)
        else:  # other calculations of the same thing
            found += [[dose] for dose in doses]
    return found


def _stored(headers: Iterable[Any]) -> list[StoredDose]:
    headers = list({files.checksum([Path(header.filename)]): header for header in headers}.values())  # copies
    # Planning systems write DVHs and uncertainties as RTDOSE too.
    headers = [one for one in headers if one.get("Rows") and one.get("DoseType") != "ERROR"] or headers
    headers = [one for one in headers if not _is_expected_dose(one)] or headers
    volumes, planes = [], defaultdict(list)
    for header in headers:
        with files.reading(header.filename):
            if int(header.get("NumberOfFrames") or 1) > 1:
                volumes.append(replace(_described(header), paths=(Path(header.filename),)))
            else:
                planes[_described(header)].append(Path(header.filename))
    for volume in volumes:
        planes.pop(replace(volume, paths=()), None)  # cuts through a dose that is there whole
    return volumes + [replace(dose, paths=tuple(paths)) for dose, paths in planes.items()]


def _is_expected_dose(header: Any) -> bool:
    """The mean over treatments, which our own exports hold beside the planned dose."""
    return header.get("Manufacturer") == "RobustGammaPlan" and "expected dose" in str(
        header.get("DoseComment")
    )


def _described(header: Any) -> StoredDose:
    files.require_modality(header, "RTDOSE")
    plans, parts = header.get("ReferencedRTPlanSequence") or (), set()
    for group in (one for plan in plans for one in plan.get("ReferencedFractionGroupSequence") or ()):
        parts |= {(int(group.get("ReferencedFractionGroupNumber") or 0), n) for n in beams_of(group) or [0]}
    return StoredDose(
        frozenset(str(plan.get("ReferencedSOPInstanceUID") or "") for plan in plans) - {""},
        str(header.get("DoseSummationType") or "PLAN").upper(),
        frozenset(parts),
        (str(header.get("DoseType") or "PHYSICAL"), str(header.get("DoseUnits")).upper()),
    )


def _without_summed_beams(doses: list[StoredDose]) -> list[StoredDose]:
    """Less the beams whose fraction group has a dose of its own."""
    groups = {group for dose in doses if dose.summation == "FRACTION" for group, _ in dose.parts}
    return [
        dose
        for dose in doses
        if dose.summation == "FRACTION"
        or not dose.parts
        or any(group not in groups for group, _ in dose.parts)
    ]


def read_plan_dose(parts: Sequence[StoredDose], find: Finder, *, is_scaled_by_user: bool) -> SourcedVolume:
    plans = find_plans(parts[0].plans, find)
    volumes = [_read(part.paths, plans, is_scaled_by_user) for part in parts]
    source = volumes[0].source
    for part, volume in zip(parts[1:], volumes[1:], strict=True):
        source = source.joined(volume.source, str(parts[0].paths[0]), str(part.paths[0]))
    total, notes = summed(volumes) if len(parts) > 1 else (volumes[0], [])
    source = _with_course(source, parts, plans, is_scaled_by_user)
    return SourcedVolume(total.values, total.grid, source.warned(*notes))


def source_of_dose(header: Any, find: Finder) -> Source:
    """Of an RTDOSE whose values another program has read."""
    with files.reading(header.filename):
        dose = _described(header)
        plans = find_plans(dose.plans, find)
        return _with_course(_source(header, plans), [dose], plans, is_scaled_by_user=False)


def _with_course(
    source: Source, parts: Sequence[StoredDose], plans: Sequence[StoredPlan], is_scaled_by_user: bool
) -> Source:
    first = parts[0]
    groups = set() if first.is_whole else {group for part in parts for group, _ in part.parts}
    source = replace(source, course=stated_course(plans, groups)).warned(*_doubts(parts, plans))
    # The scale of a dose in Gy is there to make a course of it. That of a relative one may not be.
    if first.is_of_one_session and not (is_scaled_by_user and first.quantity[1] == "GY"):
        source = replace(source, course=StatedCourse()).warned(
            "The dose is marked as that of a single fraction; it is judged as the whole course, so its scale "
            "must hold the number of fractions."
        )
    return source


def _doubts(parts: Sequence[StoredDose], plans: Sequence[StoredPlan]) -> Iterator[str]:
    """Whether the parts make up the whole plan."""
    first, held = parts[0], {one for part in parts for one in part.parts}
    if first.is_whole:
        return
    is_traced = first.plans and all(part.parts for part in parts)
    is_listed = len(plans) == 1 and all(plans[0].beams.get(group) or not beam for group, beam in held)
    if is_traced and is_listed and plans[0].beams and first.summation in PARTS:
        if lacking := ", ".join(plans[0].lacking(held)):
            yield f"The dose lacks {lacking} of its RTPLAN; it is judged as the whole course."
    elif len(parts) > 1:
        doubt = (
            "none is missing" if is_traced else "they are all of one plan, each once, which they do not say"
        )
        yield f"The dose is the sum of those of {len(parts)} {PARTS[first.summation]}; check that {doubt}."
    elif first.summation.startswith("FRACTION"):
        yield "The dose is that of one whole fraction group; check that its plan has no other."
    else:
        kind = first.summation.removesuffix("_SESSION").replace("_", " ").lower()
        yield f"The dose is marked as that of a {kind}; it is judged as the whole course."


def _source(dataset: Any, plans: Sequence[StoredPlan]) -> Source:
    """EFFECTIVE stands for the RBE of ions, and for EQD2 or BED as well."""
    kinds = [one.get("ReferencedSOPClassUID") for one in dataset.get("ReferencedRTPlanSequence") or ()]
    is_effective = dataset.get("DoseType") == "EFFECTIVE"
    is_named = bool(re.search(r"EQD.?2|\bBED\b", str(dataset.get("DoseComment")), re.IGNORECASE))
    is_of_photons = any(plan.is_of_photons for plan in plans)
    # Our own export marks only ions so, and its plan has no beams to tell it.
    is_of_ions = RT_ION_PLAN in kinds or (is_effective and dataset.get("Manufacturer") == "RobustGammaPlan")
    return replace(
        files.source(dataset),
        is_ion_dose=is_of_ions or (is_effective and not (is_named or is_of_photons)),
        may_be_eqd2=is_named or (is_effective and not is_of_ions),
    )


def _read(paths: Sequence[Path], plans: Sequence[StoredPlan], is_scaled_by_user: bool) -> SourcedVolume:
    layers, corners, steps, sources = [], [], [], []
    for path in paths:
        dataset = files.open_dataset(path)
        with files.reading(path):
            if not dataset.get("PixelData") or dataset.get("DoseType") == "ERROR":
                raise InputError(
                    f"{path} holds no dose grid, or only a difference; export the plan's 3D dose."
                )
            files.check_size(dataset, len(paths) * int(dataset.get("NumberOfFrames") or 1))
            layers.append(_values(dataset, is_scaled_by_user))
            steps.append(files.plane_steps_mm(dataset.ImageOrientationPatient, dataset.PixelSpacing))
            corners.append(_corners_mm(dataset, steps[-1], len(layers[-1])))
            sources.append(_source(dataset, plans))
        sources[0].joined(sources[-1], str(paths[0]), str(path))
    if len(layers) == len(layers[0]) == 1:
        raise InputError(
            f"{paths[0]} is a single slice of dose; give the folder of all its planes, or a 3D dose."
        )
    if len({layer.shape for layer in layers}) > 1:
        raise InputError(f"The planes of dose beside {paths[0]} differ in size; export one 3D dose.")
    steps_mm = files.common_steps_mm(steps, paths[0])
    volume, notes = files.stacked(np.concatenate(layers), np.concatenate(corners), steps_mm, "the dose")
    return SourcedVolume(volume.values, volume.grid, sources[0].warned(*notes))


def _values(dataset: Any, is_scaled_by_user: bool) -> NDArray[np.float32]:
    values = (files.frames(dataset) * float(dataset.DoseGridScaling)).astype(np.float32)
    unit = str(dataset.DoseUnits).upper()
    if unit != "GY" and not is_scaled_by_user:
        raise InputError(
            f"{dataset.filename} is in {unit} units, up to {values.max():.4g}; give the Gy that one unit "
            "stands for as the dose scale."
        )
    return values


def _corners_mm(dataset: Any, steps_mm: Floats, count: int) -> Floats:
    normal = np.cross(*steps_mm.T) / np.linalg.norm(np.cross(*steps_mm.T))
    corner_mm = np.array(dataset.ImagePositionPatient, float)
    offsets = np.array(dataset.get("GridFrameOffsetVector") or 0, float).reshape(count)
    if offsets[0] and abs(offsets[0] - corner_mm[2]) < 0.01:  # absolute: they are the frames' z
        normal, offsets = np.array([0, 0, 1]), offsets - offsets[0]
    elif abs(offsets[0]) > 0.01:
        raise InputError(
            f"The frame offsets of {dataset.filename} start neither at 0 nor at its position; "
            "export it again."
        )
    return corner_mm + offsets[:, None] * normal
