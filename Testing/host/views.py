"""Pictures from Slicer's own slice views, rendered offscreen."""

import os

import numpy as np
import slicer
import vtk
from vtkmodules.util.numpy_support import vtk_to_numpy

os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
MANAGERS = (
    "vtkMRMLSegmentationsDisplayableManager2D",
    "vtkMRMLModelSliceDisplayableManager",
    "vtkMRMLMarkupsDisplayableManager",
)


def slice_picture(host, background, foreground, centre_ras, orientation="Axial", width_mm=70, pixels=400):
    """RGB rows from the top down."""
    logic = slicer.vtkMRMLSliceLogic()
    logic.SetMRMLApplicationLogic(host.app)
    logic.SetMRMLScene(host.scene)
    view = logic.AddSliceNode("Picture")
    view.SetOrientation(orientation)
    logic.ResizeSliceNode(pixels, pixels)
    layers = logic.GetSliceCompositeNode()
    layers.SetBackgroundVolumeID(background.GetID())
    layers.SetForegroundVolumeID(foreground.GetID())
    layers.SetForegroundOpacity(0.5)
    view.SetFieldOfView(width_mm, width_mm, 1)
    view.JumpSliceByCentering(*centre_ras)

    renderer, window = vtk.vtkRenderer(), vtk.vtkRenderWindow()
    window.SetOffScreenRendering(True)
    window.SetMultiSamples(0)
    window.SetSize(pixels, pixels)
    window.AddRenderer(renderer)
    interactor = vtk.vtkGenericRenderWindowInteractor()
    interactor.SetRenderWindow(window)
    factory = slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance()
    factory.SetMRMLApplicationLogic(host.app)
    for manager in MANAGERS:
        if not factory.IsDisplayableManagerRegistered(manager):
            factory.RegisterDisplayableManager(manager)
    group = slicer.vtkMRMLDisplayableManagerGroup()
    group.Initialize(factory, renderer)
    group.SetMRMLDisplayableNode(view)
    mapper, actor = vtk.vtkImageMapper(), vtk.vtkActor2D()
    mapper.SetColorWindow(255)
    mapper.SetColorLevel(127.5)
    mapper.SetInputConnection(logic.GetImageDataConnection())
    actor.SetMapper(mapper)
    actor.GetProperty().SetDisplayLocationToBackground()
    renderer.AddViewProp(actor)
    window.Render()
    grab = vtk.vtkWindowToImageFilter()
    grab.SetInput(window)
    grab.ReadFrontBufferOff()
    grab.Update()
    picture = np.array(
        vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(pixels, pixels, 3)[::-1]
    )
    group.SetMRMLDisplayableNode(None)
    logic.SetMRMLScene(None)
    return picture
