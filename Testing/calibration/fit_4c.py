"""Fit the 201-source unit's single beams: `python Testing/calibration/fit_4c.py PYTHON_WITH_OMPMC`.

Each helmet's long tail is the scatter of a cobalt beam in water, by ompMC. The rest is fitted so that its
shots match the customary spherical shot model, the mean of the profiles along x, y and z. That model's
parameters are recalled from the literature and unverified, so this machine file is only a starting point.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.monte_carlo.compare import ompmc
from robust_gamma_plan._fitting.machine_fit import machine_text
from robust_gamma_plan._modalities.gamma_knife.dose import DoseEngine, Isocentre
from robust_gamma_plan._modalities.gamma_knife.machine import FORMAT_VERSION, read_machine
from robust_gamma_plan._modalities.gamma_knife_4c.modality import MACHINE
from robust_gamma_plan._records import to_plain

# Height, radius and edge of each of two terms.
SPHERICAL = {
    4: ((0.649, 1.366, 4.414), (0.600, 2.662, 0.668)),
    8: ((0.401, 7.036, 5.702), (0.649, 4.849, 1.149)),
    14: ((0.364, 13.97, 7.197), (0.658, 8.200, 1.321)),
    18: ((0.382, 17.68, 8.195), (0.635, 10.32, 1.442)),
}
RADII_MM, BEYOND_MM = np.arange(0, 35, 0.25), np.array([5, 8, 12, 17, 23, 30, 40, 55])
SOURCE_MM, DEPTH_MM = 401, 80


def scatter(python, radius_mm):
    """Radii beyond the electrons' reach, and the dose there over that on the axis."""
    rings, ssd = np.concatenate([[0, radius_mm / 2], radius_mm + BEYOND_MM]), SOURCE_MM - DEPTH_MM
    layers = np.array([0, DEPTH_MM - 20, DEPTH_MM + 20, 2 * DEPTH_MM])
    dose = ompmc(
        python,
        rings=np.append(rings, DEPTH_MM),
        layers=layers,
        ssd=ssd,
        radius=radius_mm * ssd / SOURCE_MM,
        photons=3e5,
    )[:, 1]
    return (rings[2:-1] + rings[3:]) / 2, dose[2:-1] / dose[0]


def misfit(machine, collimator):
    engine = DoseEngine(replace(machine, collimators=(collimator,)), 1)
    centre = Isocentre(np.zeros(3), np.full(engine.directions.shape[:3], DEPTH_MM))
    points = (np.vstack([np.eye(3), -np.eye(3)])[:, None] * RADII_MM[:, None]).reshape(-1, 3)
    ours = engine.sector_rates([centre], points).reshape(6, -1).mean(axis=0, dtype=float)
    theirs = sum(
        height * ndtr((radius - RADII_MM) / edge) for height, radius, edge in SPHERICAL[collimator.size_mm]
    )
    return ours / ours[0] - theirs / theirs[0]


def fitted(python, machine, collimator):
    radii_mm, tail = scatter(python, collimator.size_mm / 2)

    def shaped(p):
        return replace(
            collimator,
            beam_radius_mm=p[0],
            edge_sd_mm=p[1],
            tail_shares=tuple(p[2:4]),
            tail_lengths_mm=tuple(p[4:]),
        )

    def both(p):
        return np.append(misfit(machine, shaped(p)), np.log(shaped(p).profile(radii_mm) / tail))

    start = 0.55 * collimator.size_mm, 0.8, 0.05, 0.001 * collimator.size_mm, 2, 17
    bounds = (1, 0.3, 0, 0, 1, 8), (15, 2, 0.3, 0.1, 6, 40)
    found = least_squares(both, start, bounds=bounds, diff_step=0.01, x_scale=start)
    near, far = np.split(found.fun, [len(RADII_MM)])
    print(
        f"{collimator.size_mm} mm: RMS {np.sqrt(np.mean(near**2)):.1%}; tail within {np.abs(far).max():.0%}"
    )
    return shaped(found.x.round(4).tolist())


if __name__ == "__main__":
    unit = read_machine(MACHINE)
    unit = replace(unit, collimators=tuple(fitted(sys.argv[1], unit, one) for one in unit.collimators))
    MACHINE.write_text(machine_text({"format_version": FORMAT_VERSION, **to_plain(unit)}))
