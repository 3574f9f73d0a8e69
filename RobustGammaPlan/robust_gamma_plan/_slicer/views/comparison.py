"""Two plans side by side: linked views, their difference, their DVHs and their metrics."""

from typing import Any

import numpy as np
import slicer

from ..._anatomy.grid import Grid, Volume
from ..._errors import InputError
from ..._records import Table
from ..._report.colours import DIFFERENCE_COLOURS, round_top
from ..._report.planes import sharpest
from ..scene.charts import add_chart, add_series
from ..scene.colours import colour_table, wash
from ..scene.node_batch import node_batch
from ..scene.scene_in import read_volume
from ..scene.scene_out import PlanNodes, metrics_table, widest_dose
from ..scene.sources import source_of
from ..scene.waiting import aside
from .display import lay_over, look_at_target, put_away_decorations, show_chart, show_legend, slice_views

MOST_VOXELS = 4_000_000


def compare(first: PlanNodes, second: PlanNodes) -> Any:
    """Show the first in the red view, the second in the yellow and the difference in the green.

    Returns the table of both plans' metrics, which refers to the "difference" and the "chart".
    """
    ours, theirs = (source_of(plan.node("image") or plan.node("segmentation")) for plan in (first, second))
    ours.joined(theirs, repr(first.record.GetName()), repr(second.record.GetName()))
    role = f"comparedWith{second.record.GetID()}"
    table = first.node(role)
    if not (table and table.GetNodeReference("difference") and table.GetNodeReference("chart")):
        table = _write(first, second)
        first.record.SetNodeReferenceID(role, table.GetID())
    put_away_decorations()
    for layout in slicer.util.getNodesByClass("vtkMRMLLayoutNode"):
        layout.SetViewArrangement(layout.SlicerLayoutFourUpPlotView)
    shown = {
        "Red": widest_dose(first),
        "Yellow": widest_dose(second),
        "Green": table.GetNodeReference("difference"),
    }
    for view, layers in slice_views():
        if volume := shown.get(view.GetLayoutName()):
            lay_over(layers, first.node("image"), volume)
            show_legend(volume, volume.GetName().replace("−", "-"))
            view.SetAttribute("RobustGammaPlan.Comparing", "1")
            view.SetOrientation("Axial")
            layers.SetLinkedControl(True)
            layers.SetHotLinkedControl(True)
    look_at_target(first)
    show_chart(table.GetNodeReference("chart"))
    return table


def _write(first: PlanNodes, second: PlanNodes) -> Any:
    names = first.record.GetName(), second.record.GetName()
    name, doses = " − ".join(names), (_doses(first), _doses(second))
    difference = aside("Comparing the doses", lambda: _difference(*doses))
    ours, theirs = (
        {tuple(row[:2]): row[2] for row in metrics_table(p.summary).rows} for p in (first, second)
    )
    rows = [(*key, ours.get(key, np.nan), theirs.get(key, np.nan)) for key in ours | theirs]
    with node_batch(slicer.mrmlScene) as batch:
        batch.open_folder(name, first.node("dose"))
        volume, largest = (
            batch.volume(name, difference),
            round_top(max(float(np.abs(difference.values).max()), 0.1)),
        )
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


def _doses(plan: PlanNodes) -> list[Volume]:
    return [read_volume(node) for node in (plan.node("dose"), *plan.nodes("wideDose"))]


def _difference(first: list[Volume], second: list[Volume]) -> Volume:
    """Of doses given finest first, only where both are known: beyond its grid a dose is not zero."""
    (low, high), (other_low, other_high) = first[-1].grid.bounds_mm, second[-1].grid.bounds_mm
    low, high, step = np.maximum(low, other_low), np.minimum(high, other_high), first[0].grid.spacing_mm.min()
    if (high - low < 4 * step).any():
        raise InputError("The two plans' doses do not overlap; compare plans of the same target.")
    while (grid := Grid.covering(low + step, high - step, step, first[0].grid.origin_mm)).size > MOST_VOXELS:
        step *= 2
    points = grid.points_mm()
    # The corners of an oblique dose's box are unknown, and get the colour of no difference, which is clear.
    values = np.nan_to_num(sharpest(first, points) - sharpest(second, points))
    return Volume(values.reshape(grid.shape), grid)
