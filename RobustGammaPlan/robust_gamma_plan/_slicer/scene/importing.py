"""Cases, doses and DICOM folders as nodes, with no need of SlicerRT."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from .identity import patient_words
from .node_batch import NodeBatch, node_batch
from .scene_in import transformed
from .scene_out import DOSE_ATTRIBUTE, unused_name
from .sources import SOURCE_ATTRIBUTE, identity_of, mark, mark_segment
from .waiting import aside, each_aside


@dataclass(frozen=True)
class _Export:
    cases: list[tuple[str, Case]]  # by name; the first with an image, and the first with contours, are chosen
    doses: Sequence[FoundDose]
    checksums: list[str]  # of the doses


def import_dicom(place: Path, scratch: Path | None = None) -> tuple[Any, Any, Any]:
    """The image, structure sets, segmentations and doses of a folder, a zip or a DICOMDIR; or its masks.

    Returns the image's node and the last of each other kind. A zip is unpacked in `scratch`.
    """

    def read() -> _Export:
        with unzipping(scratch) as on_disk:
            return _read(on_disk(place), place.stem)

    export, image, segmentation = aside("Reading the files", read), None, None
    with node_batch(slicer.mrmlScene) as batch:
        for name, case in export.cases:
            own, node = add_case(case, name)
            image, segmentation = image or own, segmentation or node
            if own:
                own.SetName(case._source.image_modality or "Image")
        dose = _add_doses(export)
        _file_away(batch, image, place.stem)
    return image, segmentation, dose


def _file_away(batch: NodeBatch, image: Any, unnamed: str) -> None:
    """Each new node gets a name that tells it from other patients', and a place in its study."""
    studies: dict[tuple[str, ...], int] = {}
    for node in batch.new_nodes():
        if node.GetAttribute(SOURCE_ATTRIBUTE):
            teller = node if identity_of(node) or not image else image  # masks name no patient
            identity, name = identity_of(teller), node.GetName()
            key = tuple(identity.get(part, "") for part in ("PatientID", "PatientName", "StudyInstanceUID"))
            studies[key] = studies.get(key) or batch.study(patient_words(teller) or unnamed, identity)
            batch.hierarchy.CreateItem(studies[key], node)
            if key[0] and not node.GetAttribute(DOSE_ATTRIBUTE):  # a dose's name goes into its audit's
                name = f"{name} ({key[0]})"
            node.SetName("")
            node.SetName(unused_name(batch.scene, name))


def _read(place: Path, name: str) -> _Export:
    if not is_collection(place):
        raise InputError(f"{place} is not a folder, a zip or a DICOMDIR; choose one of those.")
    headers = headers_in(place)
    has_image = any(header.get("Modality") in ("CT", "MR") for header in headers)
    contours = of_modality(headers, "SEG") + of_modality(headers, "RTSTRUCT")
    doses = plan_doses(header for header in headers if header.get("Modality") == "RTDOSE")
    has_masks = not contours and bool(volumes_in(place))
    if not (has_image or contours or doses or has_masks):
        raise InputError(f"{place} holds no CT, MR, RTSTRUCT, SEG, RTDOSE or masks; choose an export.")
    cases: list[tuple[str, Case]] = []
    for path in reversed(contours):  # the last one is chosen, so the image must be that one's
        cases.append((path.stem, read_case(path, place if has_image and not cases else None)))
    if has_masks:
        try:
            cases.append((name, read_case(place)))
        except InputError:
            if not (has_image or doses):  # else they are only converted copies of those
                raise
    if has_image and not contours:
        cases.append((name, read_case([], place)))
    found = read_stored(doses, finder_among(headers), is_scaled_by_user=False)
    return _Export(cases, found, [checksum(dose.paths) for dose in found])


def _add_doses(export: _Export) -> Any:
    """Returns the last one's node; of a fine and a wide dose, the fine one's."""
    nodes, doses = {}, export.doses
    for dose, digest in zip(doses, export.checksums, strict=True):
        source = replace(dose.volume.source, checksums={"dose": digest})
        nodes[dose.paths[0]] = mark(add_volume(dose.volume, dose.paths[0].stem), source)
        nodes[dose.paths[0]].SetAttribute(DOSE_ATTRIBUTE, "1")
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
    def voxels() -> Any:
        data = vtk.vtkImageData()
        data.SetDimensions(volume.grid.shape)
        data.GetPointData().SetScalars(numpy_to_vtk(volume.values.T.ravel(), deep=True))
        stride = 4 if volume.grid.size > 1_000_000 else 1
        return data, np.percentile(volume.values[::stride, ::stride, ::stride], (0.1, 99.9)).tolist()

    data, window = aside("Adding the volumes", voxels)
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", name)
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(ijk_to_ras(volume.grid)))
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().AutoWindowLevelOff()  # Slicer finds the same, but holds the main thread for it
    node.GetDisplayNode().SetWindowLevelMinMax(*window)
    node.SetAndObserveImageData(data)
    return node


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
    surfaces = each_aside("Adding the contours", as_surface, [one.mask for one in case.structures])
    for index, (structure, surface) in enumerate(zip(case.structures, surfaces, strict=True)):
        if not structure.is_empty:
            id_ = node.AddSegmentFromClosedSurfaceRepresentation(
                surface, structure.name, _colour(structure, index)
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
