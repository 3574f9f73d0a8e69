"""The synthetic head as nodes, for Sample Data and the self-test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import slicer
from vtkmodules.util.numpy_support import numpy_to_vtk

from .._anatomy.phantoms import demo_case
from .._anatomy.structure import Structure
from .geometry import ijk_to_ras
from .importing import add_volume
from .views import look_at


def load_sample() -> tuple[Any, Any]:
    """The CT's node and the segmentation's."""
    case = demo_case()
    assert case.image is not None
    image = add_volume(case.image, "Synthetic head")
    image.GetDisplayNode().AutoWindowLevelOff()
    image.GetDisplayNode().SetWindowLevelMinMax(-250, 1300)
    segmentation = add_segmentation(case.structures, "Synthetic head contours")
    segmentation.GetDisplayNode().SetAllSegmentsOpacity2DFill(0)
    slicer.util.setSliceViewerLayers(background=image)
    look_at(case.structure("Tumour").centre_mm, zoom=True)
    return image, segmentation


def add_segmentation(structures: Sequence[Structure], name: str) -> Any:
    """Each segment on the grid of its structure."""
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    node.CreateDefaultDisplayNodes()
    for structure in structures:
        labels, mask = slicer.vtkOrientedImageData(), structure.mask
        labels.SetDimensions(mask.grid.shape)
        labels.GetPointData().SetScalars(numpy_to_vtk(mask.values.T.ravel().astype(np.uint8), deep=True))
        labels.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(ijk_to_ras(mask.grid)))
        node.AddSegmentFromBinaryLabelmapRepresentation(labels, structure.name, structure.colour or (1, 0, 0))
    return node
