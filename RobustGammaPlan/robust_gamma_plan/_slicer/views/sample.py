"""The synthetic head as nodes, for Sample Data and the self-test."""

from typing import Any

import slicer

from ..._anatomy.phantoms import demo_case
from ..scene.importing import add_segmentation, add_volume
from .display import look_at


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
