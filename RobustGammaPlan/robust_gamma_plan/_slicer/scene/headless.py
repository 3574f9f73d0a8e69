"""Slicer's scene, module logics and slice views without the application, from `slicer-core`."""

import tempfile
import types
from typing import Any

import slicer
import vtk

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


class HeadlessSlicer:
    """There can be one in a process, for it sets `slicer.mrmlScene`."""

    PIXELS = 420

    def __init__(self) -> None:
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
        self.slices, self._layouts = dict[str, Any](), slicer.vtkMRMLLayoutLogic()

    def open_views(self) -> None:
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
