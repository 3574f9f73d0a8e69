import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from robust_gamma_plan._optimize.objectives import MaxDose, MaxMeanDose, MinDose, MinMeanDose, Ramp
from robust_gamma_plan._optimize.risk import Risk

VALUES = st.lists(st.floats(0, 100), min_size=2, max_size=12).map(np.array)


@pytest.mark.parametrize("ramp", [Ramp(), Ramp(0.7)])
@pytest.mark.parametrize("kind", [MaxDose, MinDose, MaxMeanDose, MinMeanDose])
def test_derivatives_match_finite_differences(kind, ramp):
    rng = np.random.default_rng(1)
    objective, doses, way = (
        kind(10, rng.random(9), ramp),
        rng.uniform(6, 14, (20, 9)),
        rng.normal(size=(20, 9)),
    )
    found, up, down = objective.derivatives(doses), doses + 1e-6 * way, doses - 1e-6 * way
    assert found.gradient.any()
    assert (found.gradient * way).sum(axis=1) == pytest.approx(
        (objective.values(up) - objective.values(down)) / 2e-6, abs=1e-6
    )
    bent = (
        found.diagonal * way
        if found.vector is None
        else found.vector * (found.vector * way).sum(axis=1, keepdims=True)
    )
    assert bent == pytest.approx(
        (objective.derivatives(up).gradient - objective.derivatives(down).gradient) / 2e-6, abs=1e-6
    )


@given(VALUES, st.floats(0, 1), st.floats(1, 20))
def test_a_risk_is_its_linear_program(values, low, high):
    risk = Risk.between(len(values), low, high)
    bounds = np.column_stack([risk.lowest, risk.highest])
    exact = linprog(-values, A_eq=np.ones((1, len(values))), b_eq=[1], bounds=bounds)
    assert risk.of(values) == pytest.approx(-exact.fun, abs=1e-4)
    nearest = risk.nearest(values / 50)
    assert nearest.sum() == pytest.approx(1)
    assert (nearest >= risk.lowest).all() and (nearest <= risk.highest).all()
    # A projection has nothing to gain in the direction of what was projected.
    assert risk.of(values / 50 - nearest) == pytest.approx((values / 50 - nearest) @ nearest, abs=1e-9)


@given(VALUES, st.floats(0.01, 1))
def test_cvar_lies_between_its_two_limits(values, share):
    count = len(values)
    assert values.mean() - 1e-9 <= Risk.cvar(count, share).of(values) <= values.max() + 1e-9
    assert Risk.cvar(count, 1).of(values) == pytest.approx(Risk.expected(count).of(values)) == values.mean()
    assert (
        Risk.cvar(count, 1 / count).of(values)
        == pytest.approx(Risk.worst_case(count).of(values))
        == values.max()
    )
