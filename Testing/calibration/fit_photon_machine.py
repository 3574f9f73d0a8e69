"""Fit the generic 6 MV beam's depth dose: `python Testing/calibration/fit_photon_machine.py`."""

import json
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from robust_gamma_plan._modalities.photon.machine import BUILT_IN, PhotonMachine
from robust_gamma_plan._records import to_plain

# A 10 × 10 cm field at an SSD of 100 cm, as pyRadPlan 0.5.0 computes it.
PEAK_MM, DEPTH_DOSE = 13, {50: 84.6, 100: 65.3, 150: 50.1, 200: 38.3, 300: 22.2}
START = PhotonMachine(
    name="Generic 6 MV",
    provenance="Attenuation, hardening and build-up are fitted to one depth-dose curve by "
    "fit_photon_machine.py. "
    "The penumbra, scatter, surface dose and wedge are typical values, unverified.",
    source_distance_mm=1000,
    attenuation_per_mm=0.005,
    hardening_per_mm=0.0002,
    build_up_mm=3,
    surface_share=0.35,
    sigmas_mm=(2.6, 10, 35),
    scatter_per_mm=(0.001, 0.0017),
    wedge_transmissions=(0.25, 0.85),
)


def depth_dose(machine, depths_mm):
    in_field = (2 * ndtr(50 / np.array(machine.sigmas_mm)) - 1) ** 2
    return in_field @ machine.along(np.array(depths_mm, float)) / (1 + np.array(depths_mm) / 1000) ** 2


def machine_of(x):
    return replace(START, attenuation_per_mm=x[0] / 1000, hardening_per_mm=x[1] / 10_000, build_up_mm=x[2])


def misfit(x):
    before, peak, after, *deep = depth_dose(
        machine_of(x), [PEAK_MM - 0.5, PEAK_MM, PEAK_MM + 0.5, *DEPTH_DOSE]
    )
    return np.append(100 * np.array(deep) / peak - list(DEPTH_DOSE.values()), 1000 * (after - before) / peak)


if __name__ == "__main__":
    found = least_squares(misfit, (5, 2, 3), bounds=((2, -5, 1), (9, 9, 9))).x
    print("Misfit in points:", misfit(found).round(2)[:-1])
    plain = to_plain(machine_of(found))
    plain |= {key: float(f"{value:.4g}") for key, value in plain.items() if isinstance(value, float)}
    BUILT_IN.write_text(json.dumps({"format_version": 1, **plain}, indent=1) + "\n")
