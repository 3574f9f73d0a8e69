"""A dose to audit, from one volume in the scene or from a fine and a wide one."""

from typing import Any

from ..._anatomy.nested_dose import nested
from ..._anatomy.source import SourcedVolume, StatedCourse
from ..._errors import InputError
from .scene_in import read_dose_node
from .scene_out import plans_in
from .sources import source_of

WIDE_ROLE = "RobustGammaPlan.WideDose"  # an imported fine dose refers to the wide one that came with it


def read_dose_nodes(node: Any, wide_node: Any = None) -> SourcedVolume:
    dose = read_dose_node(node)
    return dose if wide_node in (None, node) else nested([dose, read_dose_node(wide_node)])


def refuse_other_than_dose(node: Any) -> None:
    for plan in plans_in(node.GetScene()) if node else ():
        if node in map(plan.node, ("sigma", "probability", "density")):
            raise InputError(f"{node.GetName()!r} is not a dose; choose a dose volume.")


def are_one_course(one: Any, other: Any) -> bool:
    """The same node or file, or the same dose on two grids."""
    if one is None or other is None:
        return False
    checksum = source_of(one).checksums.get("dose")
    if checksum and checksum == source_of(other).checksums.get("dose"):
        return True
    courses = [{one, wide_node_of(one)}, {other, wide_node_of(other)}]
    courses += [
        set(map(plan.node, ("dose", "wideDose", "expectedDose"))) for plan in plans_in(one.GetScene())
    ]
    return any({one, other} <= nodes for nodes in courses)


def wide_node_of(node: Any) -> Any:
    return node.GetNodeReference(WIDE_ROLE) if node else None


def course_of(node: Any) -> StatedCourse:
    return source_of(node).course
