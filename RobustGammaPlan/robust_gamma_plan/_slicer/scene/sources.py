"""What nodes know of the DICOM files that they came from."""

from pathlib import Path
from typing import Any

import slicer

from ..._anatomy.source import Source
from ..._io.dicom import files
from ..._records import from_plain, parse_json

SOURCE_ATTRIBUTE, POSITION_ATTRIBUTE = "RobustGammaPlan.Source", "RobustGammaPlan.PatientPosition"


def source_of(node: Any) -> Source:
    """A node under a transform has been registered by the user, and has left its frame of reference."""
    if node is None or node.GetParentTransformNode():
        return Source()
    if text := node.GetAttribute(SOURCE_ATTRIBUTE):
        return from_plain(Source, parse_json(text, node.GetName()), node.GetName())
    if header := _header(node):
        return Source(frame_uid=str(header.get("FrameOfReferenceUID") or ""), identity=files.identity(header))
    return Source()


def patient_position(node: Any) -> str:
    if node is None:
        return "HFS"
    return node.GetAttribute(POSITION_ATTRIBUTE) or str((_header(node) or {}).get("PatientPosition") or "HFS")


def _header(node: Any) -> Any:
    """The first file of a node that Slicer's DICOM module loaded."""
    database, uids = (
        getattr(slicer, "dicomDatabase", None),
        (node.GetAttribute("DICOM.instanceUIDs") or "").split(),
    )
    path = Path(database.fileForInstance(uids[0])) if database and uids else None
    return files.open_dataset(path, headers_only=True) if path and path.is_file() else None
