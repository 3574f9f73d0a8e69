"""A plan as nodes, under SlicerRT's conventions. Plans coexist, each in its own folder."""

import colorsys
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import slicer

from ..._errors import InputError
from ..._evaluate.evaluation import Dvh
from ..._evaluate.histograms import AXES
from ..._records import Cell, Table
from ..._report.colours import (
    DENSEST_SHOWN,
    DOSE_COLOURS,
    PROBABILITY_COLOURS,
    SIGMA_COLOURS,
    round_top,
    scale_doses_gy,
)
from ..process.exchange import SUMMED_DVH, PlanData
from .charts import add_chart, add_series
from .colours import colour_table, wash, wash_dose
from .geometry import FLIP
from .node_batch import OWN_STUDY, RESULT_ATTRIBUTE, NodeBatch, node_batch, remove_folder
from .scene_in import segment_names
from .sequences import add_movie

FORMAT_VERSION = 1
WIDE_DOSE = "dose-wide"
BIOLOGICAL = {"dose-summed-eqd2", "dose-bed-repair"}
PLAN_ATTRIBUTE = "RobustGammaPlan.PlanFormatVersion"
DOSE_ATTRIBUTE, IN_STUDY_ATTRIBUTE = "DicomRtImport.DoseVolume", "RobustGammaPlan.InStudy"


@dataclass(frozen=True)
class PlanNodes:
    """A plan in the scene. `record` holds plan.json and summary.json, and refers to the other nodes."""

    record: Any

    @property
    def summary(self) -> dict[str, Any]:
        return self.stored("summary")

    def node(self, role: str) -> Any:
        """The node of a role listed in docs/slicer.md, such as "dose" or "sigma"; None if it was deleted."""
        return self.record.GetNodeReference(role)

    def nodes(self, role: str) -> list[Any]:
        """The nodes of a role that has several, such as "dvh"."""
        count = self.record.GetNumberOfNodeReferences(role)
        return list(filter(None, (self.record.GetNthNodeReference(role, index) for index in range(count))))

    def stored(self, part: str) -> dict[str, Any]:
        if self.record.GetAttribute(PLAN_ATTRIBUTE) != str(FORMAT_VERSION):
            raise InputError(
                f"{self.record.GetName()!r} was saved by a later release; update RobustGammaPlan."
            )
        return json.loads(self.record.GetParameter(part))


def required(plan: PlanNodes, role: str) -> Any:
    if plan.node(role) is None:
        raise InputError(
            f"A node of {plan.record.GetName()!r} ({role}) has been deleted; plan again to get it back."
        )
    return plan.node(role)


def plans_in(scene: Any) -> list[PlanNodes]:
    """A plan lasts as long as its record and its dose."""
    records = slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode", scene)
    return [PlanNodes(r) for r in records if r.GetAttribute(PLAN_ATTRIBUTE) and r.GetNodeReference("dose")]


def widest_dose(plan: PlanNodes) -> Any:
    return plan.node("wideDose") or plan.node("dose")


def folder_of(plan: PlanNodes) -> int:
    hierarchy = plan.record.GetScene().GetSubjectHierarchyNode()
    # Earlier releases left the record out of the folder.
    item = hierarchy.GetItemByDataNode(plan.record) or hierarchy.GetItemByDataNode(plan.node("dose"))
    return hierarchy.GetItemParent(item)


def folder_name(plan: PlanNodes) -> str:
    return str(plan.record.GetScene().GetSubjectHierarchyNode().GetItemName(folder_of(plan)))


def offer_for_export(plan: PlanNodes) -> None:
    """Slicer exports only a study's direct children, and one dose: put this plan's there, and no other's."""
    hierarchy = plan.record.GetScene().GetSubjectHierarchyNode()
    if not hierarchy.GetItemByDataNode(plan.record):
        return
    study = hierarchy.GetItemAncestorAtLevel(folder_of(plan), "Study")
    for one in plans_in(plan.record.GetScene()):
        dose = widest_dose(one)
        # An audited dose is in its study already.
        is_offered = bool(one == plan and study and "delivery" in plan.stored("plan"))
        if is_offered != bool(dose.GetAttribute(IN_STUDY_ATTRIBUTE)):
            hierarchy.SetItemParent(
                hierarchy.GetItemByDataNode(dose), study if is_offered else folder_of(one)
            )
            dose.SetNodeReferenceID("plan", one.record.GetID())
            dose.SetAttribute(IN_STUDY_ATTRIBUTE, dose.GetID() if is_offered else None)


