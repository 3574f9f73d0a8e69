"""A case from the scene, in world coordinates. The user's nodes are only read."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import slicer
import vtk
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from ..._anatomy.case import Case
from ..._anatomy.contours import NOTHING
from ..._anatomy.grid import Grid, Volume
from ..._anatomy.source import Source, SourcedVolume
from ..._anatomy.structure import Structure
from ..._arrays import Triple, triple
from ..._errors import InputError
from .geometry import FLIP, grid_from, ijk_to_ras, linear_to_world, matrix_from, to_world
from .planar_contours import CONTOURS, fill_contours
from .sources import dose_source, roi_facts, source_of, stated_position
from .waiting import aside

LABELMAP, SURFACE = "Binary labelmap", "Closed surface"
MOST_REMEMBERED = 200
# The panel reads the scene at every change. VTK's clock tells all meshes and labelmaps apart.
_masks: dict[tuple[object, ...], Volume] = {}


def read_scene(
    segmentation_node: Any,
    image_node: Any = None,
    names: Mapping[str, str] | None = None,
    quickly: bool = False,
) -> Case:
    """`names` picks segments by ID and names them; by default all are read under their own names.

    `quickly` trusts that a labelmap is unchanged unless VTK was told, which scripts can forget.
    """
    if segmentation_node is None or not segmentation_node.IsA("vtkMRMLSegmentationNode"):
        raise InputError("There is no segmentation; choose one that holds the target.")
    if names is None:
        names = segment_names(segmentation_node)
    image = None if image_node is None else read_volume(image_node)
    structures, told = _read_segments(segmentation_node, names, image_node, quickly)
    of_image, position = source_of(image_node), stated_position(image_node or segmentation_node)
    source = of_image.joined(source_of(segmentation_node), "the image", "the segmentation")
    said = {names[id_]: own for id_, own in roi_facts(segmentation_node).items() if id_ in names}
    external = [name for name, own in said.items() if own.kind == "EXTERNAL"]
    bodies = sorted((one for one in structures if one.name in external), key=lambda one: -one.volume_cc)
    source = replace(
        source.joined(told, "the image", "the segmentation"),
        body_name=bodies[0].name if bodies else "",
        roi_types={name: own.kind for name, own in said.items() if own.kind},
        roi_properties={name: own.properties for name, own in said.items() if own.properties},
        image_modality=of_image.image_modality,  # the contours may have been drawn on another image
        is_position_known=bool(position),
    )
    return Case(structures, image, patient_position=position or "HFS", _source=source)


def read_dose_node(node: Any) -> SourcedVolume:
    if node is None:
        raise InputError("There is no dose to evaluate; choose a dose volume.")
    volume = read_volume(node)
    return SourcedVolume(volume.values, volume.grid, dose_source(node))


def segment_names(segmentation_node: Any) -> dict[str, str]:
    segmentation = segmentation_node.GetSegmentation()
    return {id_: segmentation.GetSegment(id_).GetName() for id_ in segmentation.GetSegmentIDs()}


def read_volume(node: Any) -> Volume:
    data = node.GetImageData() if node.IsA("vtkMRMLVolumeNode") else None
    if data is None or data.GetPointData().GetScalars() is None or data.GetNumberOfScalarComponents() != 1:
        raise InputError(f"{node.GetName()!r} is empty or is not a scalar volume; choose a CT or MR.")
    return _in_world(_volume(data, matrix_from(node.GetIJKToRASMatrix)), node)


def read_points(markups_node: Any) -> tuple[Triple, ...]:
    """The placed control points, in LPS."""
    indices = range(markups_node.GetNumberOfControlPoints())
    placed = [
        i for i in indices if markups_node.GetNthControlPointPositionStatus(i) == markups_node.PositionDefined
    ]
    if not placed:
        raise InputError(f"{markups_node.GetName()!r} has no points; place some, or choose no isocentres.")
    return tuple(triple(FLIP * markups_node.GetNthControlPointPositionWorld(i)) for i in placed)


def _with_surfaces(segmentation: Any) -> Any:
    """A copy, since converting adds to the segmentation."""
    copy = slicer.vtkSegmentation()
    copy.DeepCopy(segmentation)
    if not copy.CreateRepresentation(SURFACE):
        kind = segmentation.GetSourceRepresentationName()
        raise InputError(
            f"Segments of the kind {kind!r} cannot be converted; install the extension that made them."
        )
    return copy


def _read_segments(
    node: Any, names: Mapping[str, str], image_node: Any, quickly: bool
) -> tuple[list[Structure], Source]:
    segmentation = node.GetSegmentation()
    for id_, name in names.items():
        if segmentation.GetSegment(id_) is None:
            raise InputError(f"The segment {name!r} is not in {node.GetName()!r}; choose another.")
    kind, source = segmentation.GetSourceRepresentationName(), Source()
    if kind == CONTOURS:
        filled, source = fill_contours(segmentation, names, _slices_under(node, image_node))
        masks = {id_: _in_world(filled[name], node) for id_, name in names.items() if name in filled}
    else:
        readable = segmentation if kind in (LABELMAP, SURFACE) else _with_surfaces(segmentation)
        masks = {id_: _mask(node, readable.GetSegment(id_), kind, quickly) for id_ in names}
    return [
        Structure(names[id_], mask, triple(segmentation.GetSegment(id_).GetColor()))
        for id_, mask in masks.items()
    ], source


def _slices_under(node: Any, image_node: Any) -> Grid | None:
    """The image's grid, unless a transform has moved one of the two against the other."""
    if image_node is None or image_node.GetTransformNodeID() != node.GetTransformNodeID():
        return None
    return _volume(image_node.GetImageData(), matrix_from(image_node.GetIJKToRASMatrix)).grid


