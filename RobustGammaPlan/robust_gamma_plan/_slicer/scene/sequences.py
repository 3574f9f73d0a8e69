"""A movie of doses as a Sequence."""

from collections.abc import Iterable
from typing import Any

import slicer

from ..._anatomy.grid import Volume
from .node_batch import NodeBatch, loose_volume


def add_movie(
    batch: NodeBatch, name: str, frames: Iterable[Volume], dose_node: Any, frames_per_s: float
) -> Any:
    """The browser of a sequence that is washed like the dose."""
    sequence = batch.node("vtkMRMLSequenceNode", name, listed=False)
    sequence.SetIndexName("frame")
    sequence.SetIndexUnit("")
    for index, volume in enumerate(frames):
        sequence.SetDataNodeAtValue(loose_volume(volume), str(index))
    shown = batch.volume(f"{name}, one frame", volume)
    shown.GetDisplayNode().CopyContent(dose_node.GetDisplayNode())
    shown.GetDisplayNode().SetAndObserveColorNodeID(dose_node.GetDisplayNode().GetColorNodeID())
    browser = batch.node("vtkMRMLSequenceBrowserNode", f"{name} browser", listed=False)
    with slicer.util.NodeModify(browser):  # or Slicer makes a proxy volume of its own in between
        browser.SetAndObserveMasterSequenceNodeID(sequence.GetID())
        browser.AddProxyNode(shown, sequence, False)
    browser.SetPlaybackRateFps(frames_per_s)
    return browser
