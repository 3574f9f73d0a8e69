"""Fewer columns with the same sum, where the answer is plain."""

import numpy as np
import pytest

from robust_gamma_plan._optimize.pruning import pruned


def test_like_columns_become_one_and_unlike_ones_stay():
    shapes = np.random.default_rng(0).random((50, 6))
    columns = np.column_stack([0.3 * shapes, 0.7 * shapes])
    factors = pruned(columns, np.zeros(12), most=12)
    assert np.count_nonzero(factors) == 6 and columns @ factors == pytest.approx(shapes.sum(axis=1), rel=1e-3)


def test_a_column_that_is_too_small_goes_to_its_neighbour():
    columns = np.array([[10, 0.1, 0], [10, 0.1, 0], [0, 0.01, 5.0]])
    assert pruned(columns, np.array([0.1, 5, 0.1]), most=3) == pytest.approx([1.01, 0, 1.002], abs=1e-3)


def test_of_columns_that_share_nothing_the_largest_stay():
    assert pruned(np.diag([3.0, 1, 4, 2]), np.zeros(4), most=2) == pytest.approx([1, 0, 1, 0], abs=1e-3)
