"""What nodes know of the DICOM files that they came from."""

import json
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import slicer
import vtk

from ..._anatomy.source import Source
from ..._errors import InputError
from ..._io.dicom import files
from ..._io.dicom.dose import source_of_dose
from ..._io.dicom.structure_set import observations, roi_properties, roi_type
from ..._records import from_plain, parse_json, to_plain
from .node_batch import RESULT_ATTRIBUTE

SOURCE_ATTRIBUTE, POSITION_ATTRIBUTE = "RobustGammaPlan.Source", "RobustGammaPlan.PatientPosition"
EXTERNAL_TAG, ROI_NUMBER_TAG = "RobustGammaPlan.External", "DicomRtImport.RoiNumber"
ROI_TAG = "RobustGammaPlan.Roi"


@dataclass(frozen=True)
class RoiFacts:
    """What an RTSTRUCT says of an ROI besides its contours."""

    kind: str
    properties: dict[str, float]


def mark(node: Any, source: Source, position: str = "") -> Any:
    """Keep what the files said on a node that we imported."""
    node.SetAttribute(SOURCE_ATTRIBUTE, json.dumps(to_plain(source)))
    node.SetAttribute(POSITION_ATTRIBUTE, position or None)
    return node


def source_of(node: Any) -> Source:
    source = _as_loaded(node) if node else Source()
    if node and node.GetParentTransformNode():
        # The user has registered it, so it has left its frame of reference and its slices.
        return replace(source, frame_uid="", identity={}, series_uid="", images=())
    return source


def identity_of(node: Any) -> dict[str, str]:
    """DICOM's patient and study attributes, which a registration does not change."""
    return _as_loaded(node).identity


def stated_position(node: Any) -> str:
    """The patient's position, or nothing if no file says."""
    if node is None:
        return ""
    if position := node.GetAttribute(POSITION_ATTRIBUTE):
        return position if position != "HFS" or source_of(node).is_position_known else ""
    return str(_header(node).get("PatientPosition") or "").strip().upper()


def mark_segment(segment: Any, source: Source) -> None:
    """Keep what its RTSTRUCT said of a segment that we imported, so that it survives a new name."""
    name = segment.GetName()
    if name == source.body_name:
        segment.SetTag(EXTERNAL_TAG, "1")
    if name in source.roi_types or name in source.roi_properties:
        said = RoiFacts(source.roi_types.get(name, ""), source.roi_properties.get(name, {}))
        segment.SetTag(ROI_TAG, json.dumps(to_plain(said)))


def roi_facts(segmentation_node: Any) -> dict[str, RoiFacts]:
    """By segment ID, whether we imported the RTSTRUCT or SlicerRT did."""
    segmentation, found = segmentation_node.GetSegmentation(), {}
    observed = {str(number): seen for number, seen in observations(_header(segmentation_node)).items()}
    for id_ in segmentation.GetSegmentIDs():
        segment = segmentation.GetSegment(id_)
        if text := _tag(segment, ROI_TAG):
            found[id_] = from_plain(RoiFacts, parse_json(text, segment.GetName()), segment.GetName())
        elif seen := observed.get(_tag(segment, ROI_NUMBER_TAG)):
            found[id_] = RoiFacts(roi_type(seen), roi_properties(seen))
        elif segment.HasTag(EXTERNAL_TAG):
            found[id_] = RoiFacts("EXTERNAL", {})
    return found


def external_ids(segmentation_node: Any) -> list[str]:
    """The segments that their RTSTRUCT gave the type EXTERNAL, whatever they are called now."""
    return [id_ for id_, said in roi_facts(segmentation_node).items() if said.kind == "EXTERNAL"]


def dose_source(node: Any) -> Source:
    """Refuses a dose that is not in Gy.

    SlicerRT keeps one unit for a study, that of its first dose, so the dose's own file is asked first.
    """
    source, name = source_of(node), node.GetName()
    if node.GetAttribute(SOURCE_ATTRIBUTE) or node.GetAttribute(RESULT_ATTRIBUTE):
        return source
    # Of several doses in one series, SlicerRT does not record which file is whose.
    headers = [_read(path) for path in _files(node)]
    units = {str(one.get("DoseUnits")).upper() for one in headers if one.get("Modality") == "RTDOSE"}
    hierarchy, item = _item(node)
    if not units and (study := item and hierarchy.GetItemAncestorAtLevel(item, "Study")):
        units = {hierarchy.GetItemAttribute(study, "DicomRtImport.DoseUnitName").upper() or "GY"}
    if units and "GY" not in units:
        raise InputError(f"{name!r} is a relative dose; scale it into a new volume in Gy first.")
    if len(units) > 1:
        return source.warned(f"The series of {name!r} also holds a relative dose; check that this is in Gy.")
    return source


