"""The inputs and settings of the patients who are not chosen, each in a hidden node of the scene."""

from typing import Any

import slicer

from ..scene.identity import drawn_on, go_together

ATTRIBUTE, OWNER = "RobustGammaPlan.PutAway", "owner"
HEIR = "heir"  # the image that stands for the patient once their contours are deleted


def references(node: Any) -> dict[str, Any]:
    roles = map(node.GetNthNodeReferenceRole, range(node.GetNumberOfNodeReferenceRoles()))
    return {
        role: found for role in roles if role not in (OWNER, HEIR) and (found := node.GetNodeReference(role))
    }


def put_away(parameters: Any, owner: Any) -> None:
    """`owner` is the patient's segmentation, or else their image."""
    record = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScriptedModuleNode", "RobustGammaPlan patient")
    record.SetAttribute(ATTRIBUTE, "1")
    record.SetNodeReferenceID(OWNER, owner.GetID())
    _copy(parameters, record)
    _name_heir(record)


def find(node: Any) -> Any:
    """The newest record of that node's patient, or None."""
    own = [record for record in _records() if go_together(node, _owner(record))]
    return own[-1] if own else None


def take_out(record: Any, parameters: Any) -> None:
    _copy(record, parameters)
    slicer.mrmlScene.RemoveNode(record)


def holds(node: Any) -> bool:
    return any(node in references(record).values() for record in _records())


def remove_ownerless() -> None:
    for record in _records():
        if _owner(record) is None:
            slicer.mrmlScene.RemoveNode(record)
        elif record.GetNodeReference(HEIR) is None:
            _name_heir(record)


def _owner(record: Any) -> Any:
    return record.GetNodeReference(OWNER) or record.GetNodeReference(HEIR)


def _name_heir(record: Any) -> None:
    """Not an image in doubt, which would hand the record to another patient."""
    owner = record.GetNodeReference(OWNER)
    for image in (record.GetNodeReference("image"), drawn_on(owner)):
        if go_together(image, owner):
            record.SetNodeReferenceID(HEIR, image.GetID())
            return


def _records() -> list[Any]:
    return [
        one for one in slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode") if one.GetAttribute(ATTRIBUTE)
    ]


def _copy(source: Any, target: Any) -> None:
    target.SetParameter("settings", source.GetParameter("settings"))
    for role, node in references(source).items():
        target.SetNodeReferenceID(role, node.GetID())
