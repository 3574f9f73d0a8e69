"""Cases, doses and DICOM folders as nodes, with no need of SlicerRT."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk
from vtkmodules.util.numpy_support import numpy_to_vtk

from .._anatomy.case import Case
from .._anatomy.grid import Volume
from .._anatomy.source import Source
from .._anatomy.structure import Structure
from .._errors import InputError
from .._io.case_files import read_case, read_dose
from .._io.dicom.files import headers_in
from .._io.dicom.series import find_series, read_series
from .._records import to_plain
from .geometry import ijk_to_ras
from .node_batch import node_batch
from .scene_in import transformed
from .sources import POSITION_ATTRIBUTE, SOURCE_ATTRIBUTE


def import_dicom(folder: Path) -> tuple[Any, Any, Any]:
    """A folder's image, structure sets and doses.

    Returns the image's node and the last of each other kind.
    """
    found: dict[str, list[Path]] = {"CT": [], "MR": [], "RTSTRUCT": [], "RTDOSE": []}
    for header in headers_in(folder):
        found.get(str(header.get("Modality")), []).append(Path(header.filename))
    if not any(found.values()):
        raise InputError(
            f"{folder} holds no CT, MR, RTSTRUCT or RTDOSE; choose the folder of an unpacked export."
        )
    image, segmentation, dose, has_image = None, None, None, bool(found["CT"] or found["MR"])
    with node_batch(slicer.mrmlScene):
        for path in found["RTSTRUCT"]:
            own, segmentation = add_case(
                read_case(path, folder if has_image and not image else None), path.stem
            )
            image = image or own
        if has_image and not image:
            series, position = read_series(find_series(folder))
            image = add_case(Case([], series, patient_position=position, _source=series.source))[0]
        for path in found["RTDOSE"]:
            volume = read_dose(path)
            dose = _marked(add_volume(volume, path.stem), getattr(volume, "source", Source()))
            dose.SetAttribute("DicomRtImport.DoseVolume", "1")
    return image, segmentation, dose


def add_case(case: Case, name: str = "Contours") -> tuple[Any, Any]:
    """The image's node and the segmentation's, each None where the case has none."""
    image = case.image and _marked(add_volume(case.image, "Image"), case._source)
    if image:
        image.SetAttribute(POSITION_ATTRIBUTE, case.patient_position)
    if not case.structures:
        return image, None
    segmentation = _marked(_add_surfaces(case.structures, name), case._source)
    if image:
        segmentation.SetReferenceImageGeometryParameterFromVolumeNode(image)
    return image, segmentation


def add_volume(volume: Volume, name: str) -> Any:
    return slicer.util.addVolumeFromArray(
        np.ascontiguousarray(volume.values.T), ijk_to_ras(volume.grid), name
    )


def _marked(node: Any, source: Source) -> Any:
    node.SetAttribute(SOURCE_ATTRIBUTE, json.dumps(to_plain(source)))
    return node


def _add_surfaces(structures: Sequence[Structure], name: str) -> Any:
    """As surfaces, for Slicer would put labelmaps on one grid, too coarse or too large."""
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetAllSegmentsOpacity2DFill(0)
    node.GetDisplayNode().SetOpacity2DFill(0)
    node.SetSourceRepresentationToClosedSurface()
    for structure in structures:
        if not structure.is_empty:
            id_ = node.AddSegmentFromClosedSurfaceRepresentation(
                _surface(structure.mask), structure.name, structure.colour or (1, 0, 0)
            )
            node.GetDisplayNode().SetSegmentVisibility3D(id_, structure.volume_cc < 500)
    return node


def _surface(mask: Volume) -> Any:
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
