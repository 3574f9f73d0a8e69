"""The dose and DVHs of a plan in the making.

Their nodes last only as long as the run, and are never saved.
"""

from collections.abc import Mapping
from typing import Any

import slicer

from ..._arrays import Triple
from ..._report.colours import DOSE_COLOURS
from ..process.preview import Preview
from ..scene.charts import add_chart, add_series
from ..scene.colours import colour_table, wash_dose
from ..scene.node_batch import OUT_OF_TREE, loose_volume, node_batch
from .display import (
    close_empty_chart,
    end_comparison,
    lay_over,
    put_away_decorations,
    show_chart,
    show_legend,
    slice_views,
)

NAME = "Draft, not judged yet"


def _chart_views() -> list[Any]:
    return slicer.util.getNodesByClass("vtkMRMLPlotViewNode")


def segment_colours(segmentation: Any, names: Mapping[str, str]) -> dict[str, Triple]:
    """By name. `names` are by segment ID."""
    segment = segmentation.GetSegmentation().GetSegment
    return {name: segment(id_).GetColor() for id_, name in names.items() if segment(id_)}


class DraftView:
    def __init__(self, first: Preview, image: Any, colours: Mapping[str, Triple]) -> None:
        scene, self._image = slicer.mrmlScene, image
        self._layers = [
            (own, own.GetBackgroundVolumeID(), own.GetForegroundVolumeID()) for _, own in slice_views()
        ]
        self._charts = {view: view.GetPlotChartNodeID() for view in _chart_views()}
        with node_batch(scene) as batch:
            batch.folder = batch.hierarchy.CreateFolderItem(batch.folder, NAME)
            self.dose = loose_volume(first.dose)
            self.dose.SetName(NAME)
            self.dose.SetHideFromEditors(True)  # before it enters the scene, so that no selector lists it
            scene.AddNode(self.dose).CreateDefaultDisplayNodes()
            self._table = batch.table(f"{NAME} DVH", first.dvhs)
            self._colours = colour_table(batch, f"{NAME} colours", DOSE_COLOURS)
            self.chart = add_chart(batch, f"{NAME}: DVH", "Dose (Gy)", "Volume (%)")
            across, *names = first.dvhs.header
            for name in names:
                colour = colours.get(name, (0.5, 0.5, 0.5))
                add_series(batch, self.chart, self._table, name, across, name, colour)
            show_legend(self.dose, "Draft")
            # The hierarchy would save its items, even without their nodes.
            batch.hierarchy.RemoveItem(batch.folder, False, True)
            self._nodes = batch.new_nodes()
            for node in self._nodes:
                node.SetSaveWithScene(False)
                node.SetAttribute(OUT_OF_TREE, "1")
        self.update(first)

    def update(self, preview: Preview) -> None:
        loose_volume(preview.dose, self.dose)
        wash_dose(self.dose, self._colours, float(preview.dose.values.max()), preview.prescriptions_gy)
        for index, cells in enumerate(zip(*preview.dvhs.rows, strict=True)):
            for row, cell in enumerate(cells):
                self._table.GetTable().GetColumn(index).SetValue(row, cell)
        self._table.GetTable().Modified()

    @property
    def is_whole(self) -> bool:
        """The user may delete its nodes."""
        return all(map(slicer.mrmlScene.IsNodePresent, (self.dose, self._table, self._colours)))

    @property
    def is_shown(self) -> bool:
        layers = (own for _, own in slice_views())
        return any(
            self.dose.GetID() in (own.GetBackgroundVolumeID(), own.GetForegroundVolumeID()) for own in layers
        )

    @property
    def is_charted(self) -> bool:
        return any(view.GetPlotChartNodeID() == self.chart.GetID() for view in _chart_views())

    def show(self, with_chart: bool) -> None:
        end_comparison()
        put_away_decorations()
        for _, layers in slice_views():
            lay_over(layers, self._image, self.dose)
        if with_chart:
            show_chart(self.chart)

    def remove(self) -> None:
        """The views that show it get back what they showed before."""
        for layers, background, foreground in self._layers:
            if self.dose.GetID() in (layers.GetBackgroundVolumeID(), layers.GetForegroundVolumeID()):
                layers.SetBackgroundVolumeID(background)
                layers.SetForegroundVolumeID(foreground)
        if self.is_charted:
            for view in _chart_views():  # showing the chart may have made the view
                if view.GetPlotChartNodeID() == self.chart.GetID():
                    view.SetPlotChartNodeID(self._charts.get(view))
            close_empty_chart()
        for node in reversed(self._nodes):
            if slicer.mrmlScene.IsNodePresent(node):
                slicer.mrmlScene.RemoveNode(node)
