"""A CT or MR series. Its geometry is taken from each slice's own position, which ITK's reader does not do."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._anatomy.slabs import Planes, distinct
from ..._anatomy.source import SourcedVolume
from ..._errors import InputError
from . import files

AIR_HU = -1000


@dataclass(frozen=True, eq=False)
class Series:
    volume: SourcedVolume
    patient_position: str  # empty if it is not stated
    slices: Planes  # as they were taken, which may be unevenly


def find_series(place: Path, frame_uid: str = "", series_uids: Collection[str] = ()) -> list[Any]:
    """The headers of a file's series, or of the one series in a folder that fits the contours."""
    stacks: dict[tuple[Any, ...], list[Any]] = defaultdict(list)
    for header in files.headers_in(place if files.is_collection(place) else place.parent):
        with files.reading(header.filename):
            if header.get("Modality") in ("CT", "MR") and "LOCALIZER" not in header.get("ImageType", ()):
                stacks[header.SeriesInstanceUID, header.Rows, header.Columns].append(header)
    found = list(stacks.values())
    if not files.is_collection(place):
        found = [stack for stack in found if any(Path(header.filename) == place for header in stack)]
    if not found:
        raise InputError(f"{place} holds no CT or MR series; give the folder of the slices.")
    found = [stack for stack in found if stack[0].SeriesInstanceUID in series_uids] or found
    found = [stack for stack in found if stack[0].get("FrameOfReferenceUID") == frame_uid] or found
    if len(found) > 1:
        listed = "; ".join(
            f"{s[0].Modality} {s[0].get('SeriesDescription', '')!r} ({s[0].filename})" for s in found[:8]
        )
        raise InputError(f"{place} holds {len(found)} series; give a file of one as the image: {listed}.")
    return list({header.get("SOPInstanceUID"): header for header in found[0]}.values())


def read_series(headers: list[Any]) -> Series:
    first, layers, corners, steps = headers[0], [], [], []
    with files.reading(first.filename):
        files.check_size(first, sum(map(files.frame_count, headers)))
        shown = files.image_source(headers)
    for header in headers:
        dataset = files.open_dataset(Path(header.filename))
        with files.reading(header.filename):
            for index, stored in enumerate(files.each_frame(dataset)):
                corner_mm, steps_mm = files.frame_geometry(dataset, index)
                corners.append(corner_mm)
                steps.append(steps_mm)
                scale = files.frame_group(dataset, index, "PixelValueTransformationSequence")
                layers.append(_rescaled(stored, dataset, scale, is_ct=shown.image_modality == "CT"))
    steps_mm = files.common_steps_mm(steps, first.filename)
    volume, notes = files.stacked(np.array(layers), np.array(corners), steps_mm, f"the {first.Modality}")
    normal = np.cross(*steps_mm.T) / np.linalg.norm(np.cross(*steps_mm.T))
    with files.reading(first.filename):
        position = str(first.get("PatientPosition") or "").strip().upper()
        source = replace(
            files.source(first),
            series_uid=str(first.SeriesInstanceUID),
            images=tuple((str(header.SOPClassUID), str(header.SOPInstanceUID)) for header in headers),
            image_modality=shown.image_modality,
            is_position_known=bool(position),
            warnings=(*shown.warnings, *notes),
        )
    slices = Planes(normal, distinct(np.array(corners) @ normal))
    return Series(SourcedVolume(volume.values, volume.grid, source), position, slices)


def _rescaled(stored: NDArray[Any], dataset: Any, scale: Any, *, is_ct: bool) -> NDArray[np.float32]:
    values = (
        stored * float(scale.get("RescaleSlope") or 1) + float(scale.get("RescaleIntercept") or 0)
    ).astype("f4")
    if isinstance(padding := dataset.get("PixelPaddingValue"), int):
        ends = np.array([padding, dataset.get("PixelPaddingRangeLimit", padding)]).astype(stored.dtype)
        values[(stored >= ends.min()) & (stored <= ends.max())] = AIR_HU * is_ct
    return np.maximum(values, -1024) if is_ct else values  # padding is not always declared
