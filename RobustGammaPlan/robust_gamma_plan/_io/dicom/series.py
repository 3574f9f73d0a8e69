"""A CT or MR series. Its geometry is taken from each slice's own position, which ITK's reader does not do."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._anatomy.source import Source, SourcedVolume
from ..._errors import InputError
from . import files

AIR_HU = -1000


def find_series(place: Path, frame_uid: str = "", series_uids: Collection[str] = ()) -> list[Any]:
    """The headers of a file's series, or of the one series in a folder that fits the contours."""
    stacks: dict[tuple[Any, ...], list[Any]] = defaultdict(list)
    for header in files.headers_in(place if place.is_dir() else place.parent):
        with files.reading(header.filename):
            if header.get("Modality") in ("CT", "MR") and "LOCALIZER" not in header.get("ImageType", ()):
                stacks[header.SeriesInstanceUID, header.Rows, header.Columns].append(header)
    found = list(stacks.values())
    if not place.is_dir():
        found = [stack for stack in found if any(Path(header.filename) == place for header in stack)]
    if not found:
        raise InputError(f"{place} holds no CT or MR series; give the folder of the slices, unpacked.")
    found = [stack for stack in found if stack[0].SeriesInstanceUID in series_uids] or found
    found = [stack for stack in found if stack[0].get("FrameOfReferenceUID") == frame_uid] or found
    if len(found) > 1:
        listed = "; ".join(
            f"{s[0].Modality} {s[0].get('SeriesDescription', '')!r} ({s[0].filename})" for s in found[:8]
        )
        raise InputError(f"{place} holds {len(found)} series; give a file of one as the image: {listed}.")
    return list({header.get("SOPInstanceUID"): header for header in found[0]}.values())


def read_series(headers: list[Any]) -> tuple[SourcedVolume, str]:
    """The volume, and the patient's position on the couch."""
    first, layers, corners, steps = headers[0], [], [], []
    with files.reading(first.filename):
        files.check_size(first, sum(int(header.get("NumberOfFrames") or 1) for header in headers))
    for header in headers:
        dataset = files.open_dataset(Path(header.filename))
        with files.reading(header.filename):
            for index, stored in enumerate(files.frames(dataset)):
                turn = _group(dataset, index, "PlaneOrientationSequence").ImageOrientationPatient
                steps.append(
                    files.plane_steps_mm(turn, _group(dataset, index, "PixelMeasuresSequence").PixelSpacing)
                )
                corners.append(
                    np.array(_group(dataset, index, "PlanePositionSequence").ImagePositionPatient, float)
                )
                layers.append(
                    _rescaled(stored, dataset, _group(dataset, index, "PixelValueTransformationSequence"))
                )
    if np.ptp(steps, axis=0).max() > 1e-3:
        raise InputError(
            f"The slices beside {first.filename} differ in orientation or spacing; export one stack."
        )
    volume, notes = files.stacked(np.array(layers), np.array(corners), steps[0], f"the {first.Modality}")
    with files.reading(first.filename):
        source = Source(
            frame_uid=str(first.get("FrameOfReferenceUID") or ""),
            identity=files.identity(first),
            series_uid=str(first.SeriesInstanceUID),
            images=tuple((str(header.SOPClassUID), str(header.SOPInstanceUID)) for header in headers),
            warnings=tuple(notes),
        )
        return SourcedVolume(volume.values, volume.grid, source), str(first.get("PatientPosition") or "HFS")


def _group(dataset: Any, frame: int, name: str) -> Any:
    """Where a frame's attributes are: in a functional group of an enhanced image, or else at the top."""
    own = dataset.get("PerFrameFunctionalGroupsSequence")
    groups = [*([own[frame]] if own else []), *dataset.get("SharedFunctionalGroupsSequence", [])]
    return next((group[name][0] for group in groups if name in group), dataset)


def _rescaled(stored: NDArray[Any], dataset: Any, scale: Any) -> NDArray[np.float32]:
    values = (
        stored * float(scale.get("RescaleSlope") or 1) + float(scale.get("RescaleIntercept") or 0)
    ).astype("f4")
    is_ct = dataset.Modality == "CT"
    if isinstance(padding := dataset.get("PixelPaddingValue"), int):
        ends = np.array([padding, dataset.get("PixelPaddingRangeLimit", padding)]).astype(stored.dtype)
        values[(stored >= ends.min()) & (stored <= ends.max())] = AIR_HU * is_ct
    return np.maximum(values, -1024) if is_ct else values  # padding is not always declared
