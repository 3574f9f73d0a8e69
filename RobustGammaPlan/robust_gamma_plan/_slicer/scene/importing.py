"""Cases, doses and DICOM folders as nodes, with no need of SlicerRT."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk
from vtkmodules.util.numpy_support import numpy_to_vtk

from ..._anatomy.case import Case
from ..._anatomy.grid import Volume
from ..._anatomy.structure import Structure
from ..._arrays import Triple, triple
from ..._errors import InputError
from ..._io.case_files import read_case
from ..._io.dicom.course import finder_among
from ..._io.dicom.dose import plan_doses
from ..._io.dicom.files import checksum, headers_in, is_collection, of_modality
from ..._io.dose_files import FoundDose, read_stored, wider_than
from ..._io.images import volumes_in
from ..._io.places import unzipping
from ..._report.colours import LINE_COLOURS
from .dose_nodes import WIDE_ROLE
from .geometry import ijk_to_ras
from .node_batch import node_batch
from .scene_in import transformed
from .sources import mark, mark_segment


def import_dicom(place: Path, scratch: Path | None = None) -> tuple[Any, Any, Any]:
    """The image, structure sets, segmentations and doses of a folder, a zip or a DICOMDIR; or its masks.

    Returns the image's node and the last of each other kind. A zip is unpacked in `scratch`.
    """
    with unzipping(scratch) as on_disk, node_batch(slicer.mrmlScene):
        return _import(on_disk(place), place.stem)


def _import(place: Path, name: str) -> tuple[Any, Any, Any]:
    if not is_collection(place):
        raise InputError(f"{place} is not a folder, a zip or a DICOMDIR; choose one of those.")
    headers = headers_in(place)
    has_image = any(header.get("Modality") in ("CT", "MR") for header in headers)
    contours = of_modality(headers, "SEG") + of_modality(headers, "RTSTRUCT")
    doses = plan_doses(header for header in headers if header.get("Modality") == "RTDOSE")
    has_masks = not contours and bool(volumes_in(place))
    if not (has_image or contours or doses or has_masks):
        raise InputError(f"{place} holds no CT, MR, RTSTRUCT, SEG, RTDOSE or masks; choose an export.")
    image, segmentation = None, None
    for path in reversed(contours):  # the last one is chosen, so the image must be that one's
        own, node = add_case(read_case(path, place if has_image and not image else None), path.stem)
        image, segmentation = image or own, segmentation or node
    if has_masks:
        try:
            segmentation = add_case(read_case(place), name)[1]
        except InputError:
            if not (has_image or doses):  # else they are only converted copies of those
                raise
    if has_image and not image:
        image = add_case(read_case([], place))[0]
    return image, segmentation, _add_doses(read_stored(doses, finder_among(headers), is_scaled_by_user=False))


def _add_doses(doses: Sequence[FoundDose]) -> Any:
    """Returns the last one's node; of a fine and a wide dose, the fine one's."""
    nodes = {}
    for dose in doses:
        source = replace(dose.volume.source, checksums={"dose": checksum(dose.paths)})
        nodes[dose.paths[0]] = mark(add_volume(dose.volume, dose.paths[0].stem), source)
        nodes[dose.paths[0]].SetAttribute("DicomRtImport.DoseVolume", "1")
    chosen = nodes[doses[-1].paths[0]] if doses else None
    for dose in doses:
        if wide := wider_than(dose, doses):
            fine_node, wide_node = nodes[dose.paths[0]], nodes[wide.paths[0]]
            fine_node.SetNodeReferenceID(WIDE_ROLE, wide_node.GetID())
            chosen = fine_node if chosen is wide_node else chosen
    return chosen


def add_case(case: Case, name: str = "Contours") -> tuple[Any, Any]:
    """The image's node and the segmentation's, each None where the case has none."""
    # The image may later be used with other contours.
    of_image = replace(case._source, body_name="", skipped={})
    image = case.image and mark(add_volume(case.image, "Image"), of_image, case.patient_position)
    if not case.structures:
        return image, None
    segmentation = mark(_add_surfaces(case, name), case._source, case.patient_position)
    if image:
        segmentation.SetReferenceImageGeometryParameterFromVolumeNode(image)
    return image, segmentation


def add_volume(volume: Volume, name: str) -> Any:
    return slicer.util.addVolumeFromArray(
        np.ascontiguousarray(volume.values.T), ijk_to_ras(volume.grid), name
    )


def add_segmentation(structures: Sequence[Structure], name: str) -> Any:
    """Each segment on the grid of its structure."""
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    node.CreateDefaultDisplayNodes()
    for index, structure in enumerate(structures):
        labels = as_labelmap(structure.mask)
        node.AddSegmentFromBinaryLabelmapRepresentation(labels, structure.name, _colour(structure, index))
    return node


def as_labelmap(mask: Volume) -> Any:
    labels = slicer.vtkOrientedImageData()
    labels.SetDimensions(mask.grid.shape)
    labels.GetPointData().SetScalars(numpy_to_vtk(mask.values.T.ravel().astype(np.uint8), deep=True))
    labels.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(ijk_to_ras(mask.grid)))
    return labels


def _add_surfaces(case: Case, name: str) -> Any:
    """As surfaces, for Slicer would put labelmaps on one grid, too coarse or too large."""
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetAllSegmentsOpacity2DFill(0)
    node.GetDisplayNode().SetOpacity2DFill(0)
    node.GetDisplayNode().SetOpacity3D(0.5)
    node.SetSourceRepresentationToClosedSurface()
    for index, structure in enumerate(case.structures):
        if not structure.is_empty:
            id_ = node.AddSegmentFromClosedSurfaceRepresentation(
                as_surface(structure.mask), structure.name, _colour(structure, index)
            )
            node.GetDisplayNode().SetSegmentVisibility3D(id_, structure.volume_cc < 500)
            mark_segment(node.GetSegmentation().GetSegment(id_), case._source)
    return node


def _colour(structure: Structure, index: int) -> Triple:
    """Masks bring none, and must still be told apart."""
    code = LINE_COLOURS[index % len(LINE_COLOURS)]
    return structure.colour or triple([part / 255 for part in bytes.fromhex(code[1:])])


def as_surface(mask: Volume) -> Any:
    padded, labels = np.pad(mask.values, 2), vtk.vtkImageData()
    labels.SetDimensions(padded.shape)
    labels.SetOrigin(-2, -2, -2)
    labels.GetPointData().SetScalars(numpy_to_vtk(padded.T.ravel().astype(np.uint8), deep=True))
    nets = vtk.vtkSurfaceNets3D()
    nets.SetInputData(labels)
    nets.SetValue(0, 1)
    nets.SmoothingOff()
    nets.SetOutputMeshTypeToTriangles()
    nets.Update()
    nets.GetOutput().GetCellData().Initialize()
    to_ras = vtk.vtkTransform()
    to_ras.SetMatrix(ijk_to_ras(mask.grid).ravel())
    return transformed(nets.GetOutput(), to_ras)
