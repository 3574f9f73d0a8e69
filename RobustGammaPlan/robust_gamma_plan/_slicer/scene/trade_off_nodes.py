"""The plans of a trade-off as a table and a chart."""

from typing import Any

import slicer

from ..._io.trade_off_table import TITLES, axes
from ..process.launcher import Answer
from .charts import add_chart, add_series
from .node_batch import node_batch
from .scene_out import PlanNodes, unused_name


def write_trade_offs(answer: Answer, kind: str, plans: list[PlanNodes]) -> Any:
    assert answer.table is not None
    name, (across, up) = unused_name(slicer.mrmlScene, f"Trade-offs: {kind}"), axes(kind, answer.table)
    with node_batch(slicer.mrmlScene) as batch:
        batch.open_folder(name, plans[0].node("dose"))
        table = batch.table(name, answer.table, has_keys=True)
        chart = add_chart(batch, f"{name} chart", TITLES[across], TITLES[up])
        series = add_series(batch, chart, table, name, across, up, (0.1, 0.4, 0.7))
        series.SetMarkerStyle(series.MarkerStyleCircle)
        series.SetLabelColumnName("plan")
        table.SetNodeReferenceID("chart", chart.GetID())
        for index, nodes in enumerate(plans):
            table.SetNodeReferenceID(f"plan{index}", nodes.record.GetID())
    return table
