"""Chart nodes over table nodes."""

from typing import Any

from .node_batch import NodeBatch


def add_chart(batch: NodeBatch, name: str, across: str, up: str) -> Any:
    chart = batch.node("vtkMRMLPlotChartNode", name)
    chart.SetTitle(name)
    chart.SetXAxisTitle(across)
    chart.SetYAxisTitle(up)
    return chart


def add_series(
    batch: NodeBatch, chart: Any, table: Any, name: str, x: str, y: str, colour: Any, style: str = "Solid"
) -> Any:
    series = batch.node("vtkMRMLPlotSeriesNode", name)
    series.SetAndObserveTableNodeID(table.GetID())
    series.SetXColumnName(x)
    series.SetYColumnName(y)
    series.SetPlotType(series.PlotTypeScatter)
    series.SetMarkerStyle(series.MarkerStyleNone)
    series.SetLineStyle(getattr(series, f"LineStyle{style}"))
    series.SetColor(*colour)
    chart.AddAndObservePlotSeriesNodeID(series.GetID())
    return series
