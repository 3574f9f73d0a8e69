"""The best few angles, wedges and weights: Lim's mixed-integer program (4.26) and its three phases."""

import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats, Ints
from ..._errors import InputError
from ..._spec.beams import ConformalSettings
from ..._spec.plan_spec import Priorities

GAP = 0.01
KEPT_SHARE = 0.95  # an organ's voxel this near its level joins the second phase
FIRST_VOXELS, ADDED_VOXELS = 40, 25


@dataclass(frozen=True, eq=False)
class Choice:
    weights: Floats  # [angle, wedge]
    bound: float  # no choice does better on the voxels that were used

    @property
    def angles(self) -> Ints:
        return np.flatnonzero(self.weights.sum(axis=1) > 1e-6)


@dataclass(frozen=True, eq=False)
class Part:
    """Voxels' doses for a unit weight, [voxel, angle, wedge], and their shares.

    Doses are in prescriptions.
    """

    doses: Floats
    shares: Floats
    levels: Floats

    def __getitem__(self, which: Ints | Bools) -> "Part":
        return Part(self.doses[which], self.shares[which], self.levels[which])

    def under(self, weights: Floats) -> Floats:
        return np.tensordot(self.doses, weights, 2)


class Excess(NamedTuple):
    part: Part
    sign: int
    levels: Floats
    is_worst: bool  # only the worst voxel counts
    weight: float


