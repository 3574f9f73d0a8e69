"""The synthetic head as nodes, for Sample Data and the self-test."""

from pathlib import Path
from typing import Any

import slicer

from ..._anatomy.grid import Grid
from ..._io.case_files import read_case
from ..scene.geometry import ijk_to_ras
from ..scene.importing import add_segmentation, add_volume
from ..scene.node_batch import node_batch
from ..scene.waiting import aside
from .display import look_at, show_image

FOLDER = Path(__file__).parents[3] / "Resources" / "Sample"


def load_sample() -> tuple[Any, Any]:
    """The CT's node and the segmentation's. They know no file, so saving cannot overwrite the sample."""
    files = FOLDER / "synthetic-head.seg.nrrd", FOLDER / "synthetic-head.nrrd"
    case = aside("Reading the files", lambda: read_case(*files))
    assert case.image is not None
    with node_batch(slicer.mrmlScene) as batch:
        image = add_volume(case.image, "Synthetic head")
        segmentation = add_segmentation(case.structures, "Synthetic head contours")
        study = batch.study("Synthetic head", {})
        for node in (image, segmentation):
            batch.hierarchy.CreateItem(study, node)
    image.GetDisplayNode().SetWindowLevelMinMax(-150, 560)
    segmentation.GetDisplayNode().SetAllSegmentsOpacity2DFill(0)
    segmentation.GetDisplayNode().SetOpacity3D(0.5)
    _reach_all_of(segmentation, image, case.image.grid, case.structures[0].mask.grid)
    show_image(image)
    look_at(case.structure("Tumour").centre_mm, size_mm=130)
    return image, segmentation


def _reach_all_of(segmentation: Any, image: Any, whole: Grid, drawn: Grid) -> None:
    """The Segment Editor paints only on the reference geometry. The image's own would coarsen the cochlea."""
    segmentation.SetReferenceImageGeometryParameterFromVolumeNode(image)
    grid = Grid.covering(*whole.bounds_mm, drawn.spacing_mm.min(), through=drawn.origin_mm)
    geometry, converter = slicer.vtkOrientedImageData(), slicer.vtkSegmentationConverter
    geometry.SetDimensions(grid.shape)
    geometry.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(ijk_to_ras(grid)))
    segmentation.GetSegmentation().SetConversionParameter(
        converter.GetReferenceImageGeometryParameterName(), converter.SerializeImageGeometry(geometry)
    )
