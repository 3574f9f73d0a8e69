"""DVHs and other metrics of normally distributed doses, in closed form. Wahl, chapter VI."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from .._arrays import Floats

NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True, eq=False)
class NormalDoses:
    means: Floats
    covariance: Floats
    shares: Floats  # of the structure's volume

    def dvh(self, levels_gy: Floats) -> tuple[Floats, Floats]:
        """The mean and the SD of the share of the volume that gets each level.

        Two points' indicators covary by the integral of their joint density over the correlation (Plackett).
        """
        sigmas = np.sqrt(np.maximum(self.covariance.diagonal(), 1e-12))
        scores = (self.means - levels_gy[:, None]) / sigmas
        angles, variances = np.arcsin(np.clip(self.covariance / np.outer(sigmas, sigmas), -1, 1)), []
        for own in scores:
            near = np.flatnonzero(np.abs(own) < 4.5)  # the other points are certain
            a, b, top = own[near, None, None], own[near, None], angles[np.ix_(near, near)]
            theta = top[..., None] * (NODES + 1) / 2
            densities = np.exp(-(a * a + b * b - 2 * a * b * np.sin(theta)) / (2 * np.cos(theta) ** 2))
            variances.append(
                self.shares[near] @ (top * (densities @ NODE_WEIGHTS)) @ self.shares[near] / (4 * np.pi)
            )
        return ndtr(scores) @ self.shares, np.sqrt(np.maximum(variances, 0))

    def eud(self, exponent: float) -> tuple[float, float]:
        """The mean to second order and the SD to first. Exact for the mean dose, whose exponent is 1."""
        means = np.maximum(self.means, 1e-3 * self.means.max() + 1e-9)
        scale = means.max() if exponent > 0 else means.min()
        eud = scale * (self.shares @ (means / scale) ** exponent) ** (1 / exponent)
        slopes = self.shares * (means / eud) ** (exponent - 1)
        variance = max(float(slopes @ self.covariance @ slopes), 0)
        bend = (exponent - 1) * (slopes / means @ self.covariance.diagonal() - variance / eud)
        return float(eud + bend / 2), variance**0.5


def normal_quantile(means: Floats, sigmas: Floats, share: float) -> Floats:
    return np.clip(means + ndtri(share) * sigmas, 0, 1)


def beta_quantile(means: Floats, sigmas: Floats, share: float) -> Floats:
    """Of the beta distribution with these moments, which unlike the normal stays between 0 and 1."""
    inner = means.clip(1e-9, 1 - 1e-9)
    size = np.clip(inner * (1 - inner) / np.maximum(sigmas**2, 1e-18) - 1, 1e-3, 1e7)
    return betaincinv(inner * size, (1 - inner) * size, share)
