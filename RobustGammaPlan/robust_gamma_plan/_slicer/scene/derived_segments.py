"""Derived structures as segments, so that they can be seen and given a role."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._anatomy.case import Case
from ..._anatomy.grid import Volume
from ..._anatomy.structure import Structure
from ..._errors import InputError
from ..._planning.derivation import derived
from ..._spec.plan_spec import derived_name
from .geometry import grid_from, ijk_to_ras, linear_to_world
from .importing import as_labelmap, as_surface
from .scene_in import LABELMAP, SURFACE, read_scene, segment_names


def update_derived(
    node: Any, image_node: Any, definitions: Sequence[str], targets: Sequence[str]
) -> dict[str, Structure]:
    """Each is made anew from the contours as they are now. A segment keeps its ID, and so its row."""
    if not definitions:
        return {}
    to_world, kind = linear_to_world(node), node.GetSegmentation().GetSourceRepresentationName()
    if to_world is None or kind not in (LABELMAP, SURFACE):
        raise InputError(
            "Only labelmaps or closed surfaces, under no warp, can take a derived segment; convert the "
            'segmentation, or give "derived" in the advanced settings.'
        )
    case, segmentation = read_scene(node, image_node), node.GetSegmentation()
    ids, made = {name: id_ for id_, name in segment_names(node).items()}, {}
    for text in definitions:
        new = made[derived_name(text)] = derived(case, text, targets)
        case = Case([*(one for one in case.structures if one.name != new.name), new])
    for name, structure in made.items():
        mask = structure.finest_mask()
        own = grid_from(np.linalg.inv(to_world) @ ijk_to_ras(mask.grid), mask.grid.shape)
        mask = replace(mask, grid=own)
        id_ = ids.get(name) or segmentation.AddEmptySegment("", name)
        if kind == LABELMAP:
            segmentation.SeparateSegmentLabelmap(id_)
            segmentation.GetSegment(id_).SetLabelValue(1)
        segmentation.GetSegment(id_).GetRepresentation(kind).DeepCopy(_of_kind(mask, kind))
        segmentation.GetSegment(id_).GetRepresentation(kind).Modified()
    return made


def with_exact(case: Case, made: Mapping[str, Structure]) -> Case:
    """A segment only shows a derived structure, as finely as voxels can. A run gets the structure itself."""
    return replace(
        case,
        structures=[
            replace(made[one.name], colour=one.colour) if one.name in made else one for one in case.structures
        ],
    )


def _of_kind(mask: Volume, kind: str) -> Any:
    return as_labelmap(mask) if kind == LABELMAP else as_surface(mask)
