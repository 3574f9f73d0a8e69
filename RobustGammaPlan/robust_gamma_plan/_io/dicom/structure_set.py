"""RTSTRUCT in."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._anatomy.case import MAX_STRUCTURES
from ..._anatomy.contours import NOTHING, planes_of, rasterise
from ..._anatomy.slabs import Planes, slices_for
from ..._anatomy.source import Source
from ..._anatomy.structure import Structure
from ..._arrays import Floats, Triple, triple
from ..._errors import InputError
from . import files

MAX_CONTOUR_POINTS = 20_000_000


@dataclass(frozen=True, eq=False)
class Roi:
    name: str
    polygons: list[Floats]  # the closed contours
    planes: Planes | None
    is_xor: bool
    colour: Triple | None
    kind: str  # its RT ROI Interpreted Type, or nothing
    properties: dict[str, float]  # its density overrides


@dataclass(frozen=True, eq=False)
class StructureSet:
    rois: list[Roi]
    series_uids: set[str]
    source: Source

    def structures(self, image: Sequence[Planes]) -> tuple[list[Structure], Source]:
        """The ROIs as masks, and what came to light in filling them. `image` is its slices, if any."""
        found, bodies, source = [], [], Source()
        drawn = [roi.planes for roi in self.rois if roi.planes]
        for roi in self.rois:
            mask = NOTHING
            if roi.planes:
                slices_mm, is_image = slices_for(roi.planes, image, drawn)
                try:
                    mask = rasterise(roi.name, roi.polygons, slices_mm, is_image=is_image, is_xor=roi.is_xor)
                except InputError as error:
                    source = source.without({roi.name: str(error)})
                    continue
                source = source.warned(*mask.source.warnings)
            found.append(Structure(roi.name, mask, roi.colour))
            if roi.kind == "EXTERNAL" and not found[-1].is_empty:
                bodies.append(found[-1])
        source = replace(
            source,
            roi_types={roi.name: roi.kind for roi in self.rois if roi.kind},
            roi_properties={roi.name: roi.properties for roi in self.rois if roi.properties},
        )
        if bodies:
            source = replace(source, body_name=max(bodies, key=lambda body: body.volume_cc).name)
        if len(bodies) > 1:
            names = ", ".join(repr(body.name) for body in bodies)
            source = source.warned(f"{names} are all of type EXTERNAL; the largest stands for the body.")
        return found, source


def read_structure_set(path: Path) -> StructureSet:
    dataset = files.open_dataset(path)
    with files.reading(path):
        files.require_modality(dataset, "RTSTRUCT")
        listed, drawn = dataset.StructureSetROISequence, defaultdict(list)
        if len(listed) > MAX_STRUCTURES:
            raise InputError(f"{path} has over {MAX_STRUCTURES} ROIs; export those that matter.")
        frame_uid = _frame_of_reference(dataset)
        for item in dataset.ROIContourSequence:
            drawn[int(item.ReferencedROINumber)].append(item)
        data = [c.get_item("ContourData") for items in drawn.values() for c in _contours(items)]
        if sum((one.value or b"").count(b"\\") + 1 for one in data if one) > 3 * MAX_CONTOUR_POINTS:
            raise InputError(f"{path} has over {MAX_CONTOUR_POINTS:,} contour points; export fewer ROIs.")
        observed = observations(dataset)
        rois, skipped = dict[str, Roi](), dict[str, str]()
        for roi in listed:
            number = int(roi.ROINumber)
            name = files.unique_name(roi.get("ROIName"), f"ROI {number}", {*rois, *skipped})
            try:
                if (roi.get("ReferencedFrameOfReferenceUID") or frame_uid) != frame_uid:
                    raise InputError("It is in another frame of reference; copy it to the planning image.")
                rois[name] = _roi(name, drawn[number], observed[number])
            except InputError as error:
                skipped[name] = str(error)
        series_uids = {
            str(series.get("SeriesInstanceUID"))
            for frame in dataset.get("ReferencedFrameOfReferenceSequence") or ()
            for study in frame.get("RTReferencedStudySequence") or ()
            for series in study.get("RTReferencedSeriesSequence") or ()
        }
        source = Source(frame_uid=frame_uid, identity=files.identity(dataset))
        return StructureSet(list(rois.values()), series_uids, source.without(skipped))


def observations(dataset: Any) -> defaultdict[int, list[Any]]:
    """What the file says of each ROI besides its contours, by the ROI's number."""
    found = defaultdict(list)
    for seen in dataset.get("RTROIObservationsSequence") or ():
        found[seen.get("ReferencedROINumber")].append(seen)
    return found


def roi_type(observed: list[Any]) -> str:
    kinds = [str(seen.get("RTROIInterpretedType") or "").strip().upper() for seen in observed]
    return "EXTERNAL" if "EXTERNAL" in kinds else next(filter(None, kinds), "")


def roi_properties(observed: list[Any]) -> dict[str, float]:
    return {
        str(item.get("ROIPhysicalProperty")).strip().upper(): float(item.ROIPhysicalPropertyValue)
        for seen in observed
        for item in seen.get("ROIPhysicalPropertiesSequence") or ()
        if item.get("ROIPhysicalPropertyValue") not in (None, "")
    }


def _frame_of_reference(dataset: Any) -> str:
    """That of the ROIs; where they differ, the only one that the set itself refers to."""
    frames = {str(roi.get("ReferencedFrameOfReferenceUID") or "") for roi in dataset.StructureSetROISequence}
    frames.discard("")
    own = {one.get("FrameOfReferenceUID") for one in dataset.get("ReferencedFrameOfReferenceSequence") or ()}
    chosen = (frames & own) or frames
    if len(chosen) > 1:
        raise InputError(
            f"{dataset.filename} mixes the frames of reference {' and '.join(sorted(frames))}; "
            "export those of one image."
        )
    return "".join(chosen)


def _contours(items: list[Any]) -> list[Any]:
    return [contour for item in items for contour in item.get("ContourSequence") or ()]


def _roi(name: str, items: list[Any], observed: list[Any]) -> Roi:
    """Points and open lines have no volume.

    The raw text is 50 times faster to read than pydicom's numbers.
    """
    try:
        closed = [one for one in _contours(items) if one.ContourGeometricType.startswith("CLOSED")]
        texts = [one.get_item("ContourData").value for one in closed]
        polygons = [np.array(text.strip(b" \0").split(b"\\"), float).reshape(-1, 3) for text in texts if text]
    except (AttributeError, ValueError) as error:
        raise InputError(f"A contour of {name!r} is not a list of points; export it again.") from error
    is_xor = any(one.ContourGeometricType == "CLOSEDPLANAR_XOR" for one in closed)
    planes = planes_of(name, polygons)
    return Roi(name, polygons, planes, is_xor, _colour(items), roi_type(observed), roi_properties(observed))


def _colour(items: list[Any]) -> Triple | None:
    try:
        return triple(np.array(items[0].ROIDisplayColor, float) / 255)
    except (AttributeError, IndexError, TypeError, ValueError):
        return None
