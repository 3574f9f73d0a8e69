"""Two plans side by side: linked views, their difference, their DVHs and their metrics."""

from typing import Any

import numpy as np
import slicer

from ..._anatomy.grid import Grid, Volume
from ..._errors import InputError
from ..._records import Table
from ..._report.colours import DIFFERENCE_COLOURS
from ..scene.charts import add_chart, add_series
from ..scene.colours import colour_table, wash
from ..scene.node_batch import node_batch
from ..scene.scene_in import read_volume
from ..scene.scene_out import PlanNodes, metrics_table, plans_in
from .display import DECORATIONS, lay_over, look_at, set_visible, show_chart, show_legend, slice_views


def compare(first: PlanNodes, second: PlanNodes) -> Any:
    """Show the first in the red view, the second in the yellow and the difference in the green.

    Returns the table of both plans' metrics, which refers to the "difference" and the "chart".
    """
    role = f"comparedWith{second.record.GetID()}"
    table = first.node(role)
    if not (table and table.GetNodeReference("difference") and table.GetNodeReference("chart")):
        table = _write(first, second)
        first.record.SetNodeReferenceID(role, table.GetID())
    for plan in plans_in(slicer.mrmlScene):
        for decoration in DECORATIONS:
            set_visible(plan, decoration, False)
    for layout in slicer.util.getNodesByClass("vtkMRMLLayoutNode"):
        layout.SetViewArrangement(layout.SlicerLayoutFourUpPlotView)
    shown = {
        "Red": first.node("dose"),
        "Yellow": second.node("dose"),
        "Green": table.GetNodeReference("difference"),
    }
    for view, layers in slice_views():
        if volume := shown.get(view.GetLayoutName()):
            lay_over(layers, first, volume)
            show_legend(volume, f"{volume.GetName()} (Gy)")
            view.SetAttribute("RobustGammaPlan.Comparing", "1")
            view.SetOrientation("Axial")
            layers.SetLinkedControl(True)
            layers.SetHotLinkedControl(True)
    look_at(first.stored("views")["centre_mm"], zoom=True)
    show_chart(table.GetNodeReference("chart"))
    return table


def _write(first: PlanNodes, second: PlanNodes) -> Any:
    names = first.record.GetName(), second.record.GetName()
    name, difference = " − ".join(names), _difference(*(read_volume(p.node("dose")) for p in (first, second)))
    ours, theirs = (
        {tuple(row[:2]): row[2] for row in metrics_table(p.summary).rows} for p in (first, second)
    )
    rows = [(*key, ours.get(key, np.nan), theirs.get(key, np.nan)) for key in ours | theirs]
    with node_batch(slicer.mrmlScene) as batch:
        batch.open_folder(name, first.node("dose"))
        volume, largest = batch.volume(name, difference), max(float(np.abs(difference.values).max()), 0.1)
        wash(
            volume,
            colour_table(batch, f"{name} colours", DIFFERENCE_COLOURS, clear_middle=True),
            largest,
            -1e4,
        )
        volume.GetDisplayNode().SetWindowLevelMinMax(-largest, largest)
        chart = add_chart(batch, f"{names[0]} (solid) and {names[1]} (dashed)", "Dose (Gy)", "Volume (%)")
        for plan, style in ((first, "Solid"), (second, "Dash")):
            own = plan.node("dvhChart")
            for series in (
                map(own.GetNthPlotSeriesNode, range(own.GetNumberOfPlotSeriesNodes())) if own else ()
            ):
                if series and series.GetTableNode() and series.GetYColumnName() == "Volume":
                    label = f"{series.GetName()}, {plan.record.GetName()}"
                    add_series(
                        batch, chart, series.GetTableNode(), label, "Dose", "Volume", series.GetColor(), style
                    )
        table = batch.table(f"{name} metrics", Table(("Subject", "Metric", *names), rows))
        table.SetNodeReferenceID("difference", volume.GetID())
        table.SetNodeReferenceID("chart", chart.GetID())
    return table


def _difference(first: Volume, second: Volume) -> Volume:
    """Only where both doses are known: beyond its grid a dose is not zero."""
    (low, high), (other_low, other_high) = first.grid.bounds_mm, second.grid.bounds_mm
    low, high, step = np.maximum(low, other_low), np.minimum(high, other_high), first.grid.spacing_mm.min()
    if (high - low < 4 * step).any():
        raise InputError("The two plans' doses do not overlap; compare plans of the same target.")
    grid = Grid.covering(low + step, high - step, step, through=first.grid.origin_mm)
    points = grid.points_mm()
    return Volume((first.at(points) - second.at(points)).reshape(grid.shape), grid)
