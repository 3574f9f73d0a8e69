"""Slicer's scene, module logics and slice views without the application, from `slicer-core`."""

import importlib
import importlib.util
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


def _load_module_classes() -> None:
    """Slicer's own interpreter lacks the classes that the application loads with its modules."""
    for name, logic in LOGICS.items():
        if not hasattr(slicer, logic):
            for library in (f"vtkSlicer{name}Module{part}Python" for part in ("MRML", "Logic")):
                if importlib.util.find_spec(library):
                    classes = vars(importlib.import_module(library))
                    vars(slicer).update({key: one for key, one in classes.items() if key.startswith("vtk")})


class HeadlessSlicer:
    """There can be one in a process, for it sets `slicer.mrmlScene`."""

    PIXELS = 420

    def __init__(self) -> None:
        _load_module_classes()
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
        """The three slice views, the camera and the layout, which outlive a scene as they do in Slicer."""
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
        if not self.scene.GetFirstNodeByClass("vtkMRMLCameraNode"):  # in the application, the 3D view adds it
            camera, view = slicer.vtkMRMLCameraNode(), self.scene.GetFirstNodeByClass("vtkMRMLViewNode")
            camera.SetLayoutName(view.GetLayoutName())
            camera.SetPosition(0, 500, 0)
            camera.SetViewUp(0, 0, 1)
            self.scene.AddNode(camera)
