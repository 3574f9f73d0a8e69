"""Visual checks of one plan. Their nodes are made when first asked for, in the plan's folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import slicer
import vtk

from ..._anatomy.gather import gather
from ..._anatomy.grid import Grid, Volume
from ..._records import Table
from ..._report.colours import scale_doses_gy
from ..._uncertainty.scenarios import Scenarios, index_transforms
from ..scene.charts import add_chart, add_series
from ..scene.geometry import FLIP, matrix_from
from ..scene.node_batch import NodeBatch, node_batch
from ..scene.scene_in import read_volume, transformed
from ..scene.scene_out import PlanNodes, folder_of, required, widest_dose
from ..scene.sequences import add_movie
from ..scene.waiting import each_aside
from .display import aim_cameras, set_visible, show_3d_view, show_chart, show_volume
from .shapes import BEAM_LENGTH_MM, beam_shapes, shot_balls

MOST_FRAME_VOXELS = 1_500_000
PRESCRIPTION_COLOURS = ((1, 1, 0), (1, 1, 1), (0.3, 1, 0.3))  # from the highest down
PROFILE_COLUMNS = ("Distance (mm)", "Planned", "Expected", "Expected − σ", "Expected + σ")


@contextmanager
def additions(plan: PlanNodes) -> Iterator[NodeBatch]:
    with node_batch(slicer.mrmlScene) as batch:
        batch.folder = folder_of(plan)
        yield batch


def show_isodoses(plan: PlanNodes, visible: bool) -> None:
    """Lines at each prescription and at half the lowest; in 3D, the prescription alone."""
    if visible and not plan.node("isodoses"):
        highest_gy = plan.node("dose").GetImageData().GetScalarRange()[1]
        prescriptions = scale_doses_gy(plan.summary, highest_gy)
        colours = dict(zip(reversed(prescriptions), cycle(PRESCRIPTION_COLOURS)))
        with additions(plan) as batch:
            for level_gy in dict.fromkeys((prescriptions[0] / 2, *prescriptions)):
                dose, to_ras = _dose_that_holds(plan, level_gy), vtk.vtkTransform()
                to_ras.SetMatrix(matrix_from(dose.GetIJKToRASMatrix).ravel())
                surface = vtk.vtkFlyingEdges3D()
                surface.SetInputData(dose.GetImageData())
                surface.SetValue(0, level_gy)
                surface.ComputeScalarsOff()
                surface.Update()
                colour = colours.get(level_gy, (0.1, 0.9, 0.9))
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


def _dose_that_holds(plan: PlanNodes, level_gy: float) -> Any:
    """The fine dose, unless its box would cut this isodose."""
    values = read_volume(plan.node("dose")).values
    is_cut = max(values.take([0, -1], axis).max() for axis in range(3)) >= level_gy
    return widest_dose(plan) if is_cut else plan.node("dose")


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
        if (views := plan.stored("views"))["beams"]:
            aim_cameras(views["centre_mm"], 2.8 * BEAM_LENGTH_MM + views.get("size_mm", 0))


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
        frames = each_aside("Simulating treatments", partial(_delivered, dose, grid), courses)
        with additions(plan) as batch:
            plan.record.SetNodeReferenceID(
                "treatments", add_movie(batch, name, frames, plan.node("dose"), 3).GetID()
            )
    return plan.node("treatments")


def _delivered(dose: Volume, grid: Grid, fractions: Scenarios) -> Volume:
    values = gather(dose.values, index_transforms(fractions, dose.grid), grid.points_mm())
    return Volume(values.mean(axis=0).reshape(grid.shape), grid)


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
            chart = add_chart(batch, f"{name} ± SD", PROFILE_COLUMNS[0], "Dose (Gy)")
            for column, style in zip(PROFILE_COLUMNS[1:], ("Dash", "Solid", "Dot", "Dot"), strict=True):
                label = column.replace("σ", "SD").replace("−", "-")  # a chart's font has only Latin-1
                add_series(batch, chart, table, label, PROFILE_COLUMNS[0], column, (0.1, 0.4, 0.7), style)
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
