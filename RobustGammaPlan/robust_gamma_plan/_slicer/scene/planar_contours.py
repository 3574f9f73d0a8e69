"""SlicerRT's planar contours, filled as those of an RTSTRUCT file are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy

from ..._anatomy.contours import planes_of
from ..._anatomy.grid import Grid, Volume
from ..._anatomy.slabs import planes_of_image
from ..._anatomy.source import Source
from ..._arrays import Floats
from ..._errors import InputError
from ..._io.dicom.structure_set import Roi, StructureSet
from ..._records import to_plain
from .geometry import FLIP
from .waiting import aside

CONTOURS = "Planar contour"
# The last answer, since the panel reads the scene at every change. VTK's clock tells all meshes apart.
_filled: dict[str, tuple[dict[str, Volume], Source]] = {}


def fill_contours(
    segmentation: Any, names: Mapping[str, str], image: Grid | None
) -> tuple[dict[str, Volume], Source]:
    """The masks that can be read, by name, and the warnings. `image` is in their coordinates."""
    meshes = {
        id_: segmentation.GetSegment(id_).GetRepresentation(CONTOURS) for id_ in segmentation.GetSegmentIDs()
    }
    key = repr((names, [mesh and mesh.GetMTime() for mesh in meshes.values()], to_plain(image)))
    if key not in _filled:
        _filled.clear()
        polygons = {id_: _polygons(mesh) for id_, mesh in meshes.items()}
        _filled[key] = aside("Reading the contours", lambda: _fill(polygons, names, image))
    return _filled[key]


def _fill(
    contours: Mapping[str, list[Floats]], names: Mapping[str, str], image: Grid | None
) -> tuple[dict[str, Volume], Source]:
    rois, skipped = [], {}
    for id_, polygons in contours.items():
        name = names.get(id_, "")
        try:
            planes = planes_of(name, polygons)
        except InputError as error:
            if id_ in names:
                skipped[name] = str(error)
            continue
        # A segment that is not asked for is not filled, but its planes still tell the slices.
        rois.append(Roi(name, polygons if id_ in names else [], planes, False, None, "", {}))
    structures, source = StructureSet(rois, set(), Source()).structures(
        planes_of_image(image) if image else []
    )
    return {one.name: one.mask for one in structures}, source.without(skipped)


def _polygons(mesh: Any) -> list[Floats]:
    if not (mesh and mesh.GetNumberOfLines()):
        return []
    points, cells = FLIP * vtk_to_numpy(mesh.GetPoints().GetData()), mesh.GetLines()
    return np.split(
        points[vtk_to_numpy(cells.GetConnectivityArray())], vtk_to_numpy(cells.GetOffsetsArray())[1:-1]
    )
