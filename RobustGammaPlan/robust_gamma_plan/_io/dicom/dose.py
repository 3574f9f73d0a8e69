"""RTDOSE in."""

from pathlib import Path

import numpy as np

from ..._anatomy.source import Source, SourcedVolume
from ..._errors import InputError
from . import files

RT_ION_PLAN = "1.2.840.10008.5.1.4.1.1.481.8"


def read_rtdose(path: Path, is_scaled_by_user: bool) -> SourcedVolume:
    dataset = files.open_dataset(path)
    with files.reading(path):
        files.require_modality(dataset, "RTDOSE")
        if not dataset.get("PixelData") or dataset.get("DoseType") == "ERROR":
            raise InputError(f"{path} holds no dose grid, or only a difference; export the plan's 3D dose.")
        files.check_size(dataset, int(dataset.get("NumberOfFrames") or 1))
        values = (files.frames(dataset) * float(dataset.DoseGridScaling)).astype(np.float32)
        unit = str(dataset.DoseUnits).upper()
        if unit != "GY" and not is_scaled_by_user:
            raise InputError(
                f"{path} is in {unit} units, up to {values.max():.4g}; give the Gy that one unit stands for "
                "as the dose scale."
            )
        steps_mm = files.plane_steps_mm(dataset.ImageOrientationPatient, dataset.PixelSpacing)
        normal = np.cross(*steps_mm.T) / np.linalg.norm(np.cross(*steps_mm.T))
        corner_mm = np.array(dataset.ImagePositionPatient, float)
        offsets = np.array(dataset.get("GridFrameOffsetVector") or 0, float).reshape(len(values))
        if offsets[0] and abs(offsets[0] - corner_mm[2]) < 0.01:  # absolute: they are the frames' z
            normal, offsets = np.array([0, 0, 1]), offsets - offsets[0]
        elif abs(offsets[0]) > 0.01:
            raise InputError(
                f"The frame offsets of {path} start neither at 0 nor at its position; export it again."
            )
        volume, notes = files.stacked(values, corner_mm + offsets[:, None] * normal, steps_mm, "the dose")
        summation = str(dataset.get("DoseSummationType") or "PLAN")
        if not summation.endswith("PLAN") and not is_scaled_by_user:
            notes.append(
                f"The dose is marked as that of a {summation.lower()}; it is judged as the whole course."
            )
        plans = [plan.get("ReferencedSOPClassUID") for plan in dataset.get("ReferencedRTPlanSequence") or ()]
        source = Source(
            frame_uid=str(dataset.get("FrameOfReferenceUID") or ""),
            identity=files.identity(dataset),
            is_ion_dose=RT_ION_PLAN in plans or dataset.get("DoseType") == "EFFECTIVE",
            warnings=tuple(notes),
        )
        return SourcedVolume(volume.values, volume.grid, source)
