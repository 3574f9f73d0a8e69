"""The inputs and settings of the patients who are not chosen, each in a hidden node of the scene."""

from typing import Any

import slicer

from ..scene.identity import go_together

ATTRIBUTE, OWNER = "RobustGammaPlan.PutAway", "owner"


def references(node: Any) -> dict[str, Any]:
    roles = map(node.GetNthNodeReferenceRole, range(node.GetNumberOfNodeReferenceRoles()))
    return {role: found for role in roles if role != OWNER and (found := node.GetNodeReference(role))}


def put_away(parameters: Any, owner: Any) -> None:
    """`owner` is the patient's segmentation, or else their image."""
    record = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScriptedModuleNode", "RobustGammaPlan patient")
    record.SetAttribute(ATTRIBUTE, "1")
    record.SetNodeReferenceID(OWNER, owner.GetID())
    _copy(parameters, record)


def find(node: Any) -> Any:
    """The newest record of that node's patient, or None."""
    own = [record for record in _records() if go_together(node, record.GetNodeReference(OWNER))]
    return own[-1] if own else None


def take_out(record: Any, parameters: Any) -> None:
    _copy(record, parameters)
    slicer.mrmlScene.RemoveNode(record)


def holds(node: Any) -> bool:
    return any(node in references(record).values() for record in _records())


def remove_ownerless() -> None:
    for record in _records():
        if record.GetNodeReference(OWNER) is None:
            slicer.mrmlScene.RemoveNode(record)


def _records() -> list[Any]:
    return [
        one for one in slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode") if one.GetAttribute(ATTRIBUTE)
    ]


def _copy(source: Any, target: Any) -> None:
    target.SetParameter("settings", source.GetParameter("settings"))
    for role, node in references(source).items():
        target.SetNodeReferenceID(role, node.GetID())
