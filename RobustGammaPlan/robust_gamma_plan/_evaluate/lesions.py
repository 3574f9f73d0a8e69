"""Each lesion's own figures, so that a small one cannot hide in a large one's coverage."""

from dataclasses import dataclass

import numpy as np

from .._anatomy.grid import Grid, Volume
from .._anatomy.structure import Structure
from .._arrays import Floats, Triple
from .._spec.goals import MAXIMUM, MINIMUM, Metric
from .._uncertainty.scenarios import Scenarios
from .dose_field import DoseField

SMALL_CC, NEAR_CC = 2, 0.035
MARGIN_SCENARIOS, MARGIN_POINTS, MARGIN_VOXELS = 1024, 3000, 60_000


@dataclass(frozen=True)
class LesionResult:
    """Figures that depend on dose beyond its grid are None."""

    lesion: str
    target: str
    prescription_gy: float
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


def needed_margin_mm(lesion: Structure, scenarios: Scenarios, coverage: float, confidence: float) -> float:
    """The least even margin that holds that share of the moved lesion in that share of the treatments."""
    low, high = lesion.bounds_mm
    reach_mm = scenarios.reach_mm(low, high) + 0.5
    if reach_mm.max() == 0.5:
        return 0.0
    spacing_mm = float(np.cbrt(np.prod(high - low + 2 * reach_mm) / MARGIN_VOXELS))
    grid = Grid.covering(low - reach_mm, high + reach_mm, spacing_mm)
    distances = lesion.distance_mm(grid.points_mm(), 2 * float(reach_mm.max())).astype(np.float32)
    sampler = DoseField([Volume(distances.reshape(grid.shape), grid)]).sampler
    outside: Floats = sampler(lesion.samples_mm(count=MARGIN_POINTS), scenarios)(slice(MARGIN_SCENARIOS))
    return max(float(np.quantile(np.quantile(outside, coverage, axis=1), confidence)), 0)
