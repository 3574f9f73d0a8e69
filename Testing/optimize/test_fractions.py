"""Fractionated, chance-constrained and voxel-wise problems, against closed forms and Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

from robust_gamma_plan import ErrorModel, Move
from robust_gamma_plan._optimize.beam_on import BeamOnTime
from robust_gamma_plan._optimize.objectives import MaxDose, MinDose, UniformDose
from robust_gamma_plan._optimize.problem import CloudTerm, Cost, Criterion, Problem
from robust_gamma_plan._optimize.risk import NO_RISK, Risk, TwoLevelRisk
from robust_gamma_plan._optimize.solver import solve
from robust_gamma_plan._uncertainty.drawing import draw_scenarios
from robust_gamma_plan._uncertainty.ensemble import fold_fractions
from robust_gamma_plan._uncertainty.envelope import ChancePooling, Envelope, WorstPooling

RNG = np.random.default_rng(0)
POINTS, SPOTS, WEIGHTS, N = RNG.uniform(-4, 4, (15, 3)), RNG.uniform(-5, 5, (10, 3)), np.full(15, 1 / 15), 5
TABLE = [Move(probability=3), Move(shift_mm=(1.5, 0, 0)), Move(shift_mm=(0, -1, 1), probability=2)]


def setting(count, is_linear=False, **errors):
    """The ensemble, its samplings, and a dense matrix for each single fraction: [scenario, point, time]."""
    model, rng = ErrorModel(**errors), np.random.default_rng(1)
    ensemble = fold_fractions(draw_scenarios(model, count, np.zeros(3), rng, N), model, N, rng, is_linear)
    courses = ensemble.courses("", POINTS, 1.0)
    rates = np.exp(-((courses.nodes_mm - SPOTS[:, None]) ** 2).sum(axis=2) / 30).astype(np.float32)
    every = np.arange(len(ensemble))
    return (
        ensemble,
        courses,
        rates,
        np.stack([courses.fractions.doses(row, every) for row in rates], -1, dtype=float),
    )


def ours(terms, risk, rates):
    return solve(
        Problem(Cost([Criterion(terms, risk)]), rates, BeamOnTime((10, 1, 1), 0.02)), np.ones(10), 5e-4
    )


def theirs(cost, times, constraints=()):
    return cp.Problem(cp.Minimize(cost + 0.02 * cp.sum(times)), list(constraints)).solve(solver=cp.CLARABEL)


def test_stand_in_courses_have_the_moments_of_simulated_ones():
    errors = {"setup_sd_mm": 0, "rotation_sd_deg": 0, "random_moves": TABLE}
    ensemble, courses, rates, dense = setting(2, **errors)
    doses = courses.doses(rates.sum(axis=0), np.arange(len(ensemble)))
    simulated = dense.sum(axis=2)[
        np.random.default_rng(2).choice(3, (100_000, N), p=[3 / 6, 1 / 6, 2 / 6])
    ].mean(axis=1)
    assert ensemble.probabilities @ doses == pytest.approx(simulated.mean(axis=0), rel=1e-3)
    assert ensemble.probabilities @ (doses - 3) ** 2 == pytest.approx(
        ((simulated - 3) ** 2).mean(axis=0), rel=0.01
    )


@pytest.mark.parametrize("is_linear", [False, True])
def test_the_two_level_problem_matches_clarabel(is_linear):
    ensemble, courses, rates, dense = setting(
        5, is_linear, setup_sd_mm=0.7, random_sd_mm=1, random_sd_factors=(0.3, 1, 1.6)
    )
    outer, inner, times, constraints = (
        Risk.cvar(5, 0.5),
        Risk.between(3, 0.2, 2),
        cp.Variable(10, nonneg=True),
        [],
    )

    def dual(risk, values):
        level, above, below = cp.Variable(), *(cp.Variable(len(risk), nonneg=True) for _ in range(2))
        constraints.append(level + above - below >= cp.hstack(values))
        return level + risk.highest @ above - risk.lowest @ below

    def eq4(matrices):
        mean = matrices.mean(axis=0)
        return (
            cp.sum_squares(mean @ times - 10)
            + cp.sum_squares((matrices - mean).reshape(-1, 10) @ times) / 4 / N
        ) / 15

    cost = dual(
        outer, [dual(inner, [eq4(size) for size in system]) for system in dense.reshape(5, 3, 4, 15, 10)]
    )
    found = ours(
        [CloudTerm(UniformDose(10, WEIGHTS), courses)], TwoLevelRisk(outer, inner, ensemble.weights), rates
    )
    assert found.gap <= 5e-4
    assert found.value == pytest.approx(theirs(cost, times, constraints), rel=1e-3)


def test_the_chance_constrained_problem_matches_clarabel():
    ensemble, courses, rates, dense = setting(2, setup_sd_mm=0, rotation_sd_deg=0, random_moves=TABLE)
    chances, times, z = ensemble.weights, cp.Variable(10, nonneg=True), 1.645
    mean = np.tensordot(chances, dense[:3], 1)
    sigma = cp.hstack(
        [cp.norm(np.sqrt(chances / N)[:, None] * (dense[:3, p] - mean[p]) @ times) for p in range(15)]
    )
    cost = WEIGHTS @ (cp.pos(10 - mean @ times + z * sigma) ** 2 + cp.pos(mean @ times + z * sigma - 11) ** 2)
    terms = [
        CloudTerm(bound, Envelope(courses, ChancePooling(ensemble.probabilities, bound.sign, z)))
        for bound in (MinDose(10, WEIGHTS), MaxDose(11, WEIGHTS))
    ]
    found = ours(terms, NO_RISK, rates)
    assert found.gap <= 5e-4
    assert found.value == pytest.approx(theirs(cost, times), rel=1e-3)


def test_the_lowest_dose_of_any_fraction_matches_clarabel():
    ensemble, courses, rates, dense = setting(3, setup_sd_mm=0.5, random_moves=TABLE)
    times = cp.Variable(10, nonneg=True)
    lowest = cp.min(cp.reshape(dense.reshape(-1, 10) @ times, (9, 15), order="C"), axis=0)
    envelope = Envelope(courses.fractions, WorstPooling(ensemble.probabilities, -1, 0.005))
    found = ours([CloudTerm(MinDose(10, WEIGHTS), envelope)], NO_RISK, rates)
    assert found.value == pytest.approx(theirs(WEIGHTS @ cp.pos(10 - lowest) ** 2, times), rel=2e-3)
