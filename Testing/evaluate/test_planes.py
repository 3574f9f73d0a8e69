"""What the report's pictures read from a dose."""

import numpy as np
import pytest

from robust_gamma_plan import Grid, Volume
from robust_gamma_plan._report.planes import sharpest


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_point_reads_the_first_volume_that_holds_it(dtype):
    oblique = Grid((21, 21, 21), (100, -50, 30), [[0.48, -0.14, 0], [0.14, 0.48, 0], [0, 0, 0.6]])
    wide = Grid((11, 11, 11), (80, -70, 10), 5 * np.eye(3))
    slope = np.array([0.1, -0.2, 0.3])
    volumes = [
        Volume((grid.points_mm() @ slope + offset).astype(dtype).reshape(grid.shape), grid)
        for grid, offset in ((oblique, 0), (wide, 7))
    ]
    points = np.array([oblique.to_mm((3.3, 12.5, 7.8)), (83, -61, 14), (0, 0, 0)])
    known = points @ slope + (0, 7, np.nan)
    assert sharpest(volumes, points) == pytest.approx(known, abs=1e-4, nan_ok=True)
