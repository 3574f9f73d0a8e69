"""Rigid registrations, as matrices that take LPS points of an earlier study to those of today's."""

from functools import reduce
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .._records import read_bytes
from .dicom import files


def read_registration(path: Path, earlier_uid: str, present_uid: str) -> Floats:
    """From a DICOM REG, or from an ITK transform file such as Slicer saves."""
    return _from_dicom(path, earlier_uid, present_uid) if files.is_dicom(path) else _from_itk(path)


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


def _from_dicom(path: Path, earlier_uid: str, present_uid: str) -> Floats:
    """Each item's matrices take its frame of reference to the object's own, the first one first."""
    dataset = files.open_dataset(path)
    files.require_modality(dataset, "REG")
    with files.reading(path):
        if "RegistrationSequence" not in dataset:
            raise InputError(f"{path} is a deformable registration; give a rigid one.")
        frames: dict[str, Floats] = {str(dataset.FrameOfReferenceUID): np.eye(4)}
        for item in dataset.RegistrationSequence:
            steps = item.MatrixRegistrationSequence[0].MatrixSequence
            matrices = [
                np.array(one.FrameOfReferenceTransformationMatrix, float).reshape(4, 4) for one in steps
            ]
            if uid := item.get("FrameOfReferenceUID"):
                frames[str(uid)] = checked_rigid(reduce(lambda done, then: then @ done, matrices), str(path))
    for role, uid in (("the prior dose", earlier_uid), ("the contours", present_uid)):
        if uid and uid not in frames:
            raise InputError(
                f"{path} does not name the frame of reference of {role} ({uid}); give the one that does."
            )
    # Of two frames, the one that is not one file's is the other's.
    others = [uid for uid in frames if uid not in (earlier_uid, present_uid)]
    if not (earlier_uid and present_uid) and (len(others) != 1 or not (earlier_uid or present_uid)):
        raise InputError(
            f"The contours or the prior dose name no frame of reference, so which way {path} goes is "
            "unknown; give them as DICOM, or give a transform file."
        )
    return np.linalg.inv(frames[present_uid or others[0]]) @ frames[earlier_uid or others[0]]
