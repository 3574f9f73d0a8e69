"""Pictures from Slicer's own slice and 3D views, rendered offscreen."""

import os

import slicer
import vtk
from vtkmodules.util.numpy_support import vtk_to_numpy

os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
IN_SLICES = (
    "SegmentationsDisplayableManager2D",
    "ModelSliceDisplayableManager",
    "MarkupsDisplayableManager",
    "ColorLegendDisplayableManager",
)
IN_3D = (
    "CameraDisplayableManager",
    "ViewDisplayableManager",
    "ModelDisplayableManager",
    "SegmentationsDisplayableManager3D",
    "MarkupsDisplayableManager",
)


def slice_picture(host, name="Red"):
    """RGB rows from the top down."""
    logic = host.slices[name]
    logic.UpdatePipeline()
    mapper, actor = vtk.vtkImageMapper(), vtk.vtkActor2D()
    mapper.SetColorWindow(255)
    mapper.SetColorLevel(127.5)
    mapper.SetInputConnection(logic.GetImageDataConnection())
    actor.SetMapper(mapper)
    actor.GetProperty().SetDisplayLocationToBackground()
    factory = slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance()
    return _render(
        host, logic.GetSliceNode(), factory, IN_SLICES, lambda renderer: renderer.AddViewProp(actor)
    )


def three_d_picture(host):
    """Through the scene's own camera."""
    view = host.scene.GetFirstNodeByClass("vtkMRMLViewNode")
    view.SetBoxVisible(False)
    view.SetAxisLabelsVisible(False)
    return _render(
        host,
        view,
        slicer.vtkMRMLThreeDViewDisplayableManagerFactory.GetInstance(),
        IN_3D,
        lambda renderer: renderer.ResetCameraClippingRange(),
    )


def _render(host, view, factory, managers, prepare):
    renderer, window = vtk.vtkRenderer(), vtk.vtkRenderWindow()
    window.SetOffScreenRendering(True)
    window.SetMultiSamples(0)
    window.SetSize(host.PIXELS, host.PIXELS)
    window.AddRenderer(renderer)
    interactor = vtk.vtkGenericRenderWindowInteractor()
    interactor.SetRenderWindow(window)
    factory.SetMRMLApplicationLogic(host.app)
    for manager in managers:
        if not factory.IsDisplayableManagerRegistered(f"vtkMRML{manager}"):
            factory.RegisterDisplayableManager(f"vtkMRML{manager}")
    group = slicer.vtkMRMLDisplayableManagerGroup()
    group.Initialize(factory, renderer)
    group.SetMRMLDisplayableNode(view)
    for legend in slicer.util.getNodesByClass("vtkMRMLColorLegendDisplayNode"):
        host.scene.InvokeEvent(host.scene.NodeAddedEvent, legend)  # the manager came after it
    prepare(renderer)
    window.Render()
    grab = vtk.vtkWindowToImageFilter()
    grab.SetInput(window)
    grab.ReadFrontBufferOff()
    grab.Update()
    picture = (
        vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(host.PIXELS, -1, 3)[::-1].copy()
    )
    group.SetMRMLDisplayableNode(None)
    return picture
