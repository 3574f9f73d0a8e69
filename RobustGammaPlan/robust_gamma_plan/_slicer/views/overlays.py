"""Visual checks of one plan. Their nodes are made when first asked for, in the plan's folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import slicer
import vtk

from ..._anatomy.gather import gather
from ..._anatomy.grid import Grid, Volume
from ..._records import Table
from ..._uncertainty.scenarios import Scenarios, index_transforms
from ..scene.charts import add_chart, add_series
from ..scene.geometry import FLIP, matrix_from
from ..scene.node_batch import NodeBatch, node_batch
from ..scene.scene_in import read_volume, transformed
from ..scene.scene_out import PlanNodes, prescriptions_gy, required
from ..scene.sequences import add_movie
from .display import set_visible, show_3d_view, show_chart, show_volume
from .shapes import beam_shapes, shot_balls

MOST_FRAME_VOXELS = 1_500_000
PROFILE_COLUMNS = ("Distance (mm)", "Planned", "Expected", "Expected − σ", "Expected + σ")


@contextmanager
def additions(plan: PlanNodes) -> Iterator[NodeBatch]:
    with node_batch(slicer.mrmlScene) as batch:
        batch.folder = batch.hierarchy.GetItemParent(batch.hierarchy.GetItemByDataNode(plan.node("dose")))
        yield batch


def show_isodoses(plan: PlanNodes, visible: bool) -> None:
    """Lines at each prescription and at half the lowest; in 3D, the prescription alone."""
    if visible and not plan.node("isodoses"):
        dose, prescriptions = plan.node("dose"), prescriptions_gy(plan.summary)
        to_ras = vtk.vtkTransform()
        to_ras.SetMatrix(matrix_from(dose.GetIJKToRASMatrix).ravel())
        with additions(plan) as batch:
            for level_gy in (prescriptions[0] / 2, *prescriptions):
                surface = vtk.vtkFlyingEdges3D()
                surface.SetInputData(dose.GetImageData())
                surface.SetValue(0, level_gy)
                surface.ComputeScalarsOff()
                surface.Update()
                colour = (1, 1, 0) if level_gy in prescriptions else (0.1, 0.9, 0.9)
                model = _add_model(
                    batch,
                    plan,
                    "isodoses",
                    f"{level_gy:g} Gy",
                    transformed(surface.GetOutput(), to_ras),
                    colour,
                )
                model.GetDisplayNode().SetVisibility3D(level_gy in prescriptions)
    set_visible(plan, "isodoses", visible)
    if visible:
        show_3d_view()


def show_shots(plan: PlanNodes, visible: bool) -> None:
    """The Gamma Knife's isocentres and their sizes, or the beams of a gantry."""
    if visible and not plan.node("shotShapes"):
        beams = plan.stored("views")["beams"]
        with additions(plan) as batch:
            surface = beam_shapes(beams) if beams else shot_balls(plan.stored("plan")["delivery"])
            display = _add_model(
                batch, plan, "shotShapes", "beams" if beams else "shot sizes", surface, (0.9, 0.9, 1)
            ).GetDisplayNode()
            display.SetSliceIntersectionThickness(1)
            if beams:
                display.SetOpacity(0.9)
                display.SetLighting(False)
                display.SetActiveScalar("Weight", vtk.vtkAssignAttribute.CELL_DATA)
                display.SetAndObserveColorNodeID(plan.node("dose").GetDisplayNode().GetColorNodeID())
                display.SetScalarVisibility(True)
    for role in ("shotShapes", "isocentres"):
        set_visible(plan, role, visible)
    if visible:
        show_3d_view()