def _mask(node: Any, segment: Any, kind: str, quickly: bool) -> Volume:
    data = segment.GetRepresentation(LABELMAP if kind == LABELMAP else SURFACE)
    if data is None or _is_empty(data):
        return NOTHING
    key = data.GetMTime(), segment.GetLabelValue(), *_placement(node)
    if key not in _masks or (kind == LABELMAP and not quickly):
        if len(_masks) >= MOST_REMEMBERED:
            _masks.clear()
        if kind == LABELMAP:
            labels = _volume(data, matrix_from(data.GetImageToWorldMatrix))
            name, label = segment.GetName(), segment.GetLabelValue()
            own = aside(
                "Reading the contours", lambda: Structure(name, Volume(labels.values == label, labels.grid))
            )
            _masks[key] = _in_world(own.mask, node)
        else:
            moved = transformed(data, to_world(node))
            _masks[key] = aside("Reading the contours", lambda: _rasterised(moved))
    return _masks[key]


def _placement(node: Any) -> Iterator[object]:
    """Each transform above a node. One may be put under an older one, or inverted, and keep its time."""
    while node := node.GetParentTransformNode():
        yield node.GetMTime(), node.GetTransformToWorldMTime()


def _is_empty(data: Any) -> bool:
    if data.IsA("vtkImageData"):
        return bool(data.IsEmpty() or data.GetPointData().GetScalars() is None)
    return not data.GetNumberOfCells()


def _volume(data: Any, image_to_ras: Any) -> Volume:
    """A view of VTK's own memory, since a CT takes long to copy."""
    values = vtk_to_numpy(data.GetPointData().GetScalars()).reshape(data.GetDimensions()[::-1]).T
    values.flags.writeable = False
    return Volume(values, grid_from(image_to_ras, values.shape).window(data.GetExtent()[::2], values.shape))


def _in_world(volume: Volume, node: Any) -> Volume:
    """A linear transform moves the grid and loses nothing; a warp needs resampling."""
    matrix = linear_to_world(node)
    if matrix is not None:
        return Volume(volume.values, grid_from(matrix @ ijk_to_ras(volume.grid), volume.grid.shape))
    warp, source, is_mask = to_world(node), volume.grid, volume.values.dtype == bool
    probes = source.to_mm(np.argwhere(np.ones((9, 9, 9))) / 8 * np.add(source.shape, 1) - 1)
    moved = FLIP * np.array([warp.TransformPoint(FLIP * point) for point in probes])
    low, high = moved.min(axis=0), moved.max(axis=0)
    grid = (
        _fine_grid(low - 1, high + 1)
        if is_mask
        else Grid.covering(low, high, max(source.spacing_mm.min(), 1))
    )
    to_source = vtk.vtkGeneralTransform()
    to_source.Concatenate(np.linalg.inv(ijk_to_ras(source)).ravel())
    to_source.Concatenate(warp.GetInverse())
    to_source.Concatenate(ijk_to_ras(grid).ravel())
    data = vtk.vtkImageData()
    data.SetDimensions(source.shape)
    data.GetPointData().SetScalars(numpy_to_vtk(volume.values.T.ravel().astype(np.float32), deep=True))
    reslice = vtk.vtkImageReslice()
    reslice.SetInputData(data)
    reslice.SetResliceTransform(to_source)
    reslice.SetInterpolationMode(vtk.VTK_RESLICE_NEAREST if is_mask else vtk.VTK_RESLICE_LINEAR)
    reslice.SetBackgroundLevel(0 if is_mask else float(volume.values.min()))
    return _sampled(reslice, grid)


def _rasterised(moved: Any) -> Volume:
    corners = FLIP * np.reshape(moved.GetBounds(), (3, 2)).T
    grid = _fine_grid(corners.min(axis=0), corners.max(axis=0))
    to_indices = vtk.vtkTransform()
    to_indices.SetMatrix(np.linalg.inv(ijk_to_ras(grid)).ravel())
    stencil = vtk.vtkPolyDataToImageStencil()
    stencil.SetInputData(transformed(moved, to_indices))
    stencil.SetOutputWholeExtent([end for size in grid.shape for end in (0, size - 1)])
    image = vtk.vtkImageStencilToImage()
    image.SetInputConnection(stencil.GetOutputPort())
    image.Update()
    return _volume(image.GetOutput(), ijk_to_ras(grid))


def _fine_grid(low_mm: Any, high_mm: Any) -> Grid:
    """About 80 voxels across, between 0.1 and 1.5 mm, with no voxel centre on a face of the box."""
    spacing_mm = float(np.clip(np.cbrt(np.prod(high_mm - low_mm)) / 80, 0.1, 1.5))
    return Grid.covering(low_mm, high_mm, spacing_mm, through=low_mm + spacing_mm / 2)


def transformed(surface: Any, transform: Any) -> Any:
    mover = vtk.vtkTransformPolyDataFilter()
    mover.SetInputData(surface)
    mover.SetTransform(transform)
    mover.Update()
    return mover.GetOutput()


def _sampled(reslice: Any, grid: Grid) -> Volume:
    reslice.SetOutputOrigin(0, 0, 0)
    reslice.SetOutputSpacing(1, 1, 1)
    reslice.SetOutputExtent([end for size in grid.shape for end in (0, size - 1)])
    reslice.Update()
    return _volume(reslice.GetOutput(), ijk_to_ras(grid))
