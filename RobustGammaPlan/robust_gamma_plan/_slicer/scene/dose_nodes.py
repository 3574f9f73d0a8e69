"""A dose to audit, from one volume in the scene or from a fine and a wide one."""

from typing import Any

from ..._anatomy.nested_dose import nested
from ..._anatomy.source import SourcedVolume, StatedCourse
from .scene_in import read_dose_node
from .sources import source_of

WIDE_ROLE = "RobustGammaPlan.WideDose"  # an imported fine dose refers to the wide one that came with it


def read_dose_nodes(node: Any, wide_node: Any = None) -> SourcedVolume:
    dose = read_dose_node(node)
    return dose if wide_node in (None, node) else nested([dose, read_dose_node(wide_node)])


def wide_node_of(node: Any) -> Any:
    return node.GetNodeReference(WIDE_ROLE) if node else None


def course_of(node: Any) -> StatedCourse:
    return source_of(node).course
