"""Fewer shots or segments that give nearly the same dose."""

import numpy as np

from .._arrays import Floats, Ints

TOLERANCE = 0.002  # of the root mean square: a change so small is not worth a shot or a segment


def pruned(columns: Floats, least: Floats, most: int) -> Floats:
    """Factors on the columns, [row, column], with nearly the same sum. Each is zero, or at least its `least`.

    At most `most` are left. Each cut is the one that the others can best make up for.
    """
    from scipy.optimize import nnls  # slow to import

    gram = columns.T.astype(float) @ columns
    whole = gram.sum()
    wanted = gram.sum(axis=1) + 1e-6 * gram.diagonal()
    gram = gram + np.diag(1e-6 * gram.diagonal())  # or nearly equal columns could not be told apart
    on: Ints = np.flatnonzero(gram.diagonal() > 0)
    best = np.zeros(len(gram))
    while len(on):
        root = np.linalg.cholesky(gram[np.ix_(on, on)])
        factors = np.zeros(len(gram))
        factors[on] = nnls(root.T, np.linalg.solve(root, wanted[on]), maxiter=30 * len(on))[0]
        on = np.flatnonzero(factors)
        is_small = factors[on] < least[on]
        is_allowed = len(on) <= most and not is_small.any()
        error = (factors - 1) @ gram @ (factors - 1) / whole
        if best.any() and error > TOLERANCE**2:
            return best
        best = factors if is_allowed or len(on) == 1 else best
        on = _without_cheapest(on, gram, factors[on], least[on], len(on) // 15 + 1)
    return np.where(best > 0, np.maximum(best, least), 0)


def _without_cheapest(on: Ints, gram: Floats, factors: Floats, least: Floats, count: int) -> Ints:
    """One cut after another, so that of two like columns one stays. Those that are too small go first."""
    inverse, is_left = np.linalg.inv(gram[np.ix_(on, on)]), np.ones(len(on), bool)
    for _ in range(count):
        is_small = is_left & (factors < least)
        losses = factors**2 / inverse.diagonal().clip(1e-300)
        cut = np.where(is_small if is_small.any() else is_left, losses, np.inf).argmin()
        factors, inverse = after_cut(factors, inverse, int(cut))
        is_left[cut] = False
    return on[is_left]


def after_cut(values: Floats, inverse: Floats, cut: int) -> tuple[Floats, Floats]:
    """A quadratic's best values and its inverse Hessian, once one variable is held at zero."""
    row = inverse[cut]
    return values - row * (values[cut] / row[cut]), inverse - np.outer(row, row / row[cut])
