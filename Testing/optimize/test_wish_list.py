"""Goal functions, multipliers and ranks, each on a tiny matrix against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

from robust_gamma_plan._optimize.constraints import DoseConstraint
from robust_gamma_plan._optimize.goal_functions import Units, goal_function
from robust_gamma_plan._optimize.multiplier import GROWTH, Multiplier, Safeguards
from robust_gamma_plan._optimize.terms import Region
from robust_gamma_plan._optimize.wish_list import WishList
from support import goal_of

# Eight bell-shaped beams along a line. The organ A overlaps the target's left end, and B lies to its right.
PLACES = {"T": np.linspace(-3, 3, 13), "A": np.linspace(-6, -2.5, 8), "B": np.linspace(3.6, 7, 8)}
RATES = {name: np.exp(-((x[:, None] - np.linspace(-4.2, 4.2, 8)) ** 2) / 4) for name, x in PLACES.items()}
FREE = Safeguards(least_weight=0, least_shift=0, most_shift=np.inf, tolerance=0)
X = cp.Variable(8, nonneg=True)
SCALE = 10  # of the cost `|x|² / 20`, at about 10 Gy


def function_of(text):
    goal = goal_of(text)
    count = len(PLACES[goal.structure])
    region = Region(goal.structure, np.zeros((count, 3)), np.ones(count))
    return goal, goal_function(goal, region, Units(goal.as_dose_bound().bound, count, SCALE, margin=1e-4))


def doses(name, x):
    return (RATES[name] @ x)[None]


def solved(penalties, start, weight=0.05):
    """The least `weight · |x|²` plus the penalties, which are named by their structures."""

    def cost(x):
        value, gradient = weight * x @ x, 2 * weight * x
        for name, penalty in penalties:
            value += penalty.values(doses(name, x))[0]
            gradient = gradient + penalty.derivatives(doses(name, x)).gradient[0] @ RATES[name]
        return value, gradient

    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 5000}
    return minimize(cost, start, jac=True, method="L-BFGS-B", bounds=[(0, None)] * 8, options=options).x


def multiplier_of(term, rows):
    return float(np.abs(term.objective.derivatives(rows).gradient).sum())


def planned(*texts, rounds=25, weight=0.05):
    constraints = [DoseConstraint(*function_of(text), multiplier_of) for text in texts]
    wishes, x = WishList(constraints, SCALE), np.full(8, 3.0)
    for _ in range(rounds):
        x = solved([(one.goal.structure, one.term().objective) for one in wishes.constraints], x, weight)
        for one in constraints:
            one.observe(doses(one.goal.structure, x))
        wishes.record("search", constraints)
        wishes.update(constraints)
    return x, wishes, constraints


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)


def test_a_multiplier_goes_to_the_dual_of_its_constraint():
    row, multiplier = RATES["T"].mean(axis=0), Multiplier(0.0, 0.05)
    for _ in range(30):
        penalty = multiplier.weight / 2 * cp.square(cp.pos(10 - row @ X + multiplier.shift))
        least(cp.sum_squares(X) + penalty)
        violation = 10 - row @ X.value
        multiplier = multiplier.updated(violation, violation, FREE._replace(tolerance=1e-6))
    least(cp.sum_squares(X), constraint := row @ X >= 10)
    assert multiplier.value == pytest.approx(constraint.dual_value, rel=1e-4)


def test_the_weight_grows_only_if_the_violation_has_not_halved_and_no_multiplier_is_negative():
    multiplier = Multiplier(np.array([1.0, 0.5]), 10, violation=0.4)
    halved, slow = (multiplier.updated(np.array([g, -0.2]), g, FREE) for g in (0.15, 0.3))
    assert (halved.weight, slow.weight) == (10, 10 * GROWTH)
    assert halved.value == pytest.approx([2.5, 0]) and slow.value == pytest.approx([4, 0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [("B: Dmean <= 3 Gy", 4.5), ("B: Dmax <= 3 Gy", 8), ("B: Dmin >= 3 Gy", 1), ("B: D30% <= 3 Gy", 6)],
)
def test_a_goal_functions_value_is_its_metric(text, expected):
    assert function_of(text)[1].value(np.arange(1.0, 9)[None]) == pytest.approx(expected, abs=1e-3)


def test_mean_and_extreme_goals_reach_the_constrained_optimum_and_its_multipliers():
    x, wishes, constraints = planned("T: Dmin >= 10 Gy rank 2", "B: Dmean <= 2.4 Gy", "A: Dmax <= 10.6 Gy")
    bounds = [RATES["T"] @ X >= 10, RATES["B"].mean(axis=0) @ X <= 2.4, RATES["A"] @ X <= 10.6]
    assert x @ x / 20 == pytest.approx(least(cp.sum_squares(X) / 20, *bounds), rel=0.005)
    duals = [gy * np.sum(one.dual_value) for gy, one in zip((10, 2.4, 10.6), bounds, strict=True)]
    assert [wishes.multipliers[one] for one in constraints] == pytest.approx(duals, rel=0.1, abs=0.05)
    assert min(duals[:2]) > 0.5 and not any(map(wishes.yields, constraints))


def test_a_dose_volume_goal_lets_the_cheapest_points_go():
    x = planned("T: Dmin >= 10 Gy rank 2", "B: D30% <= 3.4 Gy")[0]
    costs = [
        least(cp.sum_squares(X) / 20, RATES["T"] @ X >= 10, np.delete(RATES["B"], [i, j], 0) @ X <= 3.4)
        for i in range(8)
        for j in range(i)
    ]
    assert np.sort(doses("B", x)[0])[-3] <= 3.403 and x @ x / 20 == pytest.approx(min(costs), rel=0.01)
    assert min(costs) > 1.01 * least(cp.sum_squares(X) / 20, RATES["T"] @ X >= 10)


@pytest.mark.parametrize("target_rank", [1, 3, 5])
def test_conflicting_goals_reach_the_lexicographic_optimum(target_rank):
    texts = [f"T: Dmin >= 10 Gy rank {target_rank}", "A: Dmean <= 2.6 Gy rank 2", "B: Dmean <= 1.7 Gy rank 4"]
    x, wishes, _ = planned(*texts, weight=1e-4)
    shortfalls = {
        "T": 1 - cp.min(RATES["T"] @ X) / 10,
        "A": RATES["A"].mean(axis=0) @ X / 2.6 - 1,
        "B": RATES["B"].mean(axis=0) @ X / 1.7 - 1,
    }
    X.value = x
    ours, held, best = {name: max(own.value, 0) for name, own in shortfalls.items()}, [], {}
    # Each is as good as it can be while those above it keep what they have.
    for one in wishes.constraints:
        name = one.goal.structure
        best[name] = least(cp.pos(shortfalls[name]), *held)
        held.append(shortfalls[name] <= ours[name] + 1e-6)
    assert ours == pytest.approx(best, abs=0.01)
    yielding = {one.goal.structure for one in wishes.constraints if wishes.yields(one)}
    assert yielding == {name for name in best if best[name] > 0.01} != set()


def test_the_order_of_the_goals_changes_nothing_and_the_trace_has_a_row_for_each_in_each_round():
    texts = ["T: Dmin >= 10 Gy rank 2", "A: Dmean <= 2 Gy", "B: Dmean <= 1 Gy"]
    (x, wishes, _), (again, _, _) = (planned(*own, rounds=4) for own in (texts, texts[::-1]))
    assert np.array_equal(x, again)
    assert [(row.round, row.goal) for row in wishes.trace] == [
        (n, text) for n in (1, 2, 3, 4) for text in texts
    ]
    assert wishes.trace[-1].value == pytest.approx(doses("B", x).mean()) and wishes.trace[-1].bound == 1
