"""Rigid registrations, as matrices that take LPS points of an earlier study to those of today's."""

from functools import reduce
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from .._anatomy.source import Source
from .._arrays import Floats
from .._errors import InputError
from .._records import read_bytes
from .dicom import files


class Entry(NamedTuple):
    """A study in a REG, which names its frame of reference, its images or both."""

    frame_uid: str
    images: frozenset[str]
    matrix: Floats  # to the REG's own frame

    @property
    def is_fixed(self) -> bool:
        return bool(np.allclose(self.matrix, np.eye(4), atol=1e-6))


def read_registration(path: Path, earlier: Source, present: Source) -> tuple[Floats, list[str]]:
    """From a DICOM REG, or from an ITK transform file such as Slicer saves; and warnings."""
    return _from_dicom(path, earlier, present) if files.is_dicom(path) else (_from_itk(path), [])


def checked_rigid(given: ArrayLike, name: str) -> Floats:
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is no matrix of numbers; give one of 4 × 4.") from None
    is_matrix = matrix.shape == (4, 4) and np.isfinite(matrix).all() and np.allclose(matrix[3], (0, 0, 0, 1))
    if not (
        is_matrix
        and np.allclose(matrix[:3, :3] @ matrix[:3, :3].T, np.eye(3), atol=0.01)
        and np.linalg.det(matrix) > 0
    ):
        raise InputError(f"{name} is not a rotation and a shift; give a rigid registration.")
    return matrix


def _from_itk(path: Path) -> Floats:
    """ITK keeps the way back, from the fixed image to the moving one."""
    read_bytes(path)  # names the cause if it is missing
    try:
        transform = sitk.ReadTransform(str(path))
        is_linear = transform.GetDimension() == 3 and transform.IsLinear()
    except RuntimeError as error:
        raise InputError(
            f"{path} is no registration; give a DICOM REG, or a .tfm or .h5 transform."
        ) from error
    if not is_linear:
        raise InputError(f"{path} is not a linear transform in three dimensions; give a rigid registration.")
    origin, *ends = (np.array(transform.TransformPoint(point)) for point in np.eye(4, 3, -1).tolist())
    back = np.vstack([np.column_stack([*(end - origin for end in ends), origin]), (0, 0, 0, 1)])
    return np.linalg.inv(checked_rigid(back, str(path)))


def _from_dicom(path: Path, earlier: Source, present: Source) -> tuple[Floats, list[str]]:
    entries, doubts = _entries(path), []
    olds = _standing_for(earlier, entries, path, "the prior dose")
    news = _standing_for(present, entries, path, "the contours")
    if len(olds) == 1 and olds == news:  # in one frame, either may be an entry that names only images
        unnamed = [number for number, entry in enumerate(entries) if not entry.frame_uid]
        olds = olds + unnamed
        news = news if entries[news[0]].images & {uid for _, uid in present.images} else olds
    pairs = [
        (entries[old], entries[new])
        for old, new in permutations(range(len(entries)), 2)
        if old in olds and new in news
    ]
    if not pairs:
        if not (earlier.frame_uid and earlier.frame_uid == present.frame_uid):
            raise InputError(f"{path} does not join the prior dose to the contours; give the one that does.")
        return np.eye(4), [
            "The registration moves nothing within the frame of reference that the prior dose and the "
            "contours share; check that it is the right one."
        ]
    is_one_frame = len({entry.frame_uid for entry in entries} - {""}) == 1
    if _only_matrix(pairs) is None and (present.frame_uid or (is_one_frame and earlier.frame_uid)):
        pairs = [(old, new) for old, new in pairs if new.is_fixed]
        doubts.append(
            "The registration does not tell which of its images are today's, so those that it leaves in "
            "place are taken to be; check that, or give today's image as DICOM."
        )
    if (matrix := _only_matrix(pairs)) is None:
        raise InputError(
            "The contours or the prior dose name no frame of reference or images that tell them apart, so "
            f"which way {path} goes is unknown; give them and the image as DICOM, or give a transform file."
        )
    if not all(old.frame_uid for old, _ in pairs):
        doubts.append("The registration names only images; check that they are those of the prior dose.")
    return matrix, doubts


def _entries(path: Path) -> list[Entry]:
    dataset = files.open_dataset(path)
    files.require_modality(dataset, "REG")
    with files.reading(path):
        if "RegistrationSequence" not in dataset:
            raise InputError(f"{path} is a deformable registration; give a rigid one.")
        entries = [_entry(item, path) for item in dataset.RegistrationSequence]
        own_uid = str(dataset.FrameOfReferenceUID)
    # The REG's own frame is that of the study that it leaves in place, which it need not list.
    fixed = [number for number, entry in enumerate(entries) if entry.is_fixed]
    if any(entries[number].frame_uid == own_uid for number in fixed):
        return entries
    unnamed = [number for number in fixed if not entries[number].frame_uid]
    if len(unnamed) == 1 < len(entries):
        entries[unnamed[0]] = entries[unnamed[0]]._replace(frame_uid=own_uid)
        return entries
    is_listed = len(entries) > 1 and any(entry.frame_uid == own_uid for entry in entries)
    return entries if is_listed else [*entries, Entry(own_uid, frozenset(), np.eye(4))]


def _entry(item: Any, path: Path) -> Entry:
    """Its matrices apply in their order."""
    steps = item.MatrixRegistrationSequence[0].MatrixSequence
    matrices = [np.array(one.FrameOfReferenceTransformationMatrix, float).reshape(4, 4) for one in steps]
    return Entry(
        str(item.get("FrameOfReferenceUID") or ""),
        frozenset(
            str(one.get("ReferencedSOPInstanceUID")) for one in item.get("ReferencedImageSequence") or ()
        ),
        checked_rigid(reduce(lambda done, then: then @ done, matrices), str(path)),
    )


def _standing_for(study: Source, entries: list[Entry], path: Path, role: str) -> list[int]:
    """The entries that may be this study: by its images, or else by its frame, or else those with none."""
    images = {uid for _, uid in study.images}
    found = [number for number, entry in enumerate(entries) if entry.images & images]
    found = found or [n for n, entry in enumerate(entries) if study.frame_uid in (entry.frame_uid, "")]
    found = found or [n for n, entry in enumerate(entries) if not entry.frame_uid]
    if not found:
        raise InputError(
            f"{path} does not name the frame of reference of {role} ({study.frame_uid}); give the one "
            "that does."
        )
    return found


def _only_matrix(pairs: list[tuple[Entry, Entry]]) -> Floats | None:
    """From the earlier of a pair to the present, if all pairs agree on it."""
    matrices = [np.linalg.inv(new.matrix) @ old.matrix for old, new in pairs]
    return matrices[0] if matrices and np.allclose(matrices, matrices[0], atol=1e-6) else None