def _as_loaded(node: Any) -> Source:
    if text := node.GetAttribute(SOURCE_ATTRIBUTE):
        return _parsed(text, node.GetName())
    if not (header := _header(node)):
        if not (_series_uid(node) or _instance_uids(node)):
            return Source()
        return Source().warned(
            f"The files of {node.GetName()!r} are not in Slicer's DICOM database, so its patient, frame of "
            "reference and units were not checked."
        )
    source, modality = files.source(header), header.get("Modality")
    if modality == "RTSTRUCT":  # which names its frame for each ROI
        frames = {
            roi.get("ReferencedFrameOfReferenceUID") for roi in header.get("StructureSetROISequence", ())
        }
        frames = frames - {None, ""} or {source.frame_uid}
        return replace(source, frame_uid=" and ".join(sorted(frames)))
    if modality == "RTDOSE":
        # Of several doses in one series, any may be this one. Their plans may differ.
        plans = [_read(path).get("ReferencedRTPlanSequence") or () for path in _files(node)]
        uids = {tuple(one.get("ReferencedSOPInstanceUID") for one in own) for own in plans}
        return source_of_dose(header, _instance if len(uids) == 1 else lambda _: None)
    if modality in ("CT", "MR"):
        images = tuple((str(header.get("SOPClassUID")), one) for one in dict.fromkeys(_instance_uids(node)))
        series_uid = str(header.get("SeriesInstanceUID") or "")
        shown = files.image_source([header])
        source = replace(source, image_modality=shown.image_modality, series_uid=series_uid, images=images)
        return source.warned(*shown.warnings)
    return source


@lru_cache(maxsize=32)
def _parsed(text: str, name: str) -> Source:
    """The panel asks at every change, and an image lists all its slices."""
    return from_plain(Source, parse_json(text, name), name)


def _item(node: Any) -> tuple[Any, int]:
    hierarchy = node.GetScene().GetSubjectHierarchyNode()
    return hierarchy, hierarchy.GetItemByDataNode(node)


def _series_uid(node: Any) -> str:
    hierarchy, item = _item(node)
    return hierarchy.GetItemUID(item, "DICOM") if item else ""


def _instance_uids(node: Any) -> list[str]:
    return (node.GetAttribute("DICOM.instanceUIDs") or "").split()


def _files(node: Any) -> list[Path]:
    """Slicer's own readers list a node's instances. SlicerRT leaves only the series, in the hierarchy."""
    database, names = getattr(slicer, "dicomDatabase", None), []
    if database and (instances := _instance_uids(node)):
        names = [database.fileForInstance(instances[0])]
    elif database and (series_uid := _series_uid(node)):
        names = database.filesForSeries(series_uid)
    return [path for path in map(Path, names) if path.is_file()]


def _header(node: Any) -> Any:
    """Of the file that a node was loaded from, or of the first in its series; empty if there is none."""
    hierarchy, item = _item(node)
    headers = [_read(path) for path in _files(node)]
    instance_uid = hierarchy.GetItemUID(item, "DICOMInstanceUID") if item else ""
    return next(iter([one for one in headers if one.get("SOPInstanceUID") == instance_uid] or headers), {})


def _instance(uid: str) -> Any:
    """The header of a file in Slicer's DICOM database, or None."""
    path = Path(slicer.dicomDatabase.fileForInstance(uid))
    return _read(path) if path.is_file() else None


def _read(path: Path) -> Any:
    return _read_once(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=32)
def _read_once(path: Path, modified_ns: int) -> Any:
    """The panel asks at every change."""
    return files.open_dataset(path, headers_only=True)


def _tag(segment: Any, name: str) -> str:
    value = vtk.reference("")
    segment.GetTag(name, value)
    return str(value)
