"""RTSTRUCT in."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._anatomy.case import MAX_STRUCTURES
from ..._anatomy.contours import LONE_SLICE_MM, is_one_plane, rasterise
from ..._anatomy.grid import Grid
from ..._anatomy.source import Source
from ..._anatomy.structure import Structure
from ..._arrays import Floats, Triple, triple
from ..._errors import InputError
from . import files

MAX_CONTOUR_POINTS = 20_000_000


@dataclass(frozen=True, eq=False)
class StructureSet:
    rois: dict[str, tuple[list[Floats], Triple | None]]  # closed contours, and a colour
    series_uids: set[str]
    source: Source

    def structures(self, image: Grid | None) -> tuple[list[Structure], list[str]]:
        """The ROIs as masks, and warnings. Their slices are the planes that they share, or the image's."""
        drawn = [one for polygons, _ in self.rois.values() for one in polygons]
        marks, notes = np.reshape([one[0] for one in drawn], (-1, 3)), []
        if drawn and is_one_plane(drawn):
            if image is None:
                notes.append(
                    f"The contours lie in one plane, which is taken to be {LONE_SLICE_MM:g} mm thick."
                )
            else:
                marks = image.to_mm(np.outer(np.arange(image.shape[2]), (0, 0, 1)))
        return [
            Structure(name, rasterise(name, polygons, marks), rgb, _is_continuous=True)
            for name, (polygons, rgb) in self.rois.items()
        ], notes


def read_structure_set(path: Path) -> StructureSet:
    dataset = files.open_dataset(path)
    with files.reading(path):
        files.require_modality(dataset, "RTSTRUCT")
        listed, drawn = dataset.StructureSetROISequence, dataset.ROIContourSequence
        if len(listed) > MAX_STRUCTURES:
            raise InputError(f"{path} has over {MAX_STRUCTURES} ROIs; export those that matter.")
        frames = sorted({str(roi.get("ReferencedFrameOfReferenceUID") or "") for roi in listed} - {""})
        if len(frames) > 1:
            raise InputError(
                f"{path} mixes the frames of reference {' and '.join(frames)}; export those of one image."
            )
        raw = {int(item.ReferencedROINumber): item for item in drawn}
        data = [c.get_item("ContourData") for item in drawn for c in item.get("ContourSequence") or ()]
        if sum((one.value or b"").count(b"\\") + 1 for one in data if one) > 3 * MAX_CONTOUR_POINTS:
            raise InputError(f"{path} has over {MAX_CONTOUR_POINTS:,} contour points; export fewer ROIs.")
        rois: dict[str, tuple[list[Floats], Triple | None]] = {}
        for roi in listed:
            name, item = str(roi.get("ROIName") or "").strip(), raw.get(int(roi.ROINumber), {})
            if not name or name in rois:
                name = f"{name} (ROI {roi.ROINumber})".strip()
            colour = item.get("ROIDisplayColor")
            rois[name] = _polygons(item), triple(np.array(colour, float) / 255) if colour else None
        series_uids = {
            str(series.get("SeriesInstanceUID"))
            for frame in dataset.get("ReferencedFrameOfReferenceSequence") or ()
            for study in frame.get("RTReferencedStudySequence") or ()
            for series in study.get("RTReferencedSeriesSequence") or ()
        }
        return StructureSet(
            rois, series_uids, Source(frame_uid="".join(frames), identity=files.identity(dataset))
        )


def _polygons(item: Any) -> list[Floats]:
    """Points and open lines have no volume.

    The raw text is 50 times faster to read than pydicom's numbers.
    """
    return [
        np.array(contour.get_item("ContourData").value.strip(b" \0").split(b"\\"), float).reshape(-1, 3)
        for contour in item.get("ContourSequence") or ()
        if contour.ContourGeometricType.startswith("CLOSED") and contour.get_item("ContourData").value
    ]
