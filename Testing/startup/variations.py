"""Two ways in which the tests vary the product: smaller sizes, and other random draws."""

import os
from importlib import import_module

from robust_gamma_plan._evaluate.job import Job

# Chances are then good to a few percent, and figures as planned are as exact as ever.
FEW_SCENARIOS = {
    "_evaluate.job": {"FRESH_SCENARIOS": 256},
    "_evaluate.evaluation": {"BAND_SCENARIOS": 16},
    "_evaluate.margins": {"SCENARIOS": 32, "POINTS": 500, "VOXELS": 8000},
    "_planning.assessment": {"MAP_SCENARIOS": (8, 8)},
}
# Also fewer points and rounds, and coarser grids and pictures. The same code runs.
ROUGH = FEW_SCENARIOS | {
    "_evaluate.indices": {"POINTS": 10_000, "SHARED_POINTS": 5000},
    "_evaluate.extremes": {"SURFACE_POINTS": 4000, "STARTS": 10, "TRIES": 20},
    "_evaluate.structure_dose": {
        "FEWEST_SAMPLES": 8000,
        "MOST_SAMPLES": 30_000,
        "TARGET_POINTS": (4000, 2000),
        "ORGAN_POINTS": (1500, 500),
        "DEFORMED_POINTS": 1500,
    },
    "_optimize.check": {"MOST_SAMPLES": 30_000, "FEWEST_POINTS": 2000},
    "_modalities.gamma_knife.defaults": {
        "SCENARIOS": 48,
        "ROUNDS": 2,
        "WARM_ROUNDS": 1,
        "POLISHING_ROUNDS": 1,
        "TARGET_POINTS": 2500,
        "SHELL_POINTS": 2500,
    },
    "_modalities.gamma_knife.dose_grids": {"COARSE_MM": 8.0, "FAINT_MM": 16.0, "PROBE_MM": 20.0},
    "_modalities.gantry.defaults": {"ROUNDS": 3, "STEPS": 25, "TISSUE_POINTS": 3000, "ORGAN_VOXELS": 700},
    "_modalities.gantry.dose_grid": {"MOST_VOXELS": 200_000},
    "_planning.parts": {"MOST_BOX_VOXELS": 10_000},
    "_report.planes": {"PIXELS": 80},
}


def roughen(assign=setattr, table=ROUGH):
    for name, sizes in table.items():
        module = import_module(f"robust_gamma_plan.{name}")
        for key, size in sizes.items():
            assign(module, key, size)


def reseed():
    """With RGP_TEST_SEED, every plan and audit draws other points and scenarios, whatever its spec's seed."""
    if seed := int(os.environ.get("RGP_TEST_SEED") or 0):
        usual = Job.rng
        Job.rng = lambda job, purpose, *part: usual(job, purpose, *part, seed)
