"""Finding and opening DICOM files, and what all kinds of them share."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray

from ..._anatomy.grid import MAX_VOXELS, Grid, Volume
from ..._arrays import Floats
from ..._errors import InputError

MAX_FILES, MAX_FILE_BYTES = 50_000, 2**31
IDENTITY = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyInstanceUID", "StudyDate",
    "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName",
)  # fmt: skip
_DAMAGE = (
    AttributeError, EOFError, IndexError, KeyError, NotImplementedError, OSError, RecursionError, TypeError,
    ValueError, struct.error,
)  # fmt: skip


def is_dicom(path: Path) -> bool:
    """By its first bytes: the marker, or with no file meta the first group."""
    try:
        with path.open("rb") as file:
            start = file.read(132)
    except OSError:
        return False
    return start[128:] == b"DICM" or start[:2] in (b"\x02\0", b"\x08\0")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """pydicom parses lazily, so damage can show at any attribute."""
    from pydicom.errors import BytesLengthException, InvalidDicomError

    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # vendors' harmless slips
            yield
    except InputError:
        raise
    except (*_DAMAGE, BytesLengthException, InvalidDicomError) as error:
        raise InputError(f"{path} is damaged or incomplete ({error!s:.90}); export it again.") from error


def open_dataset(path: Path, headers_only: bool = False) -> Any:
    import pydicom  # slow to import, and most plans read no DICOM

    with reading(path):
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is over {MAX_FILE_BYTES >> 30} GB; check that it is the right file.")
        dataset: Any = pydicom.dcmread(path, stop_before_pixels=headers_only, force=True)
        if "TransferSyntaxUID" not in dataset.file_meta:
            is_implicit = dataset.original_encoding[0]
            dataset.file_meta.TransferSyntaxUID = (
                pydicom.uid.ImplicitVRLittleEndian if is_implicit else pydicom.uid.ExplicitVRLittleEndian
            )
        for element in dataset.elements():
            if element.is_raw and element.length < 0xFFFFFFFF and len(element.value or b"") < element.length:
                raise EOFError("it ends too early")
        return dataset


def headers_in(folder: Path) -> list[Any]:
    paths: list[Path] = []
    for count, path in enumerate(folder.rglob("*")):
        if count > MAX_FILES:
            raise InputError(f"{folder} holds over {MAX_FILES:,} files; give the folder of one patient.")
        paths += [path] * (path.is_file() and is_dicom(path))
    return [open_dataset(path, headers_only=True) for path in sorted(paths)]


def only_file(place: Path, modality: str) -> Path:
    """The file itself, or the one file of that modality in a folder."""
    if not place.is_dir():
        return place
    found = [Path(header.filename) for header in headers_in(place) if header.get("Modality") == modality]
    if len(found) != 1:
        names = ", ".join(path.name for path in found[:8])
        raise InputError(f"{place} holds {len(found)} {modality} files; give one. {names}".strip())
    return found[0]


def require_modality(dataset: Any, modality: str) -> None:
    if (found := dataset.get("Modality")) != modality:
        raise InputError(
            f"{dataset.filename} is {found or 'of no modality'}, not {modality}; give the {modality} file."
        )


def identity(dataset: Any) -> dict[str, str]:
    return {key: str(dataset.get(key) or "") for key in IDENTITY}


def check_size(header: Any, slices: int) -> None:
    if header.Rows * header.Columns * slices > MAX_VOXELS:
        raise InputError(f"{header.filename} declares over {MAX_VOXELS:,} voxels; crop it to the patient.")


def frames(dataset: Any) -> NDArray[Any]:
    """Stored values, [frame, row, column]. ITK decodes the compressions for which pydicom needs plug-ins."""
    try:
        values = dataset.pixel_array
    except RuntimeError:
        try:
            scaled = sitk.GetArrayFromImage(sitk.ReadImage(dataset.filename))
        except RuntimeError as error:
            raise ValueError("its pixels cannot be decoded") from error
        slope = float(dataset.get("DoseGridScaling") or dataset.get("RescaleSlope") or 1)
        values = np.rint((scaled - float(dataset.get("RescaleIntercept") or 0)) / slope)
    return values.reshape(int(dataset.get("NumberOfFrames") or 1), dataset.Rows, dataset.Columns)


def plane_steps_mm(orientation: Any, pixel_spacing: Any) -> Floats:
    """Columns: the step to the next column of pixels, and to the next row. DICOM gives the rows' first."""
    return np.array(orientation, float).reshape(2, 3).T * np.array(pixel_spacing, float)[::-1]


def stacked(
    layers: NDArray[Any], corners_mm: Floats, steps_mm: Floats, what: str
) -> tuple[Volume, list[str]]:
    """Slices in any order as a volume, and warnings. A tilted gantry shears the grid, and loses nothing."""
    normal = np.cross(*steps_mm.T)
    heights = corners_mm @ normal / np.linalg.norm(normal)
    order = np.argsort(heights)
    heights, corners_mm = heights[order] - heights.min(), corners_mm[order]
    gaps = np.diff(heights)
    if not len(gaps):
        raise InputError(f"{what} has a single slice; give a whole volume.")
    if not gaps.min() > 1e-3:
        raise InputError(f"{what} has several slices at one place; export one echo or phase alone.")
    advance = (corners_mm[-1] - corners_mm[0]) / heights[-1]
    if np.abs(corners_mm[0] + heights[:, None] * advance - corners_mm).max() > 0.2:
        raise InputError(f"The slices of {what} do not lie along one line; export it again as one stack.")
    values, notes = layers[order], []
    if np.abs(heights - np.linspace(0, heights[-1], len(heights))).max() > 0.03 * gaps.min():
        count = min(round(heights[-1] / gaps.min()) + 1, 4 * len(heights), MAX_VOXELS // layers[0].size)
        places = np.interp(np.linspace(0, heights[-1], count), heights, np.arange(len(heights)))
        below = np.minimum(places.astype(int), len(gaps) - 1)
        share = (places - below).astype(np.float32)[:, None, None]
        values = (1 - share) * values[below] + share * values[below + 1]
        notes.append(
            f"The slices of {what} are {gaps.min():.3g} to {gaps.max():.3g} mm apart and were interpolated; "
            "check that none is missing."
        )
    steps_mm = np.column_stack([steps_mm, advance * heights[-1] / (len(values) - 1)])
    return Volume(values.T, Grid(values.T.shape, corners_mm[0], steps_mm)), notes
