"""Beam-on time, and the quadratic program that each Newton step solves under it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs

from .._arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class BeamOnTime:
    """Times, laid out as [isocentre, sector, collimator], and the cost of a minute of treatment.

    Isocentres follow one another, their sectors run together, and a sector takes its collimators in turn.
    The shape (n, 1, 1) is a plain sum.
    """

    shape: tuple[int, int, int]
    weight: float

    def minutes(self, times: Floats) -> float:
        return float(times.reshape(self.shape).sum(axis=2).max(axis=1).sum())

    def gains(self, gradient: Floats) -> Floats:
        """What one more minute at each isocentre would save, with each sector at its best or off."""
        return np.maximum(-gradient.reshape(-1, *self.shape[1:]).min(axis=2), 0).sum(axis=1)

    def worth_trying(self, times: Floats, gradient: Floats) -> Ints:
        """The times in use, and each sector's best collimator at isocentres that are in use or would pay."""
        in_use, by_sector = times.reshape(self.shape) > 0, gradient.reshape(self.shape)
        open_isocentres = in_use.any(axis=(1, 2)) | (self.gains(gradient) > 0.9 * self.weight)
        best = (by_sector == by_sector.min(axis=2, keepdims=True)) & (by_sector < 0.01 * self.weight)
        return np.flatnonzero(in_use | (best & open_isocentres[:, None, None]))

    def minimise_quadratic(self, hessian: Floats, linear: Floats, which: Ints, unit: float) -> Floats:
        """The times `which`, each about `unit`, that minimise `x H x / 2 + linear x + weight * minutes`."""
        hessian, linear = hessian * (unit / self.weight), linear / self.weight
        if self.shape[1] == 1:
            no_sectors = np.zeros((0, len(which)))
            return unit * _interior_point(hessian, linear + 1, no_sectors)
        # Each isocentre gets a duration, which none of its sectors may exceed.
        sectors, sector_of = np.unique(which // self.shape[2], return_inverse=True)
        isocentres, isocentre_of = np.unique(sectors // self.shape[1], return_inverse=True)
        slack = np.zeros((len(sectors), len(which) + len(isocentres)))
        slack[sector_of, np.arange(len(which))] = -1
        slack[np.arange(len(sectors)), len(which) + isocentre_of] = 1
        found = _interior_point(
            np.pad(hessian, (0, len(isocentres))), np.append(linear, np.ones(len(isocentres))), slack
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
