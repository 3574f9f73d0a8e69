"""The headless scene, with the application's Python parts."""

from functools import cache

import slicer
import vtk

from robust_gamma_plan._slicer.scene.headless import HeadlessSlicer
from robust_gamma_plan._slicer.scene.importing import add_volume

from . import application


class Host(HeadlessSlicer):
    def __init__(self):
        super().__init__()
        application.install()

    def delete_in_data_module(self, item):
        """With the application's part in it, which removes the item of each node that leaves the scene."""
        hierarchy = self.scene.GetSubjectHierarchyNode()

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def forget(scene, event, node):
            if own := hierarchy.GetItemByDataNode(node):
                hierarchy.RemoveItem(own, False, False)

        tag = self.scene.AddObserver(self.scene.NodeAboutToBeRemovedEvent, forget)
        hierarchy.RemoveItem(item, True, True)
        self.scene.RemoveObserver(tag)

    def patients(self):
        """The names in the Data tree, which makes a patient of each folder that has no study above it."""
        hierarchy, items = self.scene.GetSubjectHierarchyNode(), vtk.vtkIdList()
        hierarchy.GetItemChildren(hierarchy.GetSceneItemID(), items)
        tops = map(items.GetId, range(items.GetNumberOfIds()))
        return [
            hierarchy.GetItemName(one) for one in tops if hierarchy.GetItemLevel(one) in ("Patient", "Folder")
        ]

    def paintable(self, segmentation, image):
        """The labelmap that the Segment Editor's own logic gives its brush."""
        logic, editor = slicer.vtkSlicerSegmentEditorLogic(), slicer.vtkMRMLSegmentEditorNode()
        logic.SetMRMLScene(self.scene)
        logic.SetSegmentEditorNode(self.scene.AddNode(editor))
        logic.SetSegmentationNode(segmentation)
        logic.SetSourceVolumeNode(image)
        logic.UpdateReferenceGeometryImage()
        return logic.GetReferenceGeometryImage()

    def add_volume(self, volume, name="CT"):
        return add_volume(volume, name)

    def save_and_reload(self, path):
        assert self.scene.WriteToMRB(str(path), None, slicer.vtkMRMLMessageCollection())
        self.scene.Clear(0)
        assert self.scene.ReadFromMRB(str(path), True, slicer.vtkMRMLMessageCollection())


@cache
def host():
    return Host()