def remove_orphans(scene: Any) -> None:
    """The dose that was offered for export outlives its plan's folder."""
    for volume in slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode", scene):
        # A user's clone has the attribute too, but another ID.
        if (
            volume.GetAttribute(IN_STUDY_ATTRIBUTE) == volume.GetID()
            and volume.GetNodeReference("plan") is None
        ):
            scene.RemoveNode(volume)
    # So does the display node of a volume that has had a legend.
    for display in slicer.util.getNodesByClass("vtkMRMLScalarVolumeDisplayNode", scene):
        if display.GetAttribute(RESULT_ATTRIBUTE) and display.GetDisplayableNode() is None:
            scene.RemoveNode(display)


def remove_plan(plan: PlanNodes) -> None:
    """With the patient and study that were made for it alone."""
    scene = plan.record.GetScene()
    hierarchy, folder, dose = scene.GetSubjectHierarchyNode(), folder_of(plan), widest_dose(plan)
    study = hierarchy.GetItemParent(folder)
    hierarchy.SetItemParent(hierarchy.GetItemByDataNode(dose), folder)
    remove_folder(scene, folder)
    if hierarchy.GetItemName(study) == OWN_STUDY and not hierarchy.GetNumberOfItemChildren(study):
        patient = hierarchy.GetItemParent(study)
        hierarchy.RemoveItem(
            patient if hierarchy.GetNumberOfItemChildren(patient) == 1 else study, False, True
        )


def write_plan(
    data: PlanData,
    segmentation_node: Any,
    image_node: Any,
    name: str | None,
    names: Mapping[str, str] | None = None,
) -> PlanNodes:
    """`names` are the segments' names by ID when planning began, should they have changed since."""
    scene = segmentation_node.GetScene()
    name = unused_name(scene, name)
    segment_ids = {structure: id_ for id_, structure in (names or segment_names(segmentation_node)).items()}
    with node_batch(scene) as batch:
        # Nodes from plain files are in no study, so their plans share the one that the first was given.
        earlier = [
            one.node("dose") for one in plans_in(scene) if one.node("segmentation") is segmentation_node
        ]
        study = batch.open_folder(name, image_node, segmentation_node, *earlier)
        record = batch.node("vtkMRMLScriptedModuleNode", name, listed=False)
        for part in ("plan", "summary", "views"):
            record.SetParameter(part, json.dumps(getattr(data, part)))
        nodes = _add_volumes(batch, name, data) | {"segmentation": segmentation_node, "image": image_node}
        nodes["metrics"] = batch.table(f"{name} metrics", metrics_table(data.summary))
        if data.delivery:
            nodes[data.delivery[0]] = batch.table(
                f"{name} {data.delivery[0]}", data.delivery[1], has_keys=True
            )
        if "shots" in nodes:
            nodes["isocentres"] = _add_isocentres(batch, name, data)
        nodes["report"] = batch.node(
            "vtkMRMLTextNode", f"{name} report", listed=False
        )  # or its tooltip is the page
        nodes["report"].SetText(data.report)
        nodes["dvhChart"] = add_chart(batch, f"{name} DVH", "Dose (Gy)", "Volume (%)")
        nodes["dvhChart"].SetTitle(f"{name}: as planned, and the 5 to 95 % band of treatments")
        for structure, dvh in data.dvhs.items():
            is_known = data.summary["structures"][structure]["mean_gy"] is not None
            table = _add_dvh(batch, name, structure, segment_ids.get(structure, ""), dvh, nodes, is_known)
            table.SetAttribute(
                "DoseVolumeHistogram.Volume (cc)", f"{data.summary['structures'][structure]['volume_cc']:.4f}"
            )
            record.AddNodeReferenceID("dvh", table.GetID())
        for role, frames in data.frames.items():
            nodes[role] = add_movie(
                batch, f"{name} {role}", frames, nodes["dose"], 12 if role == "loop" else 3
            )
        nodes |= _add_analysis(batch, name, data)
        for role, node in nodes.items():
            record.SetNodeReferenceID(role, node and node.GetID())
        # SlicerRT hides dose under half the unit value. The study may be the user's, so this comes last.
        for key, value in (("DicomRtImport.DoseUnitName", "GY"), ("DicomRtImport.DoseUnitValue", "0.001")):
            if not batch.hierarchy.GetItemAttribute(study, key):
                batch.hierarchy.SetItemAttribute(study, key, value)
        record.SetAttribute(PLAN_ATTRIBUTE, str(FORMAT_VERSION))
        offer_for_export(PlanNodes(record))
    return PlanNodes(record)


