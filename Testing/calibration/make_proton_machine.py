"""Generate the generic proton machine: `python Testing/calibration/make_proton_machine.py`.

Ranges come from Bethe's formula, Bragg curves from Bortfeld (Med Phys 24:2024, 1997), and the lateral
scatter from Highland's formula. None of it is fitted to a measurement.
"""

import json

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares
from scipy.special import gamma, pbdv

from robust_gamma_plan._modalities.proton.machine import BUILT_IN

PROTON_MEV, ELECTRON_MEV, WATER_I_MEV, RADIATION_LENGTH_MM = 938.272, 0.511, 75e-6, 360.8
ENERGY_SPREAD, RIPPLE_MM = 0.007, 1.4
_MEV = np.geomspace(0.5, 260, 4000)
_BETA2 = 1 - (1 + _MEV / PROTON_MEV) ** -2
_MEV_PER_MM = (
    0.0307075 * 0.55509 / _BETA2 * (np.log(2 * ELECTRON_MEV * _BETA2 / (1 - _BETA2) / WATER_I_MEV) - _BETA2)
)
_RANGES_MM = cumulative_trapezoid(1 / _MEV_PER_MM, _MEV, initial=0) + 0.009


def range_mm(mev):
    return float(np.interp(mev, _MEV, _RANGES_MM))


def bragg_curve(mev, depths_mm):
    """Gy mm² for 10⁹ protons. Bortfeld's formulas are in cm; a scanned beam has no low-energy tail."""
    p, beta, nuclear = 1.77, 0.012, 0.6
    reach = range_mm(mev) / 10
    alpha, left = reach / mev**p, reach - depths_mm / 10
    sigma = np.sqrt((0.012 * reach**0.935) ** 2 + (ENERGY_SPREAD * p * reach) ** 2 + (RIPPLE_MM / 10) ** 2)
    score, slope = np.clip(left / sigma, -10, 30), beta / p + nuclear * beta
    near = np.exp(-(score**2) / 4) * sigma ** (1 / p) * gamma(1 / p) / np.sqrt(2 * np.pi)
    near *= pbdv(-1 / p, -score)[0] / sigma + slope * pbdv(-1 / p - 1, -score)[0]
    far = np.maximum(left, sigma) ** (1 / p - 1) * (1 + p * slope * left)
    return 16.02 * np.where(left > 30 * sigma, far, near) / (p * alpha ** (1 / p) * (1 + beta * reach))


def scatter_mm(mev):
    reach = range_mm(mev)
    left = np.linspace(0.002, 1, 500) * reach
    energy = np.interp(left, _RANGES_MM, _MEV)
    angles = (14.1 * (energy + PROTON_MEV) / (energy * (energy + 2 * PROTON_MEV))) ** 2 / RADIATION_LENGTH_MM
    return float(
        (1 + np.log10(reach / RADIATION_LENGTH_MM) / 9) * np.sqrt(np.trapezoid(angles * left**2, left))
    )


def fit(mev):
    """Ten Gaussians, which start ever wider and further apart from the peak back to the skin."""
    reach = range_mm(mev)
    depths = np.append(np.linspace(0, 0.85 * reach, 150), np.linspace(0.85 * reach, 1.06 * reach + 7, 150))
    wanted = bragg_curve(mev, depths)
    back = np.geomspace(0.013 * reach + 0.8, 1.05 * reach, 10)
    start = np.concatenate(
        [np.log(0.4 * np.interp(reach - back, depths, wanted)), reach - back, np.log(0.35 * back + 1.2)]
    )

    def misfit(x):
        log_heights, centres, log_sigmas = x.reshape(3, -1)
        curve = np.exp(log_heights - ((depths[:, None] - centres) / np.exp(log_sigmas)) ** 2 / 2).sum(axis=1)
        return np.append((curve - wanted) / wanted.max(), 1e-4 * (x - start))

    log_heights, centres, log_sigmas = least_squares(misfit, start, max_nfev=40).x.reshape(3, -1)
    return {
        "mev": mev,
        "range_mm": round(reach, 2),
        "spot_sigma_mm": round(2.2 + 250 / mev, 2),
        "scatter_sigma_mm": round(scatter_mm(mev), 2),
        "heights": np.exp(log_heights).round(2).tolist(),
        "centres_mm": centres.round(3).tolist(),
        "sigmas_mm": np.exp(log_sigmas).round(3).tolist(),
    }


def main():
    head = {
        "format_version": 1,
        "name": "Generic scanned protons",
        "provenance": "Ranges, Bragg curves and scatter are computed from theory by make_proton_machine.py. "
        "Spot sizes, energy spread, ripple filter, range shifter and the HU table are typical "
        "values, unverified.",
        "rbe": 1.1,
        "range_shifter_mm": 45,
        "range_shifter_sigma_mm": 3.5,
        "hu_table": [
            [-1000, 0.001],
            [-100, 0.95],
            [0, 1],
            [60, 1.05],
            [200, 1.11],
            [1500, 1.75],
            [3000, 2.5],
        ],
    }
    lines = [f" {json.dumps(key)}: {json.dumps(value)}," for key, value in head.items()]
    energies = ",\n".join(f"  {json.dumps(fit(mev))}" for mev in range(70, 251))
    BUILT_IN.write_text("\n".join(["{", *lines, ' "energies": [', energies, " ]", "}\n"]))


if __name__ == "__main__":
    main()
