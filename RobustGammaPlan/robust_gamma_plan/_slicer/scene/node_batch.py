"""New nodes that enter the scene together or not at all."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import slicer
import vtk
from vtkmodules.util.numpy_support import numpy_to_vtk

from ..._anatomy.grid import Volume
from ..._records import Table
from ..._report.titles import column_title
from .geometry import ijk_to_ras

RESULT_ATTRIBUTE, OWN_STUDY = "RobustGammaPlan.Result", "RobustGammaPlan"
OUT_OF_TREE = slicer.vtkMRMLSubjectHierarchyConstants.GetSubjectHierarchyExcludeFromTreeAttributeName()


def loose_volume(volume: Volume, node: Any = None) -> Any:
    """The voxels in that node, or in a new one outside any scene."""
    node, data = node or slicer.vtkMRMLScalarVolumeNode(), vtk.vtkImageData()
    data.SetDimensions(volume.grid.shape)
    data.GetPointData().SetScalars(numpy_to_vtk(volume.values.T.ravel().astype(np.float32), deep=True))
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(ijk_to_ras(volume.grid)))
    node.SetAndObserveImageData(data)
    node.SetAttribute(RESULT_ATTRIBUTE, "1")
    return node


class NodeBatch:
    """Makes nodes in one subject hierarchy folder, and remembers them so that they can be taken back."""

    def __init__(self, scene: Any) -> None:
        self.scene, self.hierarchy = scene, scene.GetSubjectHierarchyNode()
        self.folder: int = self.hierarchy.GetSceneItemID()
        self._items: list[int] = []
        self._earlier = {node.GetID() for node in scene.GetNodes()}

    def study(self, patient_name: str, identity: Mapping[str, str]) -> int:
        """The study with those DICOM attributes, under its patient. Either is made if it is not there."""
        hierarchy, patient_id, uid = (
            self.hierarchy,
            identity.get("PatientID"),
            identity.get("StudyInstanceUID"),
        )
        patient = patient_id and hierarchy.GetItemByUID("DICOM", patient_id)
        if not (patient and hierarchy.GetItemLevel(patient) == "Patient"):
            patient = hierarchy.CreateSubjectItem(hierarchy.GetSceneItemID(), patient_name)
            self._describe(
                patient, patient_id, {k: v for k, v in identity.items() if k.startswith("Patient")}
            )
        study = uid and hierarchy.GetItemByUID("DICOM", uid)
        if not (study and hierarchy.GetItemParent(study) == patient):
            name = f"Study {identity.get('StudyDate', '')}".strip() if identity else OWN_STUDY
            study = hierarchy.CreateStudyItem(patient, name)
            self._describe(study, uid, {k: v for k, v in identity.items() if k.startswith("Study")})
        return int(study)

    def _describe(self, item: int, uid: str | None, attributes: Mapping[str, str]) -> None:
        """As Slicer's DICOM module does, which then finds the item, and exports under its name."""
        self._items.append(item)
        if uid:
            self.hierarchy.SetItemUID(item, "DICOM", uid)
        for key, value in attributes.items():
            self.hierarchy.SetItemAttribute(item, f"DICOM.{key}", value)

    def open_folder(self, name: str, *beside: Any) -> int:
        """Start a folder in the first study that holds a node `beside`, or a new one. Returns the study."""
        hierarchy, nodes = self.hierarchy, list(filter(None, beside))
        items = filter(None, map(hierarchy.GetItemByDataNode, nodes))
        studies = filter(None, (hierarchy.GetItemAncestorAtLevel(item, "Study") for item in items))
        study: int = next(studies, 0) or self.study(nodes[0].GetName() if nodes else name, {})
        self.folder = hierarchy.CreateFolderItem(study, name)
        self._items.append(self.folder)
        return study

    def node(self, kind: str, name: str, listed: bool = True) -> Any:
        """One that is not listed is still in the folder, and so is deleted with it."""
        node = self.scene.AddNewNodeByClass(kind, name)
        if not listed:
            node.SetAttribute(OUT_OF_TREE, "1")
        self.hierarchy.CreateItem(self.folder, node)
        return node

    def volume(self, name: str, volume: Volume) -> Any:
        node = loose_volume(volume, self.node("vtkMRMLScalarVolumeNode", name))
        node.CreateDefaultDisplayNodes()
        node.GetDisplayNode().SetAttribute(RESULT_ATTRIBUTE, "1")
        return node

    def table(self, name: str, table: Table, has_keys: bool = False) -> Any:
        """Columns that are named by keys get titles in words."""
        node = self.node("vtkMRMLTableNode", name)
        for index, title in enumerate(table.header):
            cells = [row[index] for row in table.rows]
            is_text = any(isinstance(cell, str) for cell in cells)
            column = vtk.vtkStringArray() if is_text else vtk.vtkDoubleArray()
            column.SetName(title)
            for cell in cells:
                column.InsertNextValue(str(cell) if is_text else np.nan if cell is None else cell)
            node.AddColumn(column)
            if has_keys:
                node.SetColumnTitle(title, column_title(title))
        node.SetUseColumnTitleAsColumnHeader(True)
        node.SetLocked(True)
        return node

    def new_nodes(self) -> list[Any]:
        return [node for node in self.scene.GetNodes() if node.GetID() not in self._earlier]

    def take_back(self) -> None:
        for item in reversed(self._items):
            # Items first, and without their nodes: otherwise this never returns outside the application.
            self.hierarchy.RemoveItem(item, False, True)
        for node in self.new_nodes():
            if self.scene.IsNodePresent(node):
                self.scene.RemoveNode(node)


def remove_folder(scene: Any, folder: int) -> None:
    """With its nodes, and those that display and store them."""
    hierarchy, items = scene.GetSubjectHierarchyNode(), vtk.vtkIdList()
    hierarchy.GetItemChildren(folder, items, True)
    nodes = list(
        filter(None, (hierarchy.GetItemDataNode(items.GetId(i)) for i in range(items.GetNumberOfIds())))
    )
    helpers = [
        node.GetNthNodeReference(role, index)
        for node in nodes
        for role in ("display", "storage")
        for index in range(node.GetNumberOfNodeReferences(role))
    ]
    hierarchy.RemoveItem(folder, False, True)
    for node in filter(None, (*helpers, *nodes)):
        if scene.IsNodePresent(node):
            scene.RemoveNode(node)


@contextmanager
def node_batch(scene: Any) -> Iterator[NodeBatch]:
    batch = NodeBatch(scene)
    try:
        yield batch
    except BaseException:
        batch.take_back()
        raise
