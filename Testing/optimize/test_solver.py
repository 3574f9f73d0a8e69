"""The solver against CVXPY and Clarabel, which get a dense matrix for every scenario."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest

from robust_gamma_plan import ErrorModel
from robust_gamma_plan._modalities.gamma_knife.dose import DoseEngine, Isocentre
from robust_gamma_plan._modalities.gamma_knife.machine import read_machine
from robust_gamma_plan._optimize.beam_on import BeamOnTime
from robust_gamma_plan._optimize.objectives import MaxDose, MaxMeanDose, MinDose, Ramp
from robust_gamma_plan._optimize.problem import CloudTerm, Cost, Criterion, Problem
from robust_gamma_plan._optimize.risk import NO_RISK, Risk
from robust_gamma_plan._optimize.solver import solve
from robust_gamma_plan._uncertainty.drawing import draw_scenarios
from robust_gamma_plan._uncertainty.sampling import Moving, Nominal

COUNT = 12
RISKS = {
    "expected": Risk.expected(COUNT),
    "cvar": Risk.cvar(COUNT, 0.3),
    "worst-case": Risk.worst_case(COUNT),
    "between": Risk.between(COUNT, 0.4, 2.5),
    "nominal": NO_RISK,
}
START = np.full(48, 0.5)


@cache
def problem(risk):
    rng = np.random.default_rng(3)
    moves = draw_scenarios(ErrorModel(setup_sd_mm=0.8, rotation_sd_deg=1), COUNT, np.array([30, 0, 0]), rng)
    target, organ = (
        rng.uniform(-1, 1, (25, 3)) * (5, 3, 3),
        rng.uniform(-2, 2, (12, 3)) + np.array([1, 6.5, 0]),
    )
    target, organ = (Nominal(p) if risk == "nominal" else Moving(p, moves, 1.0) for p in (target, organ))
    shell = rng.normal(size=(20, 3))
    robust = [
        CloudTerm(MinDose(14, np.full(25, 1 / 25), Ramp(1.5)), target),
        CloudTerm(MaxDose(7, np.full(12, 0.5 / 12)), organ),
        CloudTerm(MaxMeanDose(4, np.full(12, 0.1 / 12)), organ),
    ]
    still = CloudTerm(
        MaxDose(5, np.full(20, 0.01)), Nominal(9 * shell / np.linalg.norm(shell, axis=1)[:, None])
    )
    cost = Cost([Criterion(robust, RISKS[risk]), Criterion([still], NO_RISK)])
    isocentres = [Isocentre(np.array([x, 0.0, 0]), np.full((8, 3, 24), 70.0)) for x in (-3, 3)]
    rates = DoseEngine(read_machine(), 3).sector_rates(isocentres, cost.nodes_mm)
    return Problem(cost, rates, BeamOnTime((2, 8, 3), 0.03))


@cache
def optimum(risk):
    ours, times = problem(risk), cp.Variable(48, nonneg=True)
    total = sum(cp.max(cp.sum(cp.reshape(times[i : i + 24], (8, 3), order="C"), axis=1)) for i in (0, 24))
    total, constraints = ours.beam_on.weight * total, []
    for criterion in ours.cost.criteria:
        count, values = len(criterion.risk), 0
        for term in criterion.terms:
            goal = term.objective
            dense = np.stack([ours.cost.doses(term, row, np.arange(count)) for row in ours.rates], -1)
            weights = goal.weights
            if isinstance(goal, MaxMeanDose):
                dense, weights = (weights @ dense / weights.sum())[:, None], weights.sum(keepdims=True)
            excess = cp.pos(goal.sign * (dense.reshape(-1, 48).astype(float) @ times - goal.level_gy))
            price = cp.square(excess) if np.isinf(goal.ramp.bend_gy) else cp.huber(excess, goal.ramp.bend_gy)
            values += cp.reshape(price, (count, -1), order="C") @ weights
        level, above, below = cp.Variable(), cp.Variable(count, nonneg=True), cp.Variable(count, nonneg=True)
        constraints.append(level + above - below >= values)
        total += level + criterion.risk.highest @ above - criterion.risk.lowest @ below
    return cp.Problem(cp.Minimize(total), constraints).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("risk", RISKS)
def test_each_risk_measure_matches_clarabel(risk, either_kernel):
    solution = solve(problem(risk), START, tolerance=5e-4)
    assert solution.gap <= 5e-4
    assert solution.value == pytest.approx(optimum(risk), rel=1e-3)
    assert problem(risk).value(solution.times) == pytest.approx(solution.value)


@pytest.mark.parametrize("steps", [0, 2, 5, 8, 12, 40])
@pytest.mark.parametrize("risk", RISKS)
def test_the_gap_bounds_the_error_wherever_the_solver_stops(risk, steps):
    solution = solve(problem(risk), START, tolerance=0, most_steps=steps)
    assert solution.lower_bound <= optimum(risk) * (1 + 1e-5)
    assert solution.value >= optimum(risk) * (1 - 1e-5)


def test_each_plan_wins_on_its_own_measure():
    plans = {risk: solve(problem(risk), START, tolerance=1e-4).times for risk in RISKS}
    for measure in RISKS:
        assert min(plans, key=lambda risk: problem(measure).value(plans[risk])) == measure


def test_it_starts_from_nothing():
    assert solve(problem("cvar"), np.zeros(48)).value == pytest.approx(optimum("cvar"), rel=1e-3)


def test_sectors_run_together():
    times = np.zeros((2, 8, 3))
    times[0, :, 0], times[0, 3, 2], times[1, 5, 1] = 2, 1, 4
    assert BeamOnTime((2, 8, 3), 1).minutes(times.ravel()) == 7
