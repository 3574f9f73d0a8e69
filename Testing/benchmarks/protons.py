"""Closed-form moments against 5,000 sampled treatments, and proton plans of TG-119.

python Testing/benchmarks/protons.py
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from beam_phantoms import MACHINE, sampled_moments, slab_case
from calibration.make_proton_machine import bragg_curve
from robust_gamma_plan import BeamSettings, ErrorModel, Grid, PlanSpec, Target, Volume, gamma_index, plan
from robust_gamma_plan._modalities.proton.closed_form import TOLERANCE
from robust_gamma_plan._modalities.proton.modes import Modes
from robust_gamma_plan._modalities.proton.moments import dose_moments
from support import tg119_case, timed

ERRORS = ErrorModel(setup_sd_mm=1, random_sd_mm=2, range_sd_percent=3.5, rotation_sd_deg=0, truncate_sd=6)


def bragg_fits():
    misfits = []
    for energy in MACHINE.energies:
        depths = np.linspace(0, energy.range_mm, 400)
        fitted = (
            np.exp(-(((depths[:, None] - energy.centres_mm) / energy.sigmas_mm) ** 2) / 2) @ energy.heights
        )
        misfits.append(np.mean(np.abs(fitted / bragg_curve(energy.mev, depths) - 1)))
    print(
        f"Mean misfit of ten Gaussians: {np.mean(misfits):.3%} over all energies, {max(misfits):.3%} at worst"
    )


def against_sampling():
    spec = PlanSpec(
        targets=[Target("Tumour", 50)],
        modality="protons",
        robustness="none",
        beams=BeamSettings(gantry_deg=(0, 90)),
    )
    delivery, grid = plan(slab_case(), spec)._delivery, Grid.covering((-36, -69, -30), (69, 36, 30), 3)
    found = dose_moments(
        Modes(delivery.beams, ERRORS, "patient", TOLERANCE), delivery.weights, grid.points_mm()
    )
    for fractions in (1, 5, 30):
        sampled = sampled_moments(delivery, ERRORS, grid.points_mm(), 5000, fractions)
        for name, ours, theirs in zip(
            ("expected", "σ"), (found.expected, found.sigma(fractions)), sampled, strict=True
        ):
            gamma = gamma_index(
                *(Volume(v.reshape(grid.shape), grid) for v in (theirs, ours)), percent=3, distance_mm=3
            ).values
            passed, worst = np.mean(gamma[~np.isnan(gamma)] <= 1), np.abs(ours - theirs).max() / theirs.max()
            print(
                f"{fractions:2} fractions, {name:8}: {passed:.2%} pass 3 % / 3 mm; largest difference "
                f"{worst:.1%}",
                flush=True,
            )


def tg119():
    case = tg119_case()
    for robustness in ("none", "cvar", "analytic"):
        spec = PlanSpec(
            targets=[Target("OuterTarget", 50)],
            goals=["Core: D10% <= 25 Gy"],
            modality="protons",
            robustness=robustness,
        )
        result, seconds = timed(lambda spec=spec: plan(case, spec))
        target, core = (result.summary["structures"][name] for name in ("OuterTarget", "Core"))
        print(
            f"{robustness:8} D95 {target['d95_gy']:.1f}, D10 {target['d10_gy']:.1f}, core D10 "
            f"{core['d10_gy']:.1f} Gy;",
            f"mean σ {result.dose_sigma.at(case.structure('OuterTarget').samples_mm()).mean():.2f} Gy;",
            f"covered in {result.summary['targets']['OuterTarget']['coverage_probability']:.1%}; "
            f"{seconds:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    bragg_fits()
    against_sampling()
    tg119()
