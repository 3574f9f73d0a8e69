"""A plan as nodes, under SlicerRT's conventions. Plans coexist, each in its own folder."""

import json
from dataclasses import dataclass
from typing import Any

import slicer

from .._evaluate.evaluation import Dvh
from .._io.plan_file import plan_to_plain
from .._io.tables import Cell, Table, shot_table
from .._planning.result import PlanResult
from .colours import DOSE_COLOURS, SIGMA_COLOURS, colour_table, wash
from .geometry import FLIP
from .node_batch import NodeBatch, node_batch
from .scene_in import segment_names

FORMAT_VERSION = 1
PLAN_ATTRIBUTE = "RobustGammaPlan.PlanFormatVersion"


@dataclass(frozen=True)
class PlanNodes:
    """A plan in the scene. `record` holds plan.json and summary.json, and refers to the other nodes."""

    record: Any

    @property
    def summary(self) -> dict[str, Any]:
        return json.loads(self.record.GetParameter("summary"))

    def node(self, role: str) -> Any:
        """One of "dose", "expectedDose", "sigma", "dvhChart", "metrics", "shots" and "isocentres"."""
        return self.record.GetNodeReference(role)

    @property
    def dvhTables(self) -> list[Any]:
        count = self.record.GetNumberOfNodeReferences("dvh")
        return [self.record.GetNthNodeReference("dvh", index) for index in range(count)]


def plans_in(scene: Any) -> list[PlanNodes]:
    records = slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode", scene)
    return [PlanNodes(record) for record in records if record.GetAttribute(PLAN_ATTRIBUTE)]


def write_plan(result: PlanResult, segmentation_node: Any, image_node: Any, name: str | None) -> PlanNodes:
    scene = segmentation_node.GetScene()
    name = _unused_name(scene, name)
    with node_batch(scene) as batch:
        study = batch.open_folder(name, image_node or segmentation_node)
        record = batch.node("vtkMRMLScriptedModuleNode", name, listed=False)
        record.SetParameter("plan", json.dumps(plan_to_plain(result)))
        record.SetParameter("summary", json.dumps(result.summary))
        nodes = _add_volumes(batch, name, result) | {"segmentation": segmentation_node, "image": image_node}
        nodes["metrics"] = batch.table(f"{name} metrics", _metrics(result.summary))
        nodes["shots"] = batch.table(f"{name} shots", shot_table(result.shots))
        nodes["isocentres"] = _add_isocentres(batch, name, result)
        nodes["dvhChart"] = _add_chart(batch, name)
        for structure, dvh in result._evaluation.dvhs.items():
            volume_cc = result._evaluation.structures[structure].volume_cc
            record.AddNodeReferenceID("dvh", _add_dvh(batch, name, structure, dvh, volume_cc, nodes).GetID())
        for role, node in nodes.items():
            record.SetNodeReferenceID(role, node and node.GetID())
        # SlicerRT hides dose under half the unit value. The study may be the user's, so this comes last.
        for key, value in (("DicomRtImport.DoseUnitName", "GY"), ("DicomRtImport.DoseUnitValue", "0.001")):
            if not batch.hierarchy.GetItemAttribute(study, key):
                batch.hierarchy.SetItemAttribute(study, key, value)
        record.SetAttribute(PLAN_ATTRIBUTE, str(FORMAT_VERSION))
    return PlanNodes(record)


def _unused_name(scene: Any, wish: str | None) -> str:
    taken = {plan.record.GetName() for plan in plans_in(scene)}
    numbered = (f"{wish or 'Plan'} {number}" for number in range(2 if wish else 1, len(taken) + 3))
    return wish if wish and wish not in taken else next(name for name in numbered if name not in taken)


