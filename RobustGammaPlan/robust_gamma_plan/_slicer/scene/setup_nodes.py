"""The frame, the centre of rotation and the patient's moves, from their nodes."""

from typing import Any

import numpy as np
import slicer

from ..._arrays import Triple
from ..._errors import InputError
from ..._spec.error_model import Move
from .geometry import FLIP, linear_to_world
from .scene_in import read_points


def read_frame(transform_node: Any) -> Any:
    """The node's matrix takes world RAS to Leksell X, Y and Z."""
    to_world = linear_to_world(transform_node)
    if to_world is None or not transform_node.IsLinear():
        raise InputError("The frame transform is not linear; choose a rigid one.")
    return (to_world @ slicer.util.arrayFromTransformMatrix(transform_node) * np.append(FLIP, 1)).tolist()


def read_centre(markups: Any) -> Triple:
    if len(points := read_points(markups)) > 1:
        raise InputError(f"{markups.GetName()!r} has {len(points)} points; the centre of rotation is one.")
    return points[0]


def read_moves(sequence: Any) -> tuple[Move, ...]:
    """A Sequence of linear transforms, as equally likely moves of the patient."""
    nodes, flip = (
        [sequence.GetNthDataNode(i) for i in range(sequence.GetNumberOfDataNodes())],
        np.append(FLIP, 1),
    )
    if not nodes or not all(node.IsA("vtkMRMLTransformNode") and node.IsLinear() for node in nodes):
        raise InputError(f"{sequence.GetName()!r} is not a sequence of linear transforms; choose another.")
    return tuple(
        Move(matrix=flip[:, None] * slicer.util.arrayFromTransformMatrix(node) * flip) for node in nodes
    )
