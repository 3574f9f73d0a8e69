"""The thesis-size worst-case problem: the one-cloud solver beside a dense matrix per scenario and SLSQP.

python Testing/benchmarks/thesis_solver.py
"""

import time

import numpy as np
from scipy.optimize import minimize

from robust_gamma_plan import ErrorModel, Grid, demo_case
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._compute import single_threaded_blas
from robust_gamma_plan._modalities.gamma_knife.dose import DoseEngine
from robust_gamma_plan._modalities.gamma_knife.machine import read_machine
from robust_gamma_plan._optimize.beam_on import BeamOnTime
from robust_gamma_plan._optimize.objectives import MaxDose, MinDose
from robust_gamma_plan._optimize.problem import CloudTerm, Cost, Criterion, Problem
from robust_gamma_plan._optimize.risk import Risk
from robust_gamma_plan._optimize.solver import solve
from robust_gamma_plan._uncertainty.drawing import draw_scenarios
from robust_gamma_plan._uncertainty.sampling import Moving
from support import water_of

SCENARIOS = 300


def thesis_problem():
    """Its first patient's sizes: a 2.1 cc target against 10 cc of brainstem on 2 × 2 × 1 mm voxels."""
    water, engine = water_of(demo_case()), DoseEngine(read_machine(), 3)
    points = Grid((40, 30, 70), (-20, -20, -60), np.diag([2, 2, 1])).points_mm()
    in_target = ellipsoid("Tumour", (19, 8, -25), (10, 7, 7.2)).contains(points)
    in_organ = ellipsoid("Brainstem", (0, 10, -25), (11, 11, 20)).contains(points) & ~in_target
    errors = ErrorModel(truncate_sd=8 / 3)
    moves = draw_scenarios(errors, SCENARIOS, water.outline.centre_mm, np.random.default_rng(0))
    terms = [
        CloudTerm(
            kind(level_gy, np.full(inside.sum(), weight / inside.sum())), Moving(points[inside], moves, 1.5)
        )
        for kind, level_gy, weight, inside in ((MinDose, 14, 1, in_target), (MaxDose, 10, 0.5, in_organ))
    ]
    cost = Cost([Criterion(terms, Risk.worst_case(SCENARIOS))])
    isocentres = [engine.aim(np.array([x, 8.0, -25]), water) for x in (15.5, 23)]
    return Problem(cost, engine.sector_rates(isocentres, cost.nodes_mm), BeamOnTime((48, 1, 1), 1e-3))


def dense_slsqp(problem, start):
    """Minimise t + price × time with t >= f_s for every s. Returns the times and the matrices' bytes."""
    terms, every = problem.cost.criteria[0].terms, np.arange(SCENARIOS)
    dense = [
        np.stack([problem.cost.doses(t, row, every) for row in problem.rates], -1, dtype=float) for t in terms
    ]

    def slack(x):
        return x[-1] - sum(t.objective.values(d @ x[:-1]) for t, d in zip(terms, dense, strict=True))

    def slack_jacobian(x):
        slopes = [
            t.objective.derivatives(d @ x[:-1]).gradient[:, None] @ d
            for t, d in zip(terms, dense, strict=True)
        ]
        return np.column_stack([-sum(slopes)[:, 0], np.ones(SCENARIOS)])

    prices = np.append(np.full(len(start), problem.beam_on.weight), 1)
    found = minimize(
        lambda x: (prices @ x, prices),
        np.append(start, problem.value(start)),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * len(prices),
        constraints={"type": "ineq", "fun": slack, "jac": slack_jacobian},
        options={"maxiter": 2000, "ftol": 1e-8},
    )
    return found.x[:-1].clip(0), sum(matrix.nbytes for matrix in dense)


def main():
    problem, start = thesis_problem(), np.ones(48)
    points = sum(len(term.objective.weights) for term in problem.cost.criteria[0].terms)
    print(f"{points} points, {len(start)} times, {SCENARIOS} scenarios")
    with single_threaded_blas():
        solve(problem, start, most_steps=1)  # compiles
    began = time.perf_counter()
    with single_threaded_blas():
        ours = solve(problem, start)
    our_s, began = time.perf_counter() - began, time.perf_counter()
    times, size = dense_slsqp(problem, start)
    their_s = time.perf_counter() - began
    print(f"one cloud      {our_s:6.2f} s  {problem.rates.nbytes / 1e6:4.0f} MB  value {ours.value:.6f}")
    print(f"dense + SLSQP  {their_s:6.2f} s  {size / 1e6:4.0f} MB  value {problem.value(times):.6f}")
    print(f"{their_s / our_s:.0f} times faster, in {ours.steps} steps, with a gap of {ours.gap:.1e}")


if __name__ == "__main__":
    main()
