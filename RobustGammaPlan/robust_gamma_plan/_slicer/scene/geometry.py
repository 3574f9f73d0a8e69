"""Between Slicer's RAS and the core's LPS."""

from typing import Any

import numpy as np
import slicer
import vtk

from ..._anatomy.grid import Grid
from ..._arrays import Floats

FLIP = np.array([-1.0, -1.0, 1.0])  # RAS to LPS, and back


def grid_from(ijk_to_ras: Floats, shape: Any) -> Grid:
    return Grid(tuple(shape), FLIP * ijk_to_ras[:3, 3], FLIP[:, None] * ijk_to_ras[:3, :3])


def ijk_to_ras(grid: Grid) -> Floats:
    return np.vstack([FLIP[:, None] * np.column_stack([grid.steps_mm, grid.origin_mm]), (0, 0, 0, 1)])


def matrix_from(getter: Any) -> Floats:
    """The array of a VTK getter that fills in a 4 × 4 matrix."""
    matrix = vtk.vtkMatrix4x4()
    getter(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def to_world(node: Any) -> Any:
    transform = vtk.vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(node.GetParentTransformNode(), None, transform)
    return transform


def linear_to_world(node: Any) -> Floats | None:
    """The node's parent transforms as one matrix, or None if they warp."""
    parent = node.GetParentTransformNode()
    if parent is None:
        return np.eye(4)
    return matrix_from(parent.GetMatrixTransformToWorld) if parent.IsTransformToWorldLinear() else None
