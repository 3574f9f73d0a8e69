"""Lim's programs. Doses are shares of the highest allowed, and the isodose that should cover is Θ."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its slow optimize module on first use
from scipy import sparse

from ..._arrays import Floats
from .shot_model import ShotModel

BEND = 0.01  # over which the underdose is rounded, for SLSQP's sake
CEILING_WEIGHT = 30
MOVE_UNIT_MM = 15.0  # changes the dose about as much as a unit of exposure does


@dataclass(frozen=True, eq=False)
class Layout:
    centres_mm: Floats
    exposures: Floats  # [location, helmet], as the dose at the shot's own centre


@dataclass(frozen=True, eq=False)
class Programs:
    """The nonlinear programs on some points of a target, each with the share of the volume it stands for."""

    model: ShotModel
    points_mm: Floats
    shares: Floats
    isodose: float
    volume_mm3: float

    def measures(self, x: Floats) -> tuple[Floats, Floats]:
        """Underdose, overdose penalty, dose inside and total dose, per target volume; and gradients."""
        layout = self._layout(x)
        doses, by_centre = self.model.at(layout.centres_mm, self.points_mm)
        dose = np.tensordot(layout.exposures, doses, 2)
        shortfall, excess = self.isodose - dose, np.maximum(dose - 1, 0)
        rounded = shortfall.clip(0, BEND)
        by_point = np.array([rounded * (shortfall - rounded / 2) / BEND, CEILING_WEIGHT * excess**2, dose])
        by_dose = (
            np.column_stack([-rounded / BEND, 2 * CEILING_WEIGHT * excess, np.ones(len(dose))])
            * self.shares[:, None]
        )
        by_move = MOVE_UNIT_MM * np.einsum("sh,shak->sak", layout.exposures, by_centre @ by_dose)
        totals = np.tile(self.model.integrals_mm3, len(doses)) / self.volume_mm3
        gradients = np.concatenate([by_move.reshape(-1, 3), (doses @ by_dose).reshape(-1, 3)]).T
        values = np.append(by_point @ self.shares, totals @ layout.exposures.ravel())
        return values, np.vstack([gradients, np.append(np.zeros(3 * len(doses)), totals)])

    def conformity(self, layout: Layout) -> float:
        """Lim's P, (2.11): the share of all dose that lands in the target."""
        _, _, inside, total = self.measures(self._packed(layout))[0]
        return float(inside / total)

    def cost(self, layout: Layout) -> float:
        return float(self.measures(self._packed(layout))[0] @ (200, 200, 0, 1))

    def least_dose(self, start: Layout, shots: int, underdose: float, sharpness: float) -> Layout:
        """The conformity estimate (2.13): the least total dose at a given mean underdose."""
        return self._solve(
            start, shots, sharpness, np.array([0, 200, 0, 1]), np.array([-200, 0, 0, 0]), 200 * underdose
        )

    def least_underdose(self, start: Layout, shots: int, conformity: float, sharpness: float) -> Layout:
        """The underdose program (2.14), at a given conformity."""
        return self._solve(
            start, shots, sharpness, np.array([200, 200, 0, 0]), np.array([0, 0, 1 / conformity, -1]), 0
        )

    def _solve(
        self, start: Layout, shots: int, sharpness: float, cost: Floats, row: Floats, slack: float
    ) -> Layout:
        """Minimise `cost @ measures` with `row @ measures + slack >= 0` and the smoothed shot count (2.6)."""
        moves, known = 3 * len(start.centres_mm), dict[bytes, tuple[Floats, Floats]]()

        def measured(x: Floats) -> tuple[Floats, Floats]:
            if x.tobytes() not in known:
                known[x.tobytes()] = self.measures(x)
            return known[x.tobytes()]

        def room(x: Floats) -> list[float | Floats]:
            return [row @ measured(x)[0] + slack, shots - 2 / np.pi * np.arctan(sharpness * x[moves:]).sum()]

        def room_jacobian(x: Floats) -> list[Floats]:
            counts = -2 / np.pi * sharpness / (1 + (sharpness * x[moves:]) ** 2)
            return [row @ measured(x)[1], np.append(np.zeros(moves), counts)]

        low, high = (
            np.tile(end(self.points_mm, axis=0), moves // 3) / MOVE_UNIT_MM for end in (np.min, np.max)
        )
        found = scipy.optimize.minimize(
            lambda x: tuple(cost @ part for part in measured(x)),
            self._packed(start),
            jac=True,
            method="SLSQP",
            bounds=scipy.optimize.Bounds(
                np.append(low, 0 * start.exposures), np.append(high, 1 + 0 * start.exposures)
            ),
            constraints={"type": "ineq", "fun": room, "jac": room_jacobian},
            options={"maxiter": 60, "ftol": 1e-5},
        )
        return self._layout(found.x)

    def _packed(self, layout: Layout) -> Floats:
        return np.append(layout.centres_mm / MOVE_UNIT_MM, layout.exposures)

    def _layout(self, x: Floats) -> Layout:
        count = len(x) // (3 + len(self.model.heights))
        return Layout(MOVE_UNIT_MM * x[: 3 * count].reshape(-1, 3), x[3 * count :].reshape(count, -1).clip(0))


def fixed_locations(
    doses: Floats,
    shares: Floats,
    isodose: float,
    *,
    shots: int,
    surplus: Floats | None = None,
    least: float = 0,
) -> Floats:
    """Exposures of the least underdose, with doses [candidate, point] as data: (2.15), or (3.1) with `least`.

    At most `shots` candidates are used, and `surplus @ exposures >= 0` keeps the conformity.
    """
    count, points = doses.shape
    dose, each = sparse.csr_array(doses.T), sparse.eye_array(count)
    # The variables are the exposures, whether each is used, and the points' underdoses.
    rows = [
        ([dose, None, sparse.eye_array(points)], isodose, np.inf),
        ([dose, None, None], -np.inf, 1),
        ([each, -each, None], -np.inf, 0),
        ([None, np.ones((1, count)), None], 0, shots),
        ([np.zeros((1, count)) if surplus is None else surplus[None], None, None], 0, np.inf),
    ]
    sizes = (points, points, count, 1, 1)
    matrix = sparse.block_array(
        [[None if b is None else sparse.csr_array(b) for b in row[0]] for row in rows]
    )
    found = scipy.optimize.milp(
        np.append(np.zeros(2 * count), 1000 * shares),
        constraints=scipy.optimize.LinearConstraint(
            matrix, *(np.repeat([row[end] for row in rows], sizes) for end in (1, 2))
        ),
        integrality=np.repeat([0, shots < count, 0], [count, count, points]),
        bounds=scipy.optimize.Bounds(np.repeat([least, 0], [count, count + points]), 1),
        options={"mip_rel_gap": 0.02, "node_limit": 200},
    )
    if found.x is None:
        raise RuntimeError(f"HiGHS found no exposures: {found.message}")
    return found.x[:count] * ((found.x[count : 2 * count] > 0.5) | (shots >= count))