def unused_name(scene: Any, wanted: str | None) -> str:
    taken = {node.GetName() for node in scene.GetNodes()}
    numbered = (f"{wanted or 'Plan'} {number}" for number in range(2 if wanted else 1, len(taken) + 3))
    return wanted if wanted and wanted not in taken else next(name for name in numbered if name not in taken)


def metrics_table(summary: dict[str, Any]) -> Table:
    """A value that is unknown is NaN."""

    def cell(value: float | None) -> float:
        return math.nan if value is None else round(value, 4)

    rows: list[tuple[Cell, ...]] = [
        (name, key, cell(value))
        for group in ("targets", "structures")
        for name, values in summary[group].items()
        for key, value in values.items()
        if value is None or type(value) in (int, float)
    ]
    rows += [
        (g["goal"], key, cell(g[key])) for g in summary["goals"] for key in ("nominal", "pass_probability")
    ]
    keys = ("beam_on_min", "shots", "spots", "segments", "monitor_units", "optimality_gap")
    rows += [("Plan", key, round(summary[key], 4)) for key in keys if summary.get(key) is not None]
    return Table(("Subject", "Metric", "Value"), rows)


def _add_volumes(batch: NodeBatch, name: str, data: PlanData) -> dict[str, Any]:
    maps, prescriptions = data.maps, scale_doses_gy(data.summary, data.maps.nominal.values.max())
    highest_gy = float(maps.nominal.values.max())
    colours, nodes = colour_table(batch, f"{name} dose colours", DOSE_COLOURS), {}
    for role, title, volume in (
        ("dose", "dose", maps.nominal),
        ("expectedDose", "expected dose", maps.expected),
        ("lowest", "lowest dose", maps.lowest),
        ("highest", "highest dose", maps.highest),
    ):
        nodes[role] = batch.volume(f"{name} {title}", volume)
        wash_dose(nodes[role], colours, highest_gy, prescriptions)
    if wide := data.volumes.get(WIDE_DOSE):
        nodes["wideDose"] = batch.volume(f"{name} wide dose", wide)
        wash_dose(nodes["wideDose"], colours, highest_gy, prescriptions, 0.05)
    # No treatment gives the lowest or the highest dose, so SlicerRT must not export them.
    for role in nodes.keys() - {"lowest", "highest"}:
        nodes[role].SetAttribute(DOSE_ATTRIBUTE, "1")
    nodes["sigma"] = batch.volume(f"{name} dose σ", maps.sigma)
    highest = max(float(maps.sigma.values.max()), 1e-3)
    wash(
        nodes["sigma"],
        colour_table(batch, f"{name} σ colours", SIGMA_COLOURS),
        round_top(highest),
        0.2 * highest,
    )
    nodes["probability"] = batch.volume(f"{name} probability of the prescription", maps.probability)
    wash(
        nodes["probability"],
        colour_table(batch, f"{name} probability colours", PROBABILITY_COLOURS),
        1,
        0.005,
    )
    return nodes


