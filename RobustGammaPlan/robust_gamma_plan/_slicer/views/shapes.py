"""What is delivered, as surfaces in RAS."""

from typing import Any

import numpy as np
import vtk
from vtkmodules.util.numpy_support import numpy_to_vtk

from ..scene.geometry import FLIP

BEAM_LENGTH_MM = 180


def shot_balls(delivery: dict[str, Any]) -> Any:
    """At each isocentre, a ball as wide as its collimators, averaged over the beam-on time."""
    balls = vtk.vtkAppendPolyData()
    for index, isocentre in enumerate(delivery["isocentres"]):
        shots = [shot for shot in delivery["shots"] if shot["isocentre"] == index]
        sizes = np.array([shot["sectors_mm"] for shot in shots])
        minutes = np.array([[shot["minutes"]] for shot in shots]) * (sizes > 0)
        ball = vtk.vtkSphereSource()
        ball.SetCenter(FLIP * isocentre["position_mm"])
        ball.SetRadius(np.average(sizes, weights=minutes) / 2)
        ball.SetThetaResolution(32)
        ball.SetPhiResolution(32)
        balls.AddInputConnection(ball.GetOutputPort())
    balls.Update()
    return balls.GetOutput()


def beam_shapes(beams: list[dict[str, Any]]) -> Any:
    """Each beam's fluence as tiles upstream of the patient, with lines from their corners to the targets."""
    points, lines, tiles, weights = vtk.vtkPoints(), vtk.vtkCellArray(), vtk.vtkCellArray(), list[float]()
    for beam in beams:
        corners, fluence = FLIP * beam["corners_mm"], np.array(beam["weights"])
        upstream = BEAM_LENGTH_MM * FLIP * beam["to_source"]
        for corner in corners:
            lines.InsertNextCell(
                2, [points.InsertNextPoint(corner), points.InsertNextPoint(corner + upstream)]
            )
        steps = (corners[[1, 3]] - corners[0]) / (np.array(fluence.shape)[:, None] - 1)
        for cell in np.argwhere(fluence > 0):
            square = (
                corners[0] + upstream + (cell + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2) @ steps
            )
            tiles.InsertNextCell(4, [points.InsertNextPoint(point) for point in square])
        weights += fluence[fluence > 0].tolist()
    shapes, values = (
        vtk.vtkPolyData(),
        numpy_to_vtk(np.append(np.zeros(lines.GetNumberOfCells()), weights), deep=True),
    )
    values.SetName("Weight")
    shapes.SetPoints(points)
    shapes.SetLines(lines)
    shapes.SetPolys(tiles)
    shapes.GetCellData().SetScalars(values)
    return shapes
