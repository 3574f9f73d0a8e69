"""The scene, the module logics and the slice views, as the application would set them up."""

import tempfile
import types
from functools import cache

import numpy as np
import slicer
import vtk

from robust_gamma_plan._slicer.geometry import ijk_to_ras

from . import application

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
    PIXELS = 420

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
        self.slices, self._layouts = {}, slicer.vtkMRMLLayoutLogic()
        application.install()

    def open_views(self):
        """The three slice views and the layout, which outlive a scene as they do in Slicer."""
        for name, orientation in {"Red": "Axial", "Yellow": "Sagittal", "Green": "Coronal"}.items():
            if name not in self.slices:
                logic = self.slices[name] = slicer.vtkMRMLSliceLogic()
                logic.SetMRMLApplicationLogic(self.app)
                logic.SetMRMLScene(self.scene)
                self.app.GetSliceLogics().AddItem(logic)
                logic.AddSliceNode(name).SetDefaultOrientation(orientation)
            self.slices[name].GetSliceNode().SetOrientationToDefault()
            self.slices[name].ResizeSliceNode(self.PIXELS, self.PIXELS)
        self._layouts.SetMRMLScene(self.scene)

    def add_volume(self, volume, name="CT"):
        return slicer.util.addVolumeFromArray(
            np.ascontiguousarray(volume.values.T), ijk_to_ras(volume.grid), name
        )

    def save_and_reload(self, path):
        assert self.scene.WriteToMRB(str(path), None, slicer.vtkMRMLMessageCollection())
        self.scene.Clear(0)
        assert self.scene.ReadFromMRB(str(path), True, slicer.vtkMRMLMessageCollection())


@cache
def host():
    return Host()
