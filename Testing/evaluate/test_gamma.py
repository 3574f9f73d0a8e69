import numpy as np
import pymedphys
import pytest

from robust_gamma_plan import Grid, Volume, gamma_index

GRID = Grid.covering(np.full(3, -8), np.full(3, 8), 1)


def blob(centre, height):
    return Volume(
        height * np.exp(-((GRID.points_mm() - centre) ** 2).sum(axis=1) / 14).reshape(GRID.shape), GRID
    )


def test_gamma_matches_pymedphys():
    reference, evaluated, axes = blob(0, 20), blob((0.9, -0.5, 0.3), 20.4), (np.arange(-8.0, 9),) * 3
    theirs = pymedphys.gamma(
        axes,
        reference.values,
        axes,
        evaluated.values,
        3,
        1,
        10,
        interp_fraction=10,
        max_gamma=2,
        interp_algo="scipy",
    )
    found = gamma_index(reference, evaluated, percent=3).values
    assert np.array_equal(np.isnan(found), np.isnan(theirs))
    assert np.nanmean(np.abs(found - theirs)) < 0.03 and np.nanmax(np.abs(found - theirs)) < 0.12
    assert 0.5 < np.mean(found[found >= 0] <= 1) < 0.99
    assert np.nanmax(gamma_index(reference, reference).values) == pytest.approx(0, abs=1e-3)
