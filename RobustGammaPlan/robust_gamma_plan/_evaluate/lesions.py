"""Each lesion's own figures, so that a small one cannot hide in a large one's coverage."""

from dataclasses import dataclass

from .._arrays import Triple
from .._spec.goals import MAXIMUM, MINIMUM, Metric

SMALL_CC, NEAR_CC = 2, 0.035


@dataclass(frozen=True)
class LesionResult:
    """Figures that depend on dose beyond its grid are None."""

    lesion: str
    target: str
    prescription_gy: float
    covered_gy: float
    volume_cc: float
    centre_mm: Triple
    distance_mm: float  # from the centre of rotation
    met: bool
    coverage: float | None
    coverage_probability: float | None
    coverage_probability_interval: tuple[float, float]
    paddick: float | None
    gradient_index: float | None
    normal_v12gy_cc: float | None  # of the brain around it, less the targets
    near_minimum_gy: float | None
    median_gy: float | None
    near_maximum_gy: float | None
    margin_mm: float | None = None  # in an audit: what the confidence would need


def icru_91_metrics(volume_cc: float) -> tuple[Metric, Metric, Metric]:
    """Near-minimum, median and near-maximum.

    In under twice 35 mm³ they would cross, so the extremes serve.
    """
    if volume_cc <= 2 * NEAR_CC:
        return MINIMUM, Metric("D", 50), MAXIMUM
    percent = 2 if volume_cc >= SMALL_CC else 100 * NEAR_CC / volume_cc
    return Metric("D", 100 - percent), Metric("D", 50), Metric("D", percent)
