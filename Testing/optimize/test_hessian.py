"""The Hessian in the times against the dense product that it stands for."""

import numpy as np
import pytest
from scipy import sparse

from robust_gamma_plan._optimize.hessian import CloudDerivatives


def test_the_hessian_sums_diagonals_couplings_and_vectors_on_their_spans():
    rng, first, second = np.random.default_rng(0), slice(5, 25), slice(20, 50)
    diagonal = rng.random(20) * (rng.random(20) < 0.5)
    root = rng.random((8, 30)) * (rng.random((8, 30)) < 0.1)
    vectors = (rng.normal(size=(3, 20)) * (rng.random(20) < 0.5)).astype(np.float32)
    curvatures = [(first, diagonal), (second, sparse.csr_array(root.T @ root))]
    derivatives = CloudDerivatives(np.zeros(60), curvatures, [(first, vectors)])
    dense = np.zeros((60, 60))
    dense[first, first] += np.diag(diagonal) + vectors.T @ vectors
    dense[second, second] += root.T @ root
    rates, which = rng.random((7, 60), np.float32), np.array([1, 2, 6])
    assert derivatives.hessian(rates, which) == pytest.approx(rates[which] @ dense @ rates[which].T, rel=1e-4)


def test_a_cost_without_curvature_has_a_hessian_of_zeros():
    derivatives = CloudDerivatives(np.ones(4), [(slice(0, 4), np.zeros(4))], [])
    assert np.array_equal(derivatives.hessian(np.ones((2, 4), np.float32)), np.zeros((2, 2)))
