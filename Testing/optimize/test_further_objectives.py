import numpy as np
import pytest

from robust_gamma_plan import InputError, Objective
from robust_gamma_plan._spec.objective import Tissue, penalty

TISSUE = {"alpha": 0.22, "beta": 0.0272}
ASKED = [
    ("uniform", {"dose_gy": 10}),
    ("max-dvh", {"dose_gy": 8, "volume_percent": 30}),
    ("min-dvh", {"dose_gy": 12, "volume_percent": 80}),
    ("reference-dvh", {"curve": [(0, 12), (25, 9), (60, 5)]}),
    ("excess-dose", {"dose_gy": 8, "volume_percent": 10, "max_gy": 12}),
    ("max-eud", {"dose_gy": 5, "exponent": 40}),
    ("min-eud", {"dose_gy": 15, "exponent": -40}),
    ("tcp", {"probability": 0.99, "cells": 50, **TISSUE}),
    ("ntcp", {"probability": 0.01, "cells": 5, "seriality": 0.6, **TISSUE}),
]
SHARES = np.random.default_rng(0).dirichlet(np.ones(12))


def made(kind, shares=SHARES, fractions=1):
    return penalty(Objective(kind=kind, structure="A", **dict(ASKED)[kind]), Tissue(shares, 2, fractions))


@pytest.mark.parametrize("kind", dict(ASKED))
def test_gradients_match_finite_differences_and_nothing_overflows(kind):
    rng, objective = np.random.default_rng(1), made(kind)
    doses, way = rng.uniform(3, 16, (6, 12)), rng.normal(size=(6, 12))
    change = (objective.values(doses + 1e-6 * way) - objective.values(doses - 1e-6 * way)) / 2e-6
    assert np.count_nonzero(change) >= 5
    assert (objective.derivatives(doses).gradient * way).sum(axis=1) == pytest.approx(change, rel=1e-5)
    extreme = np.array([[0] * 12, [0] * 6 + [400] * 6, [400] * 12], np.float32)
    found = [
        objective.values(extreme),
        *(part for part in objective.derivatives(extreme) if part is not None),
    ]
    assert all(np.isfinite(part).all() for part in found)


def test_known_values():
    even, doses = np.full(4, 0.25), np.array([[4.0, 9, 11, 14]])
    assert made("max-dvh", even).values(doses) == pytest.approx([0.2 * 3**2 + 0.25 * 1**2])
    assert made("min-dvh", even).values(doses) == pytest.approx([0.05 * 8**2 + 0.25 * (3**2 + 1**2)])
    assert made("max-eud", even).measured(doses).value == pytest.approx(
        [np.mean(doses**40) ** (1 / 40)], rel=1e-4
    )
    survival = np.exp(-0.22 * doses - 0.0272 * doses**2 / 5)
    assert made("tcp", even, 5).probability(doses) == pytest.approx([np.exp(-25 * survival).prod()])
    ntcp = (1 - np.prod((1 - np.exp(-5 * survival) ** 0.6) ** 0.25)) ** (1 / 0.6)
    assert made("ntcp", even, 5).probability(doses) == pytest.approx([ntcp])


def test_an_objective_takes_exactly_its_own_keys():
    with pytest.raises(InputError, match="give just dose_gy, exponent"):
        Objective(kind="max-eud", structure="A", dose_gy=3)
