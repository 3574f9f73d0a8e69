"""The synthetic head as nodes, for Sample Data and the self-test."""

from pathlib import Path
from typing import Any

from ..._io.case_files import read_case
from ..scene.importing import add_segmentation, add_volume
from .display import look_at, show_image

FOLDER = Path(__file__).parents[3] / "Resources" / "Sample"


def load_sample() -> tuple[Any, Any]:
    """The CT's node and the segmentation's. They know no file, so saving cannot overwrite the sample."""
    case = read_case(FOLDER / "synthetic-head.seg.nrrd", FOLDER / "synthetic-head.nrrd")
    assert case.image is not None
    image = add_volume(case.image, "Synthetic head")
    image.GetDisplayNode().AutoWindowLevelOff()
    image.GetDisplayNode().SetWindowLevelMinMax(-150, 560)
    segmentation = add_segmentation(case.structures, "Synthetic head contours")
    segmentation.GetDisplayNode().SetAllSegmentsOpacity2DFill(0)
    segmentation.GetDisplayNode().SetOpacity3D(0.5)
    show_image(image)
    look_at(case.structure("Tumour").centre_mm, size_mm=130)
    return image, segmentation
