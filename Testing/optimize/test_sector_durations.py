"""A published sector-duration problem (Şeker, Cevik, Bodur, Lee and Ruschin), against HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from robust_gamma_plan._optimize.beam_on import BeamOnTime
from robust_gamma_plan._optimize.objectives import MaxDose, MinDose, Ramp
from robust_gamma_plan._optimize.problem import CloudTerm, Cost, Criterion, Problem
from robust_gamma_plan._optimize.risk import NO_RISK
from robust_gamma_plan._optimize.solver import solve
from robust_gamma_plan._uncertainty.sampling import Nominal

TIME_WEIGHT = 1.75
HINGES = [("tumor", MinDose, 12, 50), ("tumor", MaxDose, 24, 0.5)] + [
    (name, MaxDose, level, weight)
    for name, limit, weight in (("ring", 12, 0.4), ("OAR1", 15, 1 / 3), ("OAR2", 11.5, 1))
    for level in (0, limit)
]


def test_the_solver_reaches_the_linear_programs_optimum(data):
    def rates(name):
        published = np.loadtxt(data / f"sector-durations/doseRateMatrix_{name}.txt")
        return published.reshape(-1, 2, 3, 8).transpose(0, 1, 3, 2).reshape(-1, 48)

    matrices = [rates(name) for name, *_ in HINGES]
    dose, sizes = np.vstack(matrices), [len(matrix) for matrix in matrices]
    signs, levels, weights = np.repeat([(kind.sign, *rest) for _, kind, *rest in HINGES], sizes, axis=0).T
    lanes, stops, excess = (
        np.kron(np.eye(16), np.ones(3)),
        np.kron(np.eye(2), np.ones((8, 1))),
        np.eye(len(dose)),
    )
    exact = linprog(
        np.concatenate([np.zeros(48), [TIME_WEIGHT] * 2, weights]),
        np.block([[signs[:, None] * dose, 0 * excess[:, :2], -excess], [lanes, -stops, 0 * excess[:16]]]),
        np.concatenate([signs * levels, np.zeros(16)]),
    )

    beam_on, times = BeamOnTime((2, 8, 3), TIME_WEIGHT), np.ones(48)
    for bend in (1, 0.1, 0.01, 0.001):  # a ramp with an ever sharper bend is a hinge
        terms = [
            CloudTerm(
                kind(level, np.full(size, weight / (2 * bend)), Ramp(bend)), Nominal(np.zeros((size, 3)))
            )
            for (_, kind, level, weight), size in zip(HINGES, sizes, strict=True)
        ]
        problem = Problem(Cost([Criterion(terms, NO_RISK)]), dose.T.astype(np.float32), beam_on)
        times = solve(problem, times).times
    value = weights @ np.maximum(signs * (dose @ times - levels), 0) + TIME_WEIGHT * beam_on.minutes(times)
    assert value == pytest.approx(exact.fun, rel=2e-4)
    assert (rates("tumor") @ times > 11.99).all()
