"""Colour washes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arrays import Triple
from ..._report.colours import blended, round_top
from .node_batch import NodeBatch


def colour_table(batch: NodeBatch, name: str, colours: Sequence[Triple], clear_middle: bool = False) -> Any:
    table = batch.node("vtkMRMLColorTableNode", name, listed=False)
    table.SetTypeToUser()
    table.SetNumberOfColors(256)
    for index, rgb in enumerate(blended(colours, np.linspace(0, 1, 256))):
        table.SetColor(index, str(index), *rgb, not (clear_middle and abs(index - 127.5) < 13))
    table.SetHideFromEditors(False)  # or the scene would not save it
    return table


def wash_dose(
    volume_node: Any,
    table: Any,
    highest_gy: float,
    prescriptions_gy: Sequence[float],
    lowest_share: float = 0.3,
) -> None:
    """Up to twice the prescription suits radiosurgery, but would paint an even dose all in one colour."""
    top_gy = round_top(highest_gy) if highest_gy < 1.3 * prescriptions_gy[-1] else 2 * prescriptions_gy[-1]
    wash(volume_node, table, top_gy, lowest_share * prescriptions_gy[0])


def wash(volume_node: Any, table: Any, highest: float, hidden_below: float) -> None:
    display = volume_node.GetDisplayNode()
    display.SetAndObserveColorNodeID(table.GetID())
    display.AutoWindowLevelOff()
    display.SetWindowLevelMinMax(0, highest)
    display.SetThreshold(hidden_below, 1e4)
    display.ApplyThresholdOn()
