"""Whose a node is, as far as its files, its image and the Data tree tell."""

from typing import Any

import slicer

from .node_batch import RESULT_ATTRIBUTE
from .scene_out import PLAN_ATTRIBUTE, PlanNodes
from .sources import identity_of, source_of


def drawn_on(node: Any) -> Any:
    """The image of a segmentation, if it knows one."""
    if not (node and node.IsA("vtkMRMLSegmentationNode")):
        return None
    return node.GetNodeReference(node.GetReferenceImageGeometryReferenceRole())


def plan_of(node: Any) -> PlanNodes | None:
    """The plan that made a volume or isocentres, which name no patient themselves."""
    is_result = node and (node.GetAttribute(RESULT_ATTRIBUTE) or node.IsA("vtkMRMLMarkupsNode"))
    # The oldest record comes first: later ones refer to the node only as their input.
    for record in slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode") if is_result else ():
        roles = map(record.GetNthNodeReferenceRole, range(record.GetNumberOfNodeReferenceRoles()))
        if record.GetAttribute(PLAN_ATTRIBUTE) and node in map(record.GetNodeReference, roles):
            return PlanNodes(record)
    return None


def go_together(one: Any, other: Any) -> bool | None:
    """Whether two nodes are of one patient and in the same coordinates; None if nothing tells."""
    if one is None or other is None:
        return None
    if one is other:
        return True
    ids, frames = (_patient_id(one), _patient_id(other)), (_frame_uid(one), _frame_uid(other))
    if are_two_people(one, other):
        return False
    if all(frames):  # anonymisers give many patients the same ID
        return frames[0] == frames[1]
    if all(ids) or (drawn_on(one) or one) is (drawn_on(other) or other):
        return True
    return True if _subject(one) and _subject(one) == _subject(other) else None


def are_two_people(one: Any, other: Any) -> bool:
    """Their files give other IDs or other names, which no registration mends."""
    if one is None or other is None:
        return False
    pairs = [(told(one), told(other)) for told in (_patient_id, _name_words)]
    return any(all(pair) and pair[0] != pair[1] for pair in pairs)


def patient_words(node: Any) -> str:
    """The name and the ID, or nothing."""
    identity = _identity(node) if node else {}
    family, _, rest = identity.get("PatientName", "").partition("=")[0].partition("^")
    name = ", ".join(filter(None, (family.strip(), " ".join(rest.replace("^", " ").split()))))
    id_ = identity.get("PatientID", "").strip()
    return f"{name} ({id_})" if name and id_ else name or id_


def _identity(node: Any) -> dict[str, str]:
    return identity_of(node) or (identity_of(image) if (image := drawn_on(node)) else {})


def _patient_id(node: Any) -> str:
    identity = _identity(node)
    return identity.get("PatientID", "").strip() or identity.get("PatientName", "").strip("^ ")


def _name_words(node: Any) -> list[str]:
    """Systems write one name with other capitals and separators."""
    name = _identity(node).get("PatientName", "").strip("= ").partition("=")[0]
    return name.casefold().replace("^", " ").replace(",", " ").split()


def _frame_uid(node: Any) -> str:
    """A node under a transform has none."""
    image = None if node.GetParentTransformNode() else drawn_on(node)
    return source_of(node).frame_uid or source_of(image).frame_uid


def _subject(node: Any) -> int:
    hierarchy = node.GetScene().GetSubjectHierarchyNode()
    item = hierarchy.GetItemByDataNode(node)
    return int(item and hierarchy.GetItemAncestorAtLevel(item, "Patient"))