def _add_analysis(batch: NodeBatch, name: str, data: PlanData) -> dict[str, Any]:
    nodes = {
        kind: batch.volume(f"{name} {kind}", one) for kind, one in data.volumes.items() if kind != WIDE_DOSE
    }
    for kind in nodes.keys() & BIOLOGICAL:
        top_gy = round_top(float(data.volumes[kind].values.max()))
        wash(nodes[kind], colour_table(batch, f"{name} {kind} colours", DOSE_COLOURS), top_gy, 0.05 * top_gy)
    if density := nodes.get("density"):
        density.GetDisplayNode().SetAutoWindowLevel(False)
        density.GetDisplayNode().SetWindowLevelMinMax(0, DENSEST_SHOWN)
    axes = AXES | {SUMMED_DVH: ("Summed EQD2 (Gy)", "Volume (%)")}
    for kind, table in data.tables.items():
        node = nodes[f"{kind} table"] = batch.table(f"{name} {kind} table", table)
        if kind == "lesions" and len(table.rows) > 1:
            nodes["lesions chart"] = _add_chances(batch, name, data.summary["lesions"])
        if kind in axes:
            chart = nodes[f"{kind} chart"] = add_chart(batch, f"{name} {kind}", *axes[kind])
            chart.SetLegendVisibility(len(table.header) < 14)
            for column in table.header[1:]:
                structure = max((n for n in data.dvhs if column.startswith(n)), key=len)
                hue = list(data.dvhs).index(structure) / len(data.dvhs)
                style = {"systematic": "Dash", "random": "Dot"}.get(column.rpartition(" ")[2], "Solid")
                add_series(
                    batch,
                    chart,
                    node,
                    column,
                    table.header[0],
                    column,
                    colorsys.hsv_to_rgb(hue, 0.9, 0.8),
                    style,
                )
    return nodes


def _add_chances(batch: NodeBatch, name: str, lesions: list[dict[str, Any]]) -> Any:
    known = [one for one in lesions if one["coverage_probability"] is not None]
    rows = [(one["lesion"], one["distance_mm"], 100 * one["coverage_probability"]) for one in known]
    if not rows:
        return None
    table = batch.table(f"{name} chances", Table(("Lesion", "Distance", "Chance"), rows))
    chart = add_chart(
        batch, f"{name} lesions", "Distance from the centre of rotation (mm)", "Chance of coverage (%)"
    )
    series = add_series(batch, chart, table, "Lesions", "Distance", "Chance", (0.1, 0.4, 0.7), "None")
    series.SetMarkerStyle(series.MarkerStyleCircle)
    series.SetLabelColumnName("Lesion")
    return chart


def _add_isocentres(batch: NodeBatch, name: str, data: PlanData) -> Any:
    node = batch.node("vtkMRMLMarkupsFiducialNode", f"{name} isocentres")
    node.CreateDefaultDisplayNodes()
    positions = dict.fromkeys(tuple(i["position_mm"]) for i in data.plan["delivery"]["isocentres"])
    for number, position in enumerate(positions, 1):
        node.AddControlPoint(FLIP * position, str(number))
    display = node.GetDisplayNode()
    display.SetPointLabelsVisibility(False)
    display.SetUseGlyphScale(False)
    display.SetGlyphSize(1.0)
    display.SetSelectedColor(1, 1, 1)
    display.SetVisibility(False)
    return node


def _add_dvh(
    batch: NodeBatch,
    name: str,
    structure: str,
    segment_id: str,
    dvh: Dvh,
    nodes: dict[str, Any],
    is_known: bool,
) -> Any:
    shown = structure if is_known else f"{structure} (at least)"  # part of it is beyond the dose grid
    curves = {
        "Volume": dvh.nominal,
        "5th percentile": dvh.p5,
        "Median": dvh.median,
        "95th percentile": dvh.p95,
    }
    rows = list(zip(dvh.dose_gy, *curves.values(), strict=True))
    table = batch.table(f"{name} {structure}_DvhTable", Table(["Dose", *curves], rows))
    table.SetAttribute("DoseVolumeHistogram.DVH", "1")
    table.SetAttribute("DoseVolumeHistogram.SegmentID", segment_id)
    table.SetNodeReferenceID("doseVolumeRef", nodes["dose"].GetID())
    table.SetNodeReferenceID("segmentationRef", nodes["segmentation"].GetID())
    segment = nodes["segmentation"].GetSegmentation().GetSegment(segment_id)
    colour = segment.GetColor() if segment else (0.5, 0.5, 0.5)
    for column, label in (("Volume", ""), ("5th percentile", " 5 %"), ("95th percentile", " 95 %")):
        style = "Dot" if label else "Solid"
        series = add_series(batch, nodes["dvhChart"], table, shown + label, "Dose", column, colour, style)
        series.SetAttribute("DoseVolumeHistogram.DVH", "1")
    return table
