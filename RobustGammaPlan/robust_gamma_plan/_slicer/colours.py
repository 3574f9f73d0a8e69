"""Colour washes. Slicer's own Rainbow paints low doses red, and its perceptual tables are files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Triple
from .node_batch import NodeBatch

# Evenly spaced from nothing to twice the prescription, which is yellow.
DOSE_COLOURS = ((0.1, 0.1, 0.6), (0, 0.6, 0.9), (1, 0.9, 0.1), (1, 0.35, 0.05), (0.65, 0, 0.15))
SIGMA_COLOURS = ((0.2, 0.05, 0.4), (0.75, 0.2, 0.5), (1, 0.6, 0.25), (1, 1, 0.75))
PROBABILITY_COLOURS = ((0.8, 0.1, 0.1), (1, 0.6, 0.1), (1, 1, 0.6), (0.1, 0.45, 0.9))
DIFFERENCE_COLOURS = ((0, 0.3, 1), (0.3, 0.8, 1), (1, 1, 1), (1, 0.7, 0.2), (1, 0.15, 0))


def colour_table(batch: NodeBatch, name: str, colours: Sequence[Triple], clear_middle: bool = False) -> Any:
    table = batch.node("vtkMRMLColorTableNode", name, listed=False)
    table.SetTypeToUser()
    table.SetNumberOfColors(256)
    stops = np.linspace(0, 255, len(colours))
    for index in range(256):
        rgb = [np.interp(index, stops, part) for part in np.transpose(colours)]
        table.SetColor(index, str(index), *rgb, not (clear_middle and abs(index - 127.5) < 13))
    table.SetHideFromEditors(False)  # or the scene would not save it
    return table


def wash(volume_node: Any, table: Any, highest: float, hidden_below: float) -> None:
    display = volume_node.GetDisplayNode()
    display.SetAndObserveColorNodeID(table.GetID())
    display.AutoWindowLevelOff()
    display.SetWindowLevelMinMax(0, highest)
    display.SetThreshold(hidden_below, 1e4)
    display.ApplyThresholdOn()
