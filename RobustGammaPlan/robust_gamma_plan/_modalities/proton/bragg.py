"""Protons in water: Bethe's range, Bortfeld's curve (doi:10.1118/1.598116) and Highland's scatter."""

import numpy as np
import scipy  # loads its slow modules on first use

from ..._arrays import Floats

PROTON_MEV, ELECTRON_MEV, WATER_I_MEV = 938.272, 0.511, 75e-6
GAUSSIANS = 10


def bethe_range_mm(mev: float) -> float:
    energies = np.geomspace(0.5, mev, 2000)
    beta2 = 1 - (1 + energies / PROTON_MEV) ** -2
    stopping = np.log(2 * ELECTRON_MEV * beta2 / (1 - beta2) / WATER_I_MEV) - beta2
    return float(np.trapezoid(beta2 / (0.0307075 * 0.55509 * stopping), energies)) + 0.009


def straggling_mm(range_mm: float) -> float:
    return float(0.12 * (range_mm / 10) ** 0.935)


def bortfeld(mev: float, range_mm: float, peak_sigma_mm: float, depths_mm: Floats) -> Floats:
    """Gy mm² for 10⁹ protons. His formulas are in cm; a scanned beam has no low-energy tail."""
    p, beta, nuclear, cylinder = 1.77, 0.012, 0.6, scipy.special.pbdv
    reach, sigma = range_mm / 10, peak_sigma_mm / 10
    alpha, left = reach / mev**p, reach - depths_mm / 10
    score, slope = np.clip(left / sigma, -10, 30), beta / p + nuclear * beta
    near = np.exp(-(score**2) / 4) * sigma ** (1 / p) * scipy.special.gamma(1 / p) / np.sqrt(2 * np.pi)
    near *= cylinder(-1 / p, -score)[0] / sigma + slope * cylinder(-1 / p - 1, -score)[0]
    far = np.maximum(left, sigma) ** (1 / p - 1) * (1 + p * slope * left)
    return 16.02 * np.where(left > 30 * sigma, far, near) / (p * alpha ** (1 / p) * (1 + beta * reach))


def slab_scatter(
    mev: float, range_mm: float, thickness_mm: float, radiation_length_mm: float
) -> tuple[float, float]:
    """The angle behind a slab in radians, and how far before its exit it arises in the mean.

    On the way, (pv)² falls as a power of the range that is left (Øverås).
    """
    pv, before_mm = (
        mev * (mev + 2 * PROTON_MEV) / (mev + PROTON_MEV),
        thickness_mm * (np.arange(50) + 0.5) / 50,
    )
    slowing = np.maximum(1 - (thickness_mm - before_mm) / range_mm, 0.02) ** -1.07
    lengths = thickness_mm / radiation_length_mm
    angle = 14.1 / pv * (1 + np.log10(lengths) / 9) * np.sqrt(lengths * slowing.mean())
    return float(angle), float(np.average(before_mm, weights=slowing))


def as_gaussians(depths_mm: Floats, curve: Floats, range_mm: float) -> tuple[Floats, Floats, Floats]:
    """Heights, centres and σ. They start ever wider and further apart from the peak back to the skin."""
    back = np.geomspace(0.013 * range_mm + 0.8, 1.05 * range_mm, GAUSSIANS)
    heights = 0.4 * np.interp(range_mm - back, depths_mm, curve)
    start, held = np.concatenate([np.log(heights), range_mm - back, np.log(0.35 * back + 1.2)]), 1e-4

    def terms(x: Floats) -> tuple[Floats, Floats, Floats]:
        log_heights, centres, log_sigmas = x.reshape(3, -1)
        scores = (depths_mm[:, None] - centres) / np.exp(log_sigmas)
        return np.exp(log_heights - scores**2 / 2) / curve.max(), scores, np.exp(log_sigmas)

    def misfit(x: Floats) -> Floats:
        return np.append(terms(x)[0].sum(axis=1) - curve / curve.max(), held * (x - start))

    def slopes(x: Floats) -> Floats:
        values, scores, sigmas = terms(x)
        return np.vstack(
            [np.hstack([values, values * scores / sigmas, values * scores**2]), held * np.eye(len(x))]
        )

    lowest = np.repeat([-np.inf, -np.inf, np.log(0.51)], GAUSSIANS)
    found = scipy.optimize.least_squares(misfit, start, slopes, (lowest, np.inf), max_nfev=40).x.reshape(
        3, -1
    )
    return np.exp(found[0]), found[1], np.exp(found[2])
