"""A dose from one file or from many."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._anatomy.grid import Volume
from .._anatomy.source import Source, SourcedVolume
from .._errors import InputError, require_within
from .dicom import files
from .dicom.dose import StoredDose, plan_doses, read_plan_dose
from .dose_sum import summed
from .images import only_volume_in, read_image
from .places import PathLike, paths_in, unzipping


def read_dose(path: PathLike | Sequence[PathLike], *, scale: float | None = None) -> Volume:
    """Read an RTDOSE, NRRD or NIfTI dose, or one plan's dose in a folder, a zip or a DICOMDIR.

    Several paths are summed. `scale` is the Gy that one of their units stands for.
    """
    if scale is not None:
        require_within("The dose scale", scale, 1e-9, 1e6, "Gy")
    with unzipping() as on_disk:
        paths = [file for place in paths_in(path) for file in _dose_files(on_disk(place))]
        if not paths:
            raise InputError("There is no dose to read; give a file, a folder or a zip.")
        images = list({path.resolve(): path for path in paths if not files.is_dicom(path)}.values())
        headers = [files.open_dataset(path, headers_only=True) for path in paths if files.is_dicom(path)]
        plans, notes = _last_of_each_plan(plan_doses(headers))
        doses = [read_plan_dose(parts, scale is not None) for parts in plans]
        doses += [read_image(image, "the dose") for image in images]
        used = [path for parts in plans for part in parts for path in part.paths] + images
        source = Source(checksums={"dose": files.checksum(used)})
    for dose in doses:
        source = source.joined(dose.source, "the first dose", "another dose")
    total, cuts = summed(doses) if len(doses) > 1 else (doses[0], [])
    if len(doses) > 1:
        notes.append(
            f"The dose is the sum of the {len(doses)} that were given, which are not marked as parts of one "
            "plan; give one alone to judge it by itself."
        )
    values = (total.values * float(scale or 1)).astype(np.float32)
    return SourcedVolume(values, total.grid, source.warned(*notes, *cuts))


def _dose_files(place: Path) -> list[Path]:
    if not files.is_collection(place):
        return [place]
    headers = [header for header in files.headers_in(place) if header.get("Modality") == "RTDOSE"]
    if not headers:
        return [only_volume_in(place, "RTDOSE")]
    if len(plans := plan_doses(headers)) > 1:
        names = ", ".join(str(parts[0].paths[0]) for parts in plans[:8])
        raise InputError(
            f"{place} holds {len(plans)} doses that are not parts of one plan; give one's files: {names}."
        )
    return [path for part in plans[0] for path in part.paths]


def _last_of_each_plan(doses: list[list[StoredDose]]) -> tuple[list[list[StoredDose]], list[str]]:
    """Two calculations of one plan must not be added."""
    kept: list[list[StoredDose]] = []
    for parts in doses:
        kept = [*(earlier for earlier in kept if not earlier[0].plans & parts[0].plans), parts]
    if len({parts[0].quantity[1] for parts in kept}) > 1:
        raise InputError("The doses are in different units, so they cannot be summed; export them all in Gy.")
    if len(kept) == len(doses):
        return kept, []
    return kept, [
        "Several of the doses given are of the same plan and cannot be added; only the last is used."
    ]
