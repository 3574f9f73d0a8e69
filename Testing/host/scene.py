"""The scene, the module logics and `slicer.ScriptedLoadableModule`, as the application would set them up."""

import sys
import tempfile
import types
from functools import cache

import numpy as np
import slicer
import vtk

from robust_gamma_plan._slicer.geometry import ijk_to_ras

LOGICS = {
    "Colors": "vtkSlicerColorLogic",
    "Volumes": "vtkSlicerVolumesLogic",
    "SubjectHierarchy": "vtkSlicerSubjectHierarchyModuleLogic",
    "Segmentations": "vtkSlicerSegmentationsModuleLogic",
    "Markups": "vtkSlicerMarkupsLogic",
    "Sequences": "vtkSlicerSequencesLogic",
    "Tables": "vtkSlicerTablesLogic",
    "Plots": "vtkSlicerPlotsLogic",
    "Models": "vtkSlicerModelsLogic",
    "Transforms": "vtkSlicerTransformLogic",
    "Data": "vtkSlicerDataModuleLogic",
}


class Host:
    def __init__(self):
        self._folder = tempfile.TemporaryDirectory()
        self.scene, self.app = slicer.vtkMRMLScene(), slicer.vtkSlicerApplicationLogic()
        self.app.SetMRMLScene(self.scene)
        self.app.SetTemporaryPath(self._folder.name)
        self.app.SetSliceLogics(vtk.vtkCollection())
        self.app.SetViewLogics(vtk.vtkCollection())
        downloads, transfers = slicer.vtkCacheManager(), slicer.vtkDataIOManager()  # an .mrb needs these
        downloads.SetRemoteCacheDirectory(f"{self._folder.name}/cache")
        transfers.SetCacheManager(downloads)
        self.scene.SetCacheManager(downloads)
        self.scene.SetDataIOManager(transfers)
        slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(self.scene, True)
        self.logics = {name: getattr(slicer, kind)() for name, kind in LOGICS.items()}
        slicer.mrmlScene, slicer.modules = self.scene, types.SimpleNamespace()
        for name, logic in self.logics.items():
            logic.SetMRMLApplicationLogic(self.app)
            logic.SetMRMLScene(self.scene)
            self.app.SetModuleLogic(name, logic)
            setattr(slicer.modules, name.lower(), types.SimpleNamespace(logic=lambda logic=logic: logic))
        bases = types.ModuleType("slicer.ScriptedLoadableModule")
        bases.ScriptedLoadableModule = type("ScriptedLoadableModule", (), {"__init__": lambda *_: None})
        bases.ScriptedLoadableModuleLogic = type("ScriptedLoadableModuleLogic", (), {})
        sys.modules[bases.__name__] = bases

    def add_volume(self, volume, name="CT"):
        return slicer.util.addVolumeFromArray(
            np.ascontiguousarray(volume.values.T), ijk_to_ras(volume.grid), name
        )

    def add_segmentation(self, structures):
        """Each segment on its own grid."""
        node = self.scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "Contours")
        node.CreateDefaultDisplayNodes()
        for structure in structures:
            labels = slicer.vtkOrientedImageData()
            labels.SetDimensions(structure.mask.grid.shape)
            labels.AllocateScalars(vtk.VTK_UNSIGNED_CHAR, 1)
            np.asarray(labels.GetPointData().GetScalars())[:] = structure.mask.values.T.ravel()
            labels.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(ijk_to_ras(structure.mask.grid)))
            node.AddSegmentFromBinaryLabelmapRepresentation(
                labels, structure.name, structure.colour or (1, 0, 0)
            )
        return node

    def save_and_reload(self, path):
        assert self.scene.WriteToMRB(str(path), None, slicer.vtkMRMLMessageCollection())
        self.scene.Clear(0)
        assert self.scene.ReadFromMRB(str(path), True, slicer.vtkMRMLMessageCollection())


@cache
def host():
    return Host()