@dataclass(frozen=True, eq=False)
class AngleProgram:
    target: Part
    organs: Part
    normal: Part
    hot_tissue: Part  # the normal tissue again, at the prescription, so that few beams make no hot spot there
    settings: ConformalSettings
    priorities: Priorities = field(default_factory=Priorities)  # Lim's weights, over that of the target

    def _excesses(self) -> list[Excess]:
        settings, target, is_max = self.settings, self.target, self.settings.norm == "max"
        # The worst normal voxel costs as much as the target's whole dose, so the target has to count more.
        weight, is_worst = 3 if is_max else 1, is_max or settings.norm == "mixed"
        return [
            Excess(target, 1, settings.hot * target.levels, is_worst, weight),
            Excess(target, -1, settings.cold * target.levels, is_worst, weight),
            Excess(self.organs, 1, self.organs.levels, is_max, self.priorities.goals),
            Excess(self.normal, 1, self.normal.levels, is_max, self.priorities.fall_off),
            Excess(
                self.hot_tissue,
                1,
                settings.hot * self.hot_tissue.levels,
                settings.norm != "l2",
                self.priorities.selectivity,
            ),
        ]

    def value(self, weights: Floats) -> float:
        total, power = 0.0, 2 if self.settings.norm == "l2" else 1
        for part, sign, levels, is_worst, weight in self._excesses():
            excess = np.maximum(sign * (part.under(weights) - levels), 0)
            total += weight * (excess.max(initial=0) if is_worst else part.shares @ excess**power)
        return float(total)

    def solve(self, most: int, candidates: Ints, seconds: float) -> Choice | None:
        """None if the time runs out with no plan.

        Squares, which HiGHS cannot mix with integers, count as L1.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

        count, wedges = len(candidates), self.target.doses.shape[2]

        def columns(part: Part) -> Floats:
            return part.doses[:, candidates].reshape(len(part.doses), count * wedges)

        # The variables are the weights, then each term's excesses, then a switch for each angle.
        prices, blocks, slacks, limits = [np.zeros(count * wedges)], [], [], []
        for part, sign, levels, is_worst, weight in self._excesses():
            if not is_worst and not levels.any():  # a plain sum of doses needs no rows
                prices[0] += weight * part.shares @ columns(part)
            else:
                blocks.append(sign * columns(part))
                slacks.append(-np.ones((len(levels), 1)) if is_worst else -sparse.eye_array(len(levels)))
                prices.append(np.full(1, weight) if is_worst else weight * part.shares)
                limits.append(sign * levels)
        # The ceiling bounds the hot excesses. At a beam's hottest voxel it bounds that beam: Lim's (4.24).
        ceiling = self.settings.ceiling * self.target.levels.max()
        highest = [np.full(len(own), np.inf) for own in prices]
        highest[1][:] = (self.settings.ceiling - self.settings.hot) * self.target.levels.max()
        peaks = self.target.doses[self.target.doses[:, candidates, 0].argmax(axis=0), candidates]
        rows = [
            [np.vstack(blocks), sparse.block_diag(slacks), None],
            [sparse.block_diag(list(peaks[:, None])), None, -ceiling * sparse.eye_array(count)],
            [None, None, np.ones((1, count))],
        ]
        cost = np.concatenate([*prices, np.zeros(count)])
        found = milp(
            cost,
            constraints=LinearConstraint(
                sparse.block_array(rows), ub=np.concatenate([*limits, np.zeros(count), [most]])
            ),
            integrality=(np.arange(len(cost)) >= len(cost) - count) & (most < count),
            bounds=Bounds(0, np.concatenate([*highest, np.ones(count)])),
            options={"time_limit": max(seconds, 0.05), "mip_rel_gap": GAP} if most < count else {},
        )
        if found.x is None:
            return None
        weights = np.zeros(self.target.doses.shape[1:])
        weights[candidates] = found.x[: count * wedges].reshape(count, wedges).clip(0) * (
            found.x[-count:, None] > 1e-5
        )
        return Choice(
            weights, found.fun if found.mip_dual_bound is None or most >= count else found.mip_dual_bound
        )

    def weigh(self, angles: Ints) -> Choice:
        """The best weights of these angles, on all voxels."""
        choice = self.solve(len(angles), angles, np.inf)
        assert choice is not None, "weights of zero are always allowed"
        return self._least_squares(choice, angles) if self.settings.norm == "l2" else choice

    def _least_squares(self, start: Choice, angles: Ints) -> Choice:
        from scipy.optimize import Bounds, minimize

        def spread(x: Floats) -> Floats:
            weights = np.zeros(start.weights.shape)
            weights[angles] = x.reshape(len(angles), -1)
            return weights

        def cost(x: Floats) -> tuple[float, Floats]:
            gradient = np.zeros(start.weights.shape)
            for part, sign, levels, _, weight in self._excesses():
                excess = np.maximum(sign * (part.under(spread(x)) - levels), 0)
                gradient += 2 * sign * weight * np.tensordot(part.shares * excess, part.doses, 1)
            return self.value(spread(x)), gradient[angles].ravel()

        found = minimize(cost, start.weights[angles].ravel(), jac=True, bounds=Bounds(0), tol=1e-12)
        return Choice(spread(found.x), 0)


def choose_angles(program: AngleProgram, most: int) -> tuple[Choice, bool]:
    """The choice, and whether the time limit cut the search short."""
    deadline, every = (
        time.monotonic() + program.settings.time_limit_s,
        np.arange(program.target.doses.shape[1]),
    )
    if most >= len(every):
        return program.weigh(every), False
    relaxed = _reduced(program, []).weigh(every)
    if not len(relaxed.angles):
        raise InputError("Under these goals Lim's program would rather give no dose; relax them.")
    found, bound = [relaxed], 0.0
    phases = (
        [(2 * most, 0.2), (most + most // 2, 0.5), (most, 1)]
        if program.settings.scheme == "three-phase"
        else [(most, 1)]
    )
    for phase, (allowed, time_share) in enumerate(phases):
        candidates = (
            np.unique(np.concatenate([one.angles for one in found[1:]]))
            if phase == 2 and found[1:]
            else every
        )
        own = _reduced(program, found) if len(phases) > 1 else program
        choice = own.solve(allowed, candidates, time_share * (deadline - time.monotonic()))
        if choice and len(choice.angles):  # short of time, the best so far may be to give no dose
            found.append(choice)
            bound = max(bound, choice.bound * (len(candidates) == len(every)))
    # A search that was cut short may have done worse than the heaviest angles of the one before it.
    finalists = found if time.monotonic() >= deadline else found[-1:]
    best = min(
        (program.weigh(np.argsort(-one.weights.sum(axis=1))[:most]) for one in finalists),
        key=lambda one: program.value(one.weights),
    )
    # The last phase again, with the neighbours of its angles, while that gains anything.
    while len(phases) > 1 and (seconds := deadline - time.monotonic()) > 0:
        found.append(best)
        nearby = np.unique((best.angles[:, None] + np.arange(-2, 3)) % len(every))
        choice = _reduced(program, found).solve(most, nearby, seconds)
        better = program.weigh(choice.angles) if choice and len(choice.angles) else best
        if program.value(better.weights) >= program.value(best.weights) * (1 - 1e-4):
            break
        best = better
    return Choice(best.weights, bound), time.monotonic() >= deadline


def _reduced(program: AngleProgram, earlier: list[Choice]) -> AngleProgram:
    """A few voxels of each part, and those that the earlier plans strain.

    Leaving rows out only lowers the cost.
    """

    def few(part: Part, is_worst: bool, signs: tuple[int, ...]) -> Part:
        count = len(part.shares)
        if not count or not (is_worst or part.levels.any()):
            return part
        if is_worst:
            extremes = [(sign * part.doses[:, :, 0]).argmax(axis=0) for sign in signs]
            strained = [
                np.argsort(-sign * (part.under(one.weights) - part.levels))[:ADDED_VOXELS]
                for one in earlier
                for sign in signs
            ]
            return part[
                np.unique(
                    np.concatenate([np.arange(0, count, count // FIRST_VOXELS + 1), *extremes, *strained])
                )
            ]
        # Like voxels merge into their mean, whose excess is never more than the mean of theirs.
        keys = [part.levels, *(part.under(one.weights) > KEPT_SHARE * part.levels for one in earlier)]
        group = np.unique(
            np.array([*keys, np.arange(count) * FIRST_VOXELS // count]), axis=1, return_inverse=True
        )[1].ravel()
        shares = np.bincount(group, part.shares).astype(float)
        means = sparse.csr_array((part.shares / shares[group], (group, np.arange(count))))
        return Part(
            (means @ part.doses.reshape(count, -1)).reshape(-1, *part.doses.shape[1:]),
            shares,
            means @ part.levels,
        )

    norm = program.settings.norm
    return replace(
        program,
        target=few(program.target, norm in ("max", "mixed"), (1, -1)),
        organs=few(program.organs, norm == "max", (1,)),
        hot_tissue=few(program.hot_tissue, True, (1,)),
        normal=few(program.normal, norm == "max", (1,)),
    )
