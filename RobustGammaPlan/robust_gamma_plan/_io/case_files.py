"""A case, a dose and a spec from files."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._anatomy.case import Case
from .._anatomy.grid import Volume
from .._anatomy.source import Source, SourcedVolume
from .._anatomy.structure import Structure
from .._errors import require_within
from .._records import read_json
from .._spec.error_model import MEASURED_GAMMA_KNIFE
from .._spec.plan_spec import PlanSpec, spec_from_plain
from .dicom.dose import read_rtdose
from .dicom.files import is_dicom, only_file
from .dicom.series import find_series, read_series
from .dicom.structure_set import read_structure_set
from .images import read_image, read_label_file

PathLike = str | os.PathLike[str]


def read_case(structures: PathLike | Sequence[PathLike], image: PathLike | None = None) -> Case:
    """Read RTSTRUCT, segmentation or mask files, and the CT or MR unless one of them is the body."""
    given = [structures] if isinstance(structures, str | os.PathLike) else structures
    paths = [only_file(Path(path), "RTSTRUCT") for path in given]
    sets = {path: read_structure_set(path) for path in paths if is_dicom(path)}
    source, volume, position, read = Source(), None, "HFS", {}
    for path, one in sets.items():
        source = source.joined(one.source, str(next(iter(sets))), str(path))
    if image is not None and (Path(image).is_dir() or is_dicom(Path(image))):
        headers = find_series(
            Path(image), source.frame_uid, {uid for s in sets.values() for uid in s.series_uids}
        )
        series, position = read_series(headers)
        volume, source = (
            Volume(series.values, series.grid),
            series.source.joined(source, "the image", "the contours"),
        )
        read["image"] = _checksum(Path(header.filename) for header in headers)
    elif image is not None:
        volume, read["image"] = read_image(Path(image)), _checksum([Path(image)])
    found: list[Structure] = []
    for number, path in enumerate(paths, 1):
        own, notes = (
            sets[path].structures(volume.grid if volume else None)
            if path in sets
            else (read_label_file(path), [])
        )
        found, source = found + own, replace(source, warnings=(*source.warnings, *notes))
        read[f"structures {number}"] = _checksum([path])
    return Case(found, volume, patient_position=position, _source=replace(source, checksums=read))


def read_dose(path: PathLike, *, scale: float | None = None) -> Volume:
    """Read an RTDOSE, NRRD or NIfTI dose. `scale` is the Gy that one of its units stands for."""
    if scale is not None:
        require_within("The dose scale", scale, 1e-9, 1e6, "Gy")
    file = only_file(Path(path), "RTDOSE")
    dose = read_rtdose(file, scale is not None) if is_dicom(file) else read_image(file)
    source = replace(getattr(dose, "source", Source()), checksums={"dose": _checksum([file])})
    return SourcedVolume((dose.values * float(scale or 1)).astype(np.float32), dose.grid, source)


def read_spec(path: PathLike) -> PlanSpec:
    """Read a spec file. Files that it names are looked for beside it."""
    path = Path(path)
    spec = spec_from_plain(read_json(path), path.name)
    if machine_file := spec.gamma_knife.machine_file:
        machine = replace(spec.gamma_knife, machine_file=str(path.parent.absolute() / machine_file))
        spec = replace(spec, gamma_knife=machine)
    if machine_file := spec.beams.machine_file:
        spec = replace(
            spec, beams=replace(spec.beams, machine_file=str(path.parent.absolute() / machine_file))
        )
    if (landmarks := spec.errors.landmarks) and landmarks != MEASURED_GAMMA_KNIFE:
        spec = replace(spec, errors=replace(spec.errors, landmarks=str(path.parent.absolute() / landmarks)))
    return spec


def _checksum(paths: Iterable[Path]) -> str:
    """A file's SHA-256; of several, that of their sorted digests."""
    digests = []
    for path in paths:
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests[0] if len(digests) == 1 else hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()
