"""Beam-on time, and the quadratic program that each Newton step solves under it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs

from .._arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class BeamOnTime:
    """Times, laid out as [stop, lane, setting], and the price of a minute of treatment.

    Stops follow one another, the lanes of a stop run together, and a lane takes its settings in turn.
    On a Gamma Knife these are isocentres, sectors and collimators. The shape (n, 1, 1) is a plain sum.
    """

    shape: tuple[int, int, int]
    price: float

    def minutes(self, times: Floats) -> float:
        return float(times.reshape(self.shape).sum(axis=2).max(axis=1).sum())

    def gains(self, gradient: Floats) -> Floats:
        """What one more minute at each stop would save, with every lane at its best setting or off."""
        return np.maximum(-gradient.reshape(-1, *self.shape[1:]).min(axis=2), 0).sum(axis=1)

    def worth_trying(self, times: Floats, gradient: Floats) -> Ints:
        """The times in use, and each lane's best setting at stops that are in use or would pay."""
        in_use, slopes = times.reshape(self.shape) > 0, gradient.reshape(self.shape)
        open_stops = in_use.any(axis=(1, 2)) | (self.gains(gradient) > 0.9 * self.price)
        best = (slopes == slopes.min(axis=2, keepdims=True)) & (slopes < 0.01 * self.price)
        return np.flatnonzero(in_use | (best & open_stops[:, None, None]))

    def minimise_quadratic(self, hessian: Floats, linear: Floats, which: Ints, unit: float) -> Floats:
        """The times `which`, of about `unit` each, that minimise `x H x / 2 + linear x + price * minutes`."""
        hessian, linear = hessian * (unit / self.price), linear / self.price
        if self.shape[1] == 1:
            no_lanes = np.zeros((0, len(which)))
            return unit * _interior_point(hessian, linear + 1, no_lanes)
        # Each stop gets a duration, which none of its lanes may exceed.
        lanes, lane_of = np.unique(which // self.shape[2], return_inverse=True)
        stops, stop_of = np.unique(lanes // self.shape[1], return_inverse=True)
        slack = np.zeros((len(lanes), len(which) + len(stops)))
        slack[lane_of, np.arange(len(which))] = -1
        slack[np.arange(len(lanes)), len(which) + stop_of] = 1
        found = _interior_point(
            np.pad(hessian, (0, len(stops))), np.append(linear, np.ones(len(stops))), slack
        )
        return unit * found[: len(which)]


def _interior_point(hessian: Floats, linear: Floats, rows: Floats) -> Floats:
    """Minimise `x H x / 2 + linear x` with `x >= 0` and `rows x >= 0`, by Mehrotra's method.

    SciPy exposes no quadratic solver. `primal` holds x and the rows' slacks, `dual` their multipliers.
    """
    n = len(linear)
    # Each row touches a few variables, and adds its outer product to the system at just those places.
    row, column = np.nonzero(rows)
    first, second = np.nonzero(row[:, None] == row)
    places, place_of = np.unique(column[first] * n + column[second], return_inverse=True)
    products = rows[row, column][first] * rows[row, column][second]
    pairs = sparse.csr_array((products, (place_of, row[first])), shape=(len(places), len(rows)))
    primal, dual = np.ones(n + len(rows)), np.ones(n + len(rows))
    for _ in range(60):
        x, centre = primal[:n], primal @ dual / len(primal)
        stationarity = hessian @ x + linear - dual[:n] - dual[n:] @ rows
        infeasibility = rows @ x - primal[n:]
        if centre < 1e-8 and max(np.abs(stationarity).max(), np.abs(infeasibility).max(initial=0)) < 1e-6:
            break
        ratio = dual / primal
        system = hessian.copy()
        system.flat[:: n + 1] += ratio[:n]
        system.reshape(-1)[places] += pairs @ ratio[n:]
        factor, is_singular = dpotrf(system.T, clean=False, overwrite_a=True)
        if is_singular:
            break  # as exact as floating point allows
        wish = -dual
        for is_corrector in (False, True):
            push = wish[:n] - stationarity + (wish[n:] - ratio[n:] * infeasibility) @ rows
            step = dpotrs(factor, push)[0]
            step = np.concatenate([step, rows @ step + infeasibility])
            dual_step = wish - ratio * step
            length = 1 / max(1, (-step / primal).max() / 0.995, (-dual_step / dual).max() / 0.995)
            if not is_corrector:
                reachable = (primal + length * step) @ (dual + length * dual_step) / len(primal)
                wish = (centre * (reachable / centre) ** 3 - step * dual_step) / primal - dual
        primal, dual = primal + length * step, dual + length * dual_step
    is_on: Bools = (primal[:n] > 1e-2 * dual[:n]) & (primal[:n] > 1e-7)
    return primal[:n] * is_on
