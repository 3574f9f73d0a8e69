import numpy as np
import pytest

from robust_gamma_plan._evaluate.metrics import measure
from robust_gamma_plan._spec.goals import Metric


@pytest.mark.parametrize("percent", [0.01, 2, 50, 98, 99.99])
def test_a_dose_to_a_volume_is_that_of_the_sorted_points(percent):
    doses = np.random.default_rng(0).random((3, 10_000)).round(3)
    doses[2, ::16] = 0  # a row whose every sixteenth point is no guide to the rest
    hottest_first = np.sort(doses, axis=1)[:, ::-1]
    found = measure(Metric("D", percent), doses, np.ones(10_000))
    assert found.tolist() == hottest_first[:, round(100 * percent) - 1].tolist()
