"""Fit the 201-source unit's single beams so that its shots match the customary spherical shot model.

    python Testing/calibration/fit_4c.py

That model is the mean of the profiles along x, y and z. Its parameters are recalled from the
literature and unverified, so this machine file is only a starting point.
"""

import json
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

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
RADII_MM = np.arange(0, 35, 0.25)


def misfit(machine, collimator):
    engine = DoseEngine(replace(machine, collimators=(collimator,)), 1)
    centre = Isocentre(np.zeros(3), np.full(engine.directions.shape[:3], 80))
    points = (np.vstack([np.eye(3), -np.eye(3)])[:, None] * RADII_MM[:, None]).reshape(-1, 3)
    ours = engine.sector_rates([centre], points).reshape(6, -1).mean(axis=0, dtype=float)
    theirs = sum(
        height * ndtr((radius - RADII_MM) / edge) for height, radius, edge in SPHERICAL[collimator.size_mm]
    )
    return ours / ours[0] - theirs / theirs[0]


def fitted(machine, collimator):
    def shaped(p):
        return replace(
            collimator, beam_radius_mm=p[0], edge_sd_mm=p[1], tail_shares=(p[2],), tail_lengths_mm=(p[3],)
        )

    start, bounds = (0.55 * collimator.size_mm, 0.8, 0.05, 4), ((1, 0.3, 0, 1), (15, 2, 0.3, 20))
    found = least_squares(
        lambda p: misfit(machine, shaped(p)), start, bounds=bounds, diff_step=0.01, x_scale=start
    )
    print(f"{collimator.size_mm} mm: RMS {np.sqrt(np.mean(found.fun**2)):.1%}")
    return shaped(found.x.round(4).tolist())


if __name__ == "__main__":
    unit = read_machine(MACHINE)
    unit = replace(unit, collimators=tuple(fitted(unit, collimator) for collimator in unit.collimators))
    MACHINE.write_text(json.dumps({"format_version": FORMAT_VERSION, **to_plain(unit)}, indent=2) + "\n")
