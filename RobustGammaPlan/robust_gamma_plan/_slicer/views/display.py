"""What the slice, 3D and chart views show. Only MRML nodes are touched, so it all works without the GUI."""

from typing import Any

import slicer

from ..scene.geometry import FLIP
from ..scene.scene_out import PlanNodes, plans_in

DECORATIONS = ("isodoses", "shotShapes", "isocentres", "profileLine")
ZOOMED_MM = 70


def slice_views() -> list[tuple[Any, Any]]:
    """Each slice view's node, and the node of its layers."""
    layers = {node.GetLayoutName(): node for node in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")}
    views = slicer.util.getNodesByClass("vtkMRMLSliceNode")
    return [(view, layers[view.GetLayoutName()]) for view in views if view.GetLayoutName() in layers]


def show_volume(plan: PlanNodes, volume: Any, title: str) -> None:
    """Wash a volume over the plan's image in every slice view, and put away what other plans drew."""
    end_comparison()
    for other in plans_in(slicer.mrmlScene):
        if other != plan:
            for role in DECORATIONS:
                set_visible(other, role, False)
    for _, layers in slice_views():
        lay_over(layers, plan, volume)
    show_legend(volume, title)


def lay_over(layers: Any, plan: PlanNodes, volume: Any) -> None:
    image = plan.node("image")
    layers.SetBackgroundVolumeID((image or volume).GetID())
    layers.SetForegroundVolumeID(volume.GetID() if image else None)
    layers.SetForegroundOpacity(0.5)


def show_legend(volume: Any, title: str) -> None:
    """A volume's legend appears in those slice views that show the volume."""
    colours = slicer.modules.colors.logic()
    legend = colours.GetColorLegendDisplayNode(volume) or colours.AddDefaultColorLegendDisplayNode(volume)
    legend.SetTitleText(title)
    legend.SetLabelFormat("%.2f")
    legend.SetVisibility(True)


def is_visible(plan: PlanNodes, role: str) -> bool:
    return any(node.GetDisplayVisibility() for node in plan.nodes(role))


def set_visible(plan: PlanNodes, role: str, visible: bool) -> None:
    for node in plan.nodes(role):
        node.SetDisplayVisibility(visible)


def look_at(position_mm: Any, zoom: bool = False) -> None:
    for view, _ in slice_views():
        if zoom:
            width, height, depth = view.GetFieldOfView()
            scale = ZOOMED_MM / min(width, height)
            view.SetFieldOfView(width * scale, height * scale, depth)
        view.JumpSliceByCentering(*(FLIP * position_mm))


def show_chart(chart: Any) -> None:
    slicer.modules.plots.logic().ShowChartInLayout(chart)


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
