"""Phantoms and independent checks that several tests and benchmarks share."""

import os
from pathlib import Path

import numpy as np
from scipy import ndimage

from robust_gamma_plan import Case, PlanSpec, Target
from robust_gamma_plan._anatomy.phantoms import ellipsoid

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("RGP_TEST_DATA", ROOT.parent / "shared" / "data"))


def water_head():
    return ellipsoid("Body", (0, 0, 0), (70, 85, 75), spacing_mm=2.5)


def small_case():
    """A 0.25 cc tumour, left, anterior and superior of the centre, with a nerve beside it."""
    tumour = ellipsoid("Tumour", (20, -12, 8), (4.5, 3.5, 3.8))
    return Case((tumour, ellipsoid("Nerve", (27.5, -12, 8), (1.6, 3, 1.6)), water_head()))


def small_spec(**settings):
    return PlanSpec(**{"targets": [Target("Tumour", 14)], "scenarios": 64} | settings)


def values_at(volume, points_mm):
    """Plain SciPy, sharing no code with the planner's sampling."""
    indices = np.linalg.solve(volume.grid.steps_mm, (points_mm - volume.grid.origin_mm).T)
    return ndimage.map_coordinates(volume.values, indices, order=1)


def shifted_pass_rate(dose, points_mm, prescription_gy, sd_mm, trials=1500):
    """How often 98 % of the points get the prescription under untruncated, independent normal shifts."""
    shifts = np.random.default_rng(7).normal(0, sd_mm, (trials, 3))
    return np.mean([np.mean(values_at(dose, points_mm + s) >= prescription_gy) >= 0.98 for s in shifts])
