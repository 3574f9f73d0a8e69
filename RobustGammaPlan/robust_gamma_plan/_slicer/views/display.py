"""What the slice, 3D and chart views show. Only MRML nodes are touched, so it all works without the GUI."""

from typing import Any

import numpy as np
import slicer

from ..scene.geometry import FLIP
from ..scene.scene_out import PlanNodes, plans_in

DECORATIONS = ("isodoses", "shotShapes", "isocentres", "profileLine")
LEAST_WIDTH_MM = 70


def slice_views() -> list[tuple[Any, Any]]:
    """Each slice view's node, and the node of its layers."""
    layers = {node.GetLayoutName(): node for node in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")}
    views = slicer.util.getNodesByClass("vtkMRMLSliceNode")
    return [(view, layers[view.GetLayoutName()]) for view in views if view.GetLayoutName() in layers]


def show_image(image: Any) -> None:
    """This image or none, with nothing of any plan over it."""
    end_comparison()
    put_away_decorations()
    for _, layers in slice_views():
        layers.SetBackgroundVolumeID(image.GetID() if image else None)
        layers.SetForegroundVolumeID(None)
        layers.SetLabelVolumeID(None)


def show_patient(image: Any, contours: Any, last_contours: Any) -> None:
    """With nothing of the last one."""
    for node, is_shown in ((last_contours, False), (contours, True)):
        if node:
            node.SetDisplayVisibility(is_shown)
    show_image(image)
    for view in slicer.util.getNodesByClass("vtkMRMLPlotViewNode"):
        view.SetPlotChartNodeID(None)
    close_empty_chart()


def put_away_decorations(but: PlanNodes | None = None) -> None:
    for plan in plans_in(slicer.mrmlScene):
        if plan != but:
            for role in DECORATIONS:
                set_visible(plan, role, False)
            stop_movies(plan)


def stop_movies(plan: PlanNodes) -> None:
    for browser in (*plan.nodes("treatments"), *plan.nodes("loop")):
        browser.SetPlaybackActive(False)


def show_volume(plan: PlanNodes, volume: Any, title: str, unit: str = "Gy") -> None:
    """Wash a volume over the plan's image in every slice view, and put away what other plans drew."""
    end_comparison()
    put_away_decorations(but=plan)
    for _, layers in slice_views():
        lay_over(layers, plan.node("image"), volume)
    show_legend(volume, title, unit)


def lay_over(layers: Any, image: Any, volume: Any) -> None:
    layers.SetBackgroundVolumeID((image or volume).GetID())
    layers.SetForegroundVolumeID(volume.GetID() if image else None)
    layers.SetForegroundOpacity(0.5)


def show_legend(volume: Any, title: str, unit: str = "Gy") -> None:
    """A volume's legend appears in those slice views that show the volume. Its font has only Latin-1."""
    colours = slicer.modules.colors.logic()
    legend = colours.GetColorLegendDisplayNode(volume) or colours.AddDefaultColorLegendDisplayNode(volume)
    legend.SetTitleText(title)
    legend.SetLabelFormat(f"%.4g {unit}" if unit else "%.2f")
    legend.SetNumberOfLabels(5)
    legend.GetLabelTextProperty().SetFontFamilyToArial()  # which Slicer replaces by its own
    legend.SetVisibility(True)


def is_visible(plan: PlanNodes, role: str) -> bool:
    return any(node.GetDisplayVisibility() for node in plan.nodes(role))


def set_visible(plan: PlanNodes, role: str, visible: bool) -> None:
    for node in plan.nodes(role):
        node.SetDisplayVisibility(visible)


def look_at(position_mm: Any, size_mm: float | None = None) -> None:
    """Centre all views on a point, and zoom them to a thing of that size if one is given."""
    width_mm = None if size_mm is None else max(1.6 * size_mm, LEAST_WIDTH_MM)
    for view, _ in slice_views():
        if width_mm:
            width, height, depth = view.GetFieldOfView()
            scale = width_mm / min(width, height)
            view.SetFieldOfView(width * scale, height * scale, depth)
        view.JumpSliceByCentering(*(FLIP * position_mm))
    aim_cameras(position_mm, width_mm)


def look_at_target(plan: PlanNodes, place: str = "centre_mm") -> None:
    views = plan.stored("views")
    look_at(views[place], views.get("size_mm", 0))


def aim_cameras(position_mm: Any, width_mm: float | None) -> None:
    """Each keeps the direction that it looks in."""
    for camera in slicer.util.getNodesByClass("vtkMRMLCameraNode"):
        offset = np.subtract(camera.GetPosition(), camera.GetFocalPoint())
        if width_mm:
            offset *= width_mm / 2 / np.tan(np.radians(camera.GetViewAngle() / 2)) / np.linalg.norm(offset)
            camera.SetParallelScale(width_mm / 2)
        camera.SetFocalPoint(*(FLIP * position_mm))
        camera.SetPosition(*(FLIP * position_mm + offset))
        camera.ResetClippingRange()


def show_chart(chart: Any) -> None:
    slicer.modules.plots.logic().ShowChartInLayout(chart)


def close_empty_chart() -> None:
    if any(view.GetPlotChartNodeID() for view in slicer.util.getNodesByClass("vtkMRMLPlotViewNode")):
        return
    for layout in slicer.util.getNodesByClass("vtkMRMLLayoutNode"):
        without_chart = {
            layout.SlicerLayoutFourUpPlotView: layout.SlicerLayoutFourUpView,
            layout.SlicerLayoutConventionalPlotView: layout.SlicerLayoutConventionalView,
            layout.SlicerLayoutFourUpPlotTableView: layout.SlicerLayoutFourUpTableView,
            layout.SlicerLayoutThreeOverThreePlotView: layout.SlicerLayoutThreeOverThreeView,
        }
        layout.SetViewArrangement(without_chart.get(layout.GetViewArrangement(), layout.GetViewArrangement()))


def show_3d_view() -> None:
    """A chart takes the 3D view's place, so change to the layout that has both."""
    for layout in slicer.util.getNodesByClass("vtkMRMLLayoutNode"):
        if layout.GetViewArrangement() == layout.SlicerLayoutFourUpPlotView:
            layout.SetViewArrangement(layout.SlicerLayoutConventionalPlotView)


def end_comparison() -> None:
    for view, layers in slice_views():
        if view.GetAttribute("RobustGammaPlan.Comparing"):
            view.RemoveAttribute("RobustGammaPlan.Comparing")
            view.SetOrientationToDefault()
            layers.SetLinkedControl(False)
            layers.SetHotLinkedControl(False)
