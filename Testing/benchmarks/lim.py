"""Lim's method on a target of 36,000 one-millimetre voxels, from the skeleton and from random starts.

    python Testing/benchmarks/lim.py

Cover is the share of all voxels within the 50 % isodose of the physical dose.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import Case, GammaKnifeSettings, Grid, PlanSpec, Structure, Target, Volume, plan
from robust_gamma_plan._anatomy.outline import head_outline
from robust_gamma_plan._compute import single_threaded_blas
from robust_gamma_plan._modalities.gamma_knife.setup import dose_engine
from robust_gamma_plan._modalities.gamma_knife_4c.method import SPARE_LOCATIONS, LimMethod
from robust_gamma_plan._modalities.gamma_knife_4c.modality import MACHINE
from robust_gamma_plan._modalities.gamma_knife_4c.shot_model import fit_shot_model
from robust_gamma_plan._modalities.gamma_knife_4c.start import Packing
from support import water_head

SHOTS = 15


def lobed_target():
    grid = Grid.covering(np.full(3, -40), np.full(3, 40), 1)
    lobes = (((-9, 0, 0), 16.4), ((13, 8, 2), 14.3), ((6, -16, -5), 11.9))
    inside = np.any([np.linalg.norm(grid.points_mm() - centre, axis=1) < r for centre, r in lobes], axis=0)
    return Structure("Tumour", Volume(inside.reshape(grid.shape), grid))


def main():
    target, engine = lobed_target(), dose_engine(GammaKnifeSettings(), built_in=MACHINE)
    case, voxels = Case([target, water_head()]), target.voxel_centres_mm()
    aim, sizes = partial(engine.aim, outline=head_outline(case)), engine.machine.sizes_mm
    print(f"{len(voxels)} voxels; suggested: {len(Packing(target, sizes).along_skeleton().helmets)} shots")
    for name in ("skeleton", "random"):
        for seed in range(3):
            began, rng, count = time.perf_counter(), np.random.default_rng(seed), SHOTS + SPARE_LOCATIONS
            start = Packing(target, sizes)
            start = (
                start.along_skeleton().semi_random(count, rng)
                if name == "skeleton"
                else start.random(count, rng)
            )
            method = LimMethod(engine, fit_shot_model(engine), target, 0.5, rng)
            layout, conformity = method.free_shots(start, SHOTS)
            found = method.fixed_shots(layout, SHOTS, conformity, aim)
            seconds, dose = time.perf_counter() - began, engine.dose(found.isocentres, found.minutes, voxels)
            dose /= dose.max()
            print(
                f"{name:8} {seconds:4.1f} s, {np.count_nonzero(found.minutes)} shots, "
                f"cover {np.mean(dose >= 0.5):.4f}, "
                f"mean underdose {np.maximum(0.5 - dose, 0).mean():.1e}, conformity {conformity:.3f}",
                flush=True,
            )
    began, settings = time.perf_counter(), GammaKnifeSettings(max_shots=SHOTS)
    spec = PlanSpec(
        targets=[Target("Tumour", 12)], modality="gamma-knife-4c", robustness="none", gamma_knife=settings
    )
    result = plan(case, spec)
    indices = {
        key: round(result.summary["targets"]["Tumour"][key], 3)
        for key in ("coverage", "paddick", "prescription_isodose_percent")
    }
    print(f"whole plan {time.perf_counter() - began:.1f} s, {len(result.shots)} shots,", indices)


if __name__ == "__main__":
    with single_threaded_blas():
        main()
