"""Newton's method on the times, with a proximal step on the scenario probabilities and a dual bound."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .hessian import CloudDerivatives
from .problem import Problem
from .risk import ProximalRisks

FIRST_DAMPING = 1e-3


@dataclass(frozen=True, eq=False)
class Solution:
    times: Floats
    value: float
    lower_bound: float  # no times can do better
    steps: int
    derivatives: CloudDerivatives
    risks: ProximalRisks

    @property
    def gap(self) -> float:
        """The most that the value can be above the optimum, as a share of the value."""
        return max(1 - self.lower_bound / self.value, 0) if self.value > 0 else 0.0


def solve(
    problem: Problem,
    start: Floats,
    tolerance: float = 1e-3,
    most_steps: int = 200,
    earlier: ProximalRisks | None = None,
    least_gain: float = 0,
) -> Solution:
    """Minimise until the gap is under `tolerance`. The gap is true even if it stops sooner.

    If the cost is not convex, a small gap only says that no nearby times are better.
    `earlier` has the scenarios' probabilities from a like problem, which take many steps to find anew.
    It also stops once a step promises less than `least_gain` of the value, which comes long before the proof.
    """
    cost, beam_on = problem.cost, problem.beam_on
    times, cloud = start, problem.cloud(start)
    values = cost.values(cloud)
    scale = cost.total(values) + beam_on.weight * max(beam_on.minutes(times), 1)
    risks = ProximalRisks([criterion.risk for criterion in cost.criteria], scale)
    if earlier:
        risks.resume(earlier)
    best_times, best_value, bound, damping = times, np.inf, 0.0, FIRST_DAMPING
    for step in range(most_steps + 1):
        time_cost = beam_on.weight * beam_on.minutes(times)
        smoothed = risks.at(values)
        smooth, derivatives = sum(risk.value for risk in smoothed), cost.derivatives(cloud, smoothed)
        gradient = (problem.rates @ derivatives.gradient.astype(np.float32)).astype(float)
        expectation = sum(float(r.probabilities @ value) for r, value in zip(smoothed, values, strict=True))
        risk = cost.total(values)
        if risk + time_cost < best_value:
            best_times, best_value = times, risk + time_cost
        bound = max(bound * cost.is_convex, _lower_bound(problem, expectation, gradient, times))
        which = beam_on.worth_trying(times, gradient)
        if best_value - bound <= tolerance * best_value or step == most_steps or not len(which):
            break

        hessian = derivatives.hessian(problem.rates, which)
        # Sector columns are nearly collinear, and a straight ramp has no curvature at all.
        unit = float(times[times > 0].mean()) if times.any() else 1.0
        hessian.flat[:: len(which) + 1] += damping * beam_on.weight / unit
        aim = np.zeros_like(times)
        aim[which] = beam_on.minimise_quadratic(
            hessian, gradient[which] - hessian @ times[which], which, unit
        )
        promise = time_cost - beam_on.weight * beam_on.minutes(aim) - gradient @ (aim - times)
        if damping <= FIRST_DAMPING and 0 <= promise + risk - expectation < least_gain * best_value:
            break

        length, cloud_step = 1.0, problem.cloud(aim) - cloud
        while True:
            trial = times + length * (aim - times)
            trial_values = cost.values(cloud + length * cloud_step)
            gain = smooth + time_cost - risks.value(trial_values) - beam_on.weight * beam_on.minutes(trial)
            # The allowance is float32's noise, below which the model is the better guide.
            if gain >= 0.1 * length * promise - 2e-7 * best_value or length < 1e-6:
                break
            length *= float(np.clip(length * promise / (2 * (length * promise - gain) + 1e-300), 0.1, 0.6))
        times, cloud, values = trial, cloud + length * cloud_step, trial_values
        damping = (
            max(damping / 5, 1e-6) if length == 1 else min(max(damping, FIRST_DAMPING) * 2 / length, 1e3)
        )
        if promise < 0.5 * (risk - expectation):
            risks.tighten(values, best_value)
    return Solution(best_times, best_value, bound, step, derivatives, risks)


def _lower_bound(problem: Problem, expectation: float, gradient: Floats, times: Floats) -> float:
    """A value that no times can beat, from weak duality.

    The cost is at least this expectation, which is convex and so at least its tangent plane; being
    non-negative it is also at least any share of that plane. Take the largest share at which no isocentre
    gains more than its time costs: the sum with the time's cost is then least at zero times.
    """
    gain = problem.beam_on.gains(gradient).max()
    share = problem.beam_on.weight / max(gain, problem.beam_on.weight)
    return float(share * (expectation - gradient @ times))
