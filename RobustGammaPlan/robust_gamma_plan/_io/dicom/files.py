"""Finding and opening DICOM files, and what all kinds of them share."""

import hashlib
import re
import struct
import tempfile
import warnings
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray

from ..._anatomy.grid import MAX_VOXELS, Grid, Volume
from ..._anatomy.source import Source
from ..._arrays import Floats
from ..._errors import InputError
from ..places import files_in

MAX_FILE_BYTES = 2**31
IDENTITY = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyInstanceUID", "StudyDate",
    "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName",
)  # fmt: skip
PIXEL_LAYOUT = (
    "Rows", "Columns", "SamplesPerPixel", "BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation",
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


def is_collection(place: Path) -> bool:
    """Whether it stands for many files: a folder, or a DICOMDIR."""
    return place.is_dir() or (place.name.upper() == "DICOMDIR" and is_dicom(place))


def headers_in(place: Path) -> list[Any]:
    """Of the DICOM files in a folder, or of those that a DICOMDIR lists."""
    paths = files_in(place) if place.is_dir() else listed_in(place)
    return [open_dataset(path, headers_only=True) for path in paths if is_dicom(path)]


def of_modality(headers: Iterable[Any], modality: str) -> list[Path]:
    """The files of that modality, less copies."""
    paths = [Path(header.filename) for header in headers if header.get("Modality") == modality]
    return list({checksum([path]): path for path in paths}.values())


def listed_in(dicomdir: Path) -> list[Path]:
    # A disc's names are in capitals, but may be mounted in small letters.
    present = {
        path.relative_to(dicomdir.parent).as_posix().upper(): path for path in files_in(dicomdir.parent)
    }
    found = []
    with reading(dicomdir):
        for record in open_dataset(dicomdir).DirectoryRecordSequence:
            if parts := record.get("ReferencedFileID"):
                name = parts if isinstance(parts, str) else "/".join(parts)
                if name.upper() not in present:
                    raise InputError(f"{dicomdir} lists {name}, which is missing; copy the whole disc.")
                found.append(present[name.upper()])
    return sorted(set(found))


def checksum(paths: Iterable[Path]) -> str:
    """A file's SHA-256; of several, that of their sorted digests."""
    digests = []
    for path in paths:
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests[0] if len(digests) == 1 else hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()


def require_modality(dataset: Any, modality: str) -> None:
    if (found := dataset.get("Modality")) != modality:
        raise InputError(
            f"{dataset.filename} is {found or 'of no modality'}, not {modality}; give the {modality} file."
        )


def identity(dataset: Any) -> dict[str, str]:
    return {key: str(dataset.get(key) or "") for key in IDENTITY}


def source(dataset: Any) -> Source:
    return Source(frame_uid=str(dataset.get("FrameOfReferenceUID") or ""), identity=identity(dataset))


def unique_name(label: Any, number: str, taken: Container[str]) -> str:
    """A structure's label, with its number if it has none or another has the same."""
    name = str(label or "").strip()
    return f"{name} ({number})".strip() if not name or name in taken else name


def check_size(header: Any, slices: int) -> None:
    if header.Rows * header.Columns * slices > MAX_VOXELS:
        raise InputError(f"{header.filename} declares over {MAX_VOXELS:,} voxels; crop it to the patient.")


def frame_count(dataset: Any) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def frames(dataset: Any) -> NDArray[Any]:
    """Stored values, [frame, row, column]."""
    return np.array(list(each_frame(dataset)))


def each_frame(dataset: Any) -> Iterator[NDArray[Any]]:
    """Stored values, [row, column], decoded one frame at a time."""
    from pydicom.pixels.utils import iter_pixels

    if dataset.BitsAllocated == 1 and not dataset.file_meta.TransferSyntaxUID.is_compressed:
        found = _bit_planes(dataset)
    else:
        found = iter_pixels(dataset)
    for index in range(frame_count(dataset)):
        try:
            frame = next(found, None)
        except RuntimeError:  # a compression for which pydicom needs a plug-in
            frame = next(found := islice(_decoded_by_itk(dataset), index, None), None)
        if frame is None:
            raise EOFError("it has fewer frames than it declares")
        yield frame.reshape(dataset.Rows, dataset.Columns)


def _bit_planes(dataset: Any) -> Iterator[NDArray[Any]]:
    """A frame need not begin with a byte."""
    packed, size = np.frombuffer(dataset.PixelData, np.uint8), dataset.Rows * dataset.Columns
    for first in range(0, 8 * len(packed) - size + 1, size):
        bits = np.unpackbits(packed[first // 8 : (first + size + 7) // 8], bitorder="little")
        yield bits[first % 8 :][:size]


def _decoded_by_itk(dataset: Any) -> Iterator[NDArray[Any]]:
    """ITK rescales or inverts by whatever attributes it finds, so it is shown nothing but the pixels."""
    from pydicom import Dataset, FileMetaDataset, encaps, uid

    bare: Any = Dataset()
    bare.update({key: dataset[key].value for key in PIXEL_LAYOUT})
    bare.PhotometricInterpretation = "MONOCHROME2"
    bare.SOPClassUID = uid.SecondaryCaptureImageStorage
    bare.SOPInstanceUID = uid.generate_uid()
    bare.file_meta = FileMetaDataset()
    bare.file_meta.TransferSyntaxUID = dataset.file_meta.TransferSyntaxUID
    for frame in encaps.generate_frames(dataset.PixelData, number_of_frames=frame_count(dataset)):
        bare.PixelData = encaps.encapsulate([frame])
        with tempfile.TemporaryDirectory() as folder:
            bare.save_as(path := Path(folder, "frame.dcm"), enforce_file_format=True)
            try:
                image = sitk.ReadImage(path, imageIO="GDCMImageIO")
            except RuntimeError as error:
                raise ValueError("its pixels cannot be decoded") from error
        yield sitk.GetArrayFromImage(image)


def image_source(headers: Sequence[Any]) -> Source:
    """What a series shows. A CT scanner also writes maps of iodine, atomic number or electron density."""
    units = {
        str(frame_group(header, index, "PixelValueTransformationSequence").get("RescaleType") or "HU").strip()
        for header in headers
        for index in range(frame_count(header))
    }
    others = sorted(unit for unit in units if not re.fullmatch(r"(?i)h\.?u\.?|houns.*", unit))
    if headers[0].Modality != "CT" or not others:
        return Source(image_modality=str(headers[0].Modality))
    return Source(image_modality="OT").warned(
        f"The image's Rescale Type is {others[0]!r:.20} and not HU, so it is not taken as a CT and gives no "
        "densities."
    )


def plane_steps_mm(orientation: Any, pixel_spacing: Any) -> Floats:
    """Columns: the step to the next column of pixels, and to the next row. DICOM gives the rows' first."""
    return np.array(orientation, float).reshape(2, 3).T * np.array(pixel_spacing, float)[::-1]


def frame_group(dataset: Any, frame: int, name: str) -> Any:
    """Where a frame's attributes are: in a functional group of an enhanced image, or else at the top."""
    own = dataset.get("PerFrameFunctionalGroupsSequence")
    groups = [*([own[frame]] if own else []), *dataset.get("SharedFunctionalGroupsSequence", [])]
    return next((group[name][0] for group in groups if name in group), dataset)


def frame_geometry(dataset: Any, frame: int) -> tuple[Floats, Floats]:
    """The position of a frame's first pixel, and its `plane_steps_mm`."""
    corner = frame_group(dataset, frame, "PlanePositionSequence").ImagePositionPatient
    turn = frame_group(dataset, frame, "PlaneOrientationSequence").ImageOrientationPatient
    spacing = frame_group(dataset, frame, "PixelMeasuresSequence").PixelSpacing
    return np.array(corner, float), plane_steps_mm(turn, spacing)


def common_steps_mm(steps_mm: Any, path: Path) -> Floats:
    if np.ptp(steps_mm, axis=0).max() > 1e-3:
        raise InputError(
            f"The slices in or beside {path} differ in orientation or spacing; export one stack."
        )
    return steps_mm[0]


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