def treatments_browser(plan: PlanNodes) -> Any:
    """A Sequence of the dose that the anatomy gets in simulated treatments, worst first."""
    if "spots" in plan.summary:  # a proton dose does not just shift
        return required(plan, "treatments")
    if plan.node("treatments") is None:
        name, dose = f"{plan.record.GetName()} treatments", read_volume(plan.node("dose"))
        grid = dose.grid
        while grid.size > MOST_FRAME_VOXELS:
            grid = Grid.covering(*dose.grid.bounds_mm, grid.spacing_mm[0] * 1.25)
        courses = [Scenarios(np.array(one["transforms"])) for one in plan.stored("views")["treatments"]]
        points = grid.points_mm()
        frames = (
            Volume(
                gather(dose.values, index_transforms(fractions, dose.grid), points)
                .mean(axis=0)
                .reshape(grid.shape),
                grid,
            )
            for fractions in courses
        )
        with additions(plan) as batch:
            plan.record.SetNodeReferenceID(
                "treatments", add_movie(batch, name, frames, plan.node("dose"), 3).GetID()
            )
    return plan.node("treatments")


def show_frame(plan: PlanNodes, browser: Any, index: int, title: str) -> None:
    browser.SetSelectedItemNumber(index)
    slicer.modules.sequences.logic().UpdateProxyNodesFromSequences(browser)
    show_volume(plan, browser.GetProxyNode(browser.GetMasterSequenceNode()), title)


def show_profile(plan: PlanNodes) -> None:
    """Dose ± σ along a line that can be dragged. It starts through the least certain spot."""
    if not all(plan.node(role) for role in ("profileLine", "profile", "profileChart")):
        name, views = f"{plan.record.GetName()} profile", plan.stored("views")
        centre, outward = np.array(views["centre_mm"]), np.subtract(views["spot_mm"], views["centre_mm"])
        radius = np.linalg.norm(outward)
        outward = outward / radius * (radius + 5) if radius > 0.1 else np.array([5, 0, 0])
        with additions(plan) as batch:
            line = batch.node("vtkMRMLMarkupsLineNode", f"{name} line")
            line.CreateDefaultDisplayNodes()
            line.GetDisplayNode().SetPropertiesLabelVisibility(False)
            line.GetDisplayNode().SetSliceProjection(True)
            for end in (centre - outward, centre + outward):
                line.AddControlPoint(FLIP * end)
            table = batch.table(name, Table(PROFILE_COLUMNS, []))
            chart = add_chart(batch, f"{name} ± σ", PROFILE_COLUMNS[0], "Dose (Gy)")
            for column, style in zip(PROFILE_COLUMNS[1:], ("Dash", "Solid", "Dot", "Dot"), strict=True):
                add_series(batch, chart, table, column, PROFILE_COLUMNS[0], column, (0.1, 0.4, 0.7), style)
            for role, node in (("profileLine", line), ("profile", table), ("profileChart", chart)):
                plan.record.SetNodeReferenceID(role, node.GetID())
    update_profile(plan)
    set_visible(plan, "profileLine", True)
    show_chart(plan.node("profileChart"))


def update_profile(plan: PlanNodes) -> None:
    line = plan.node("profileLine")
    if line and plan.node("profile") and line.GetNumberOfControlPoints() == 2:
        start, end = FLIP * slicer.util.arrayFromMarkupsControlPoints(line, True)
        points = np.linspace(start, end, 200)
        volumes = [read_volume(required(plan, role)) for role in ("dose", "expectedDose", "sigma")]
        distances, known = (
            np.linalg.norm(points - points[0], axis=1),
            volumes[0].grid.clearance_mm(points) >= 0,
        )
        planned, expected, sigma = (volume.at(points[known]).astype(float) for volume in volumes)
        columns = [distances[known], planned, expected, expected - sigma, expected + sigma]
        slicer.util.updateTableFromArray(plan.node("profile"), columns, list(PROFILE_COLUMNS))


def _add_model(batch: NodeBatch, plan: PlanNodes, role: str, title: str, surface: Any, colour: Any) -> Any:
    model = batch.node("vtkMRMLModelNode", f"{plan.record.GetName()} {title}")
    model.SetAndObservePolyData(surface)
    model.CreateDefaultDisplayNodes()
    display = model.GetDisplayNode()
    display.SetColor(colour)
    display.SetOpacity(0.3)
    display.SetVisibility2D(True)
    display.SetSliceIntersectionThickness(2)
    plan.record.AddNodeReferenceID(role, model.GetID())
    return model