def _add_volumes(batch: NodeBatch, name: str, result: PlanResult) -> dict[str, Any]:
    prescription_gy = max(target.prescription_gy for target in result.spec.targets)
    colours = colour_table(batch, f"{name} dose colours", DOSE_COLOURS)
    nodes = {
        "dose": batch.volume(f"{name} dose", result.dose),
        "expectedDose": batch.volume(f"{name} expected dose", result.expected_dose),
    }
    for node in nodes.values():
        node.SetAttribute("DicomRtImport.DoseVolume", "1")
        wash(node, colours, 2 * prescription_gy, 0.3 * prescription_gy)
    nodes["sigma"] = batch.volume(f"{name} dose σ", result.dose_sigma)
    highest = max(float(result.dose_sigma.values.max()), 1e-3)
    wash(nodes["sigma"], colour_table(batch, f"{name} σ colours", SIGMA_COLOURS), highest, 0.15 * highest)
    return nodes


def _add_isocentres(batch: NodeBatch, name: str, result: PlanResult) -> Any:
    node = batch.node("vtkMRMLMarkupsFiducialNode", f"{name} isocentres")
    node.CreateDefaultDisplayNodes()
    for number, position in enumerate(dict.fromkeys(shot.position_mm for shot in result.shots), 1):
        node.AddControlPoint(FLIP * position, str(number))
    display = node.GetDisplayNode()
    display.SetPointLabelsVisibility(False)
    display.SetUseGlyphScale(False)
    display.SetGlyphSize(1.0)
    display.SetSelectedColor(1, 1, 1)
    return node


def _add_chart(batch: NodeBatch, name: str) -> Any:
    chart = batch.node("vtkMRMLPlotChartNode", f"{name} DVH")
    chart.SetTitle(f"{name}: DVH as planned, and in 5 to 95 % of treatments")
    chart.SetXAxisTitle("Dose (Gy)")
    chart.SetYAxisTitle("Volume (%)")
    return chart


def _add_dvh(
    batch: NodeBatch, name: str, structure: str, dvh: Dvh, volume_cc: float, nodes: dict[str, Any]
) -> Any:
    segmentation = nodes["segmentation"]
    segment_id = next((i for i, n in segment_names(segmentation).items() if n == structure), "")
    curves = {
        "Volume": dvh.nominal,
        "5th percentile": dvh.p5,
        "Median": dvh.median,
        "95th percentile": dvh.p95,
    }
    rows = list(zip(dvh.dose_gy, *curves.values(), strict=True))
    table = batch.table(f"{name} {structure}_DvhTable", Table(["Dose", *curves], rows))
    for key, value in (("DVH", "1"), ("SegmentID", segment_id), ("Volume (cc)", f"{volume_cc:.4f}")):
        table.SetAttribute(f"DoseVolumeHistogram.{key}", value)
    table.SetNodeReferenceID("doseVolumeRef", nodes["dose"].GetID())
    table.SetNodeReferenceID("segmentationRef", segmentation.GetID())
    segment = segmentation.GetSegmentation().GetSegment(segment_id)
    for column, label in (("Volume", ""), ("5th percentile", " 5 %"), ("95th percentile", " 95 %")):
        series = batch.node("vtkMRMLPlotSeriesNode", structure + label)
        series.SetAttribute("DoseVolumeHistogram.DVH", "1")
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetXColumnName("Dose")
        series.SetYColumnName(column)
        series.SetPlotType(series.PlotTypeScatter)
        series.SetMarkerStyle(series.MarkerStyleNone)
        series.SetLineStyle(series.LineStyleDot if label else series.LineStyleSolid)
        series.SetColor(*(segment.GetColor() if segment else (0.5, 0.5, 0.5)))
        nodes["dvhChart"].AddAndObservePlotSeriesNodeID(series.GetID())
    return table


def _metrics(summary: dict[str, Any]) -> Table:
    rows: list[tuple[Cell, ...]] = [
        (name, key, round(value, 4))
        for group in ("targets", "structures")
        for name, values in summary[group].items()
        for key, value in values.items()
        if isinstance(value, int | float)
    ]
    rows += [
        (g["goal"], key, round(g[key], 4))
        for g in summary["goals"]
        for key in ("nominal", "pass_probability")
    ]
    rows += [("Plan", key, round(summary[key], 4)) for key in ("beam_on_min", "shots", "optimality_gap")]
    return Table(("Subject", "Metric", "Value"), rows)
