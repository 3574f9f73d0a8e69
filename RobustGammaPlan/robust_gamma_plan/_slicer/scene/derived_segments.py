"""Derived structures as segments, so that they can be seen and given a role."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._anatomy.case import Case
from ..._anatomy.source import digest
from ..._anatomy.structure import Structure
from ..._arrays import Floats
from ..._errors import InputError
from ..._planning.derivation import derived
from ..._spec.plan_spec import derived_name
from .geometry import grid_from, ijk_to_ras, linear_to_world
from .importing import as_labelmap, as_surface
from .scene_in import LABELMAP, SURFACE, read_scene, segment_names
from .waiting import aside, each_aside

# The last answer, since every run asks, and a goal changes more often than a contour.
_last: dict[str, dict[str, Structure]] = {}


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
    if (key := _key(case, definitions, targets)) in _last:
        return _last[key]
    ids = {name: id_ for id_, name in segment_names(node).items()}
    made = aside("Deriving segments", lambda: _derived(case, definitions, targets))
    shapes = list(each_aside("Deriving segments", partial(_shape, to_world, kind), list(made.values())))
    with _keeping_surfaces(segmentation, but=[ids[name] for name in made if name in ids]):
        for name, shape in zip(made, shapes, strict=True):
            id_ = ids.get(name) or segmentation.AddEmptySegment("", name)
            if kind == LABELMAP:
                segmentation.SeparateSegmentLabelmap(id_)
                segmentation.GetSegment(id_).SetLabelValue(1)
            segmentation.GetSegment(id_).GetRepresentation(kind).DeepCopy(shape)
            segmentation.GetSegment(id_).GetRepresentation(kind).Modified()
    _last.clear()
    _last[_key(read_scene(node), definitions, targets)] = made
    return made


def _key(case: Case, definitions: Sequence[str], targets: Sequence[str]) -> str:
    shapes = [(one.name, digest([one.mask])) for one in case.structures]
    return repr((definitions, targets, shapes))


def with_exact(case: Case, made: Mapping[str, Structure]) -> Case:
    """A segment only shows a derived structure, as finely as voxels can. A run gets the structure itself."""
    return replace(
        case,
        structures=[
            replace(made[one.name], colour=one.colour) if one.name in made else one for one in case.structures
        ],
    )


def _derived(case: Case, definitions: Sequence[str], targets: Sequence[str]) -> dict[str, Structure]:
    made = {}
    for text in definitions:
        new = made[derived_name(text)] = derived(case, text, targets)
        case = Case([*(one for one in case.structures if one.name != new.name), new])
    return made


def _shape(to_world: Floats, kind: str, structure: Structure) -> Any:
    mask = structure.finest_mask()
    mask = replace(mask, grid=grid_from(np.linalg.inv(to_world) @ ijk_to_ras(mask.grid), mask.grid.shape))
    return as_labelmap(mask) if kind == LABELMAP else as_surface(mask)


@contextmanager
def _keeping_surfaces(segmentation: Any, but: Sequence[str]) -> Iterator[None]:
    """Slicer drops the 3D surfaces of all segments when one labelmap is added or changed."""
    has_copies = (
        segmentation.GetSourceRepresentationName() != SURFACE and segmentation.ContainsRepresentation(SURFACE)
    )
    others = [segmentation.GetSegment(id_) for id_ in segmentation.GetSegmentIDs() if id_ not in but]
    surfaces = {segment: segment.GetRepresentation(SURFACE) for segment in others}
    yield
    if has_copies:
        segmentation.RemoveRepresentation(SURFACE)
        for segment, surface in surfaces.items():
            segment.AddRepresentation(SURFACE, surface)
        segmentation.CreateRepresentation(SURFACE)  # only for those that lack it
