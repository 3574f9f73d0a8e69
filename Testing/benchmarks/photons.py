"""IMRT on TG-119, the chance-constrained prostate plan against a 1 cm margin, and the choice of angles.

python Testing/benchmarks/photons.py
"""

import resource
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtri

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import BeamSettings, ConformalSettings, PlanSpec, Target, plan, read_spec
from robust_gamma_plan._modalities.conformal.angles import choose_angles
from robust_gamma_plan._modalities.conformal.modality import USUAL_GANTRY_DEG, angle_program
from robust_gamma_plan._modalities.photon.modality import photon_beams
from robust_gamma_plan._modalities.photon.segments import WEDGES
from robust_gamma_plan._planning.pipeline import drafted
from robust_gamma_plan._planning.preparation import prepare
from robust_gamma_plan._uncertainty.drawing import chances
from support import ROOT, prostate_case, tg119_case, timed

PROSTATE = read_spec(ROOT / "Resources/Specs/prostate-chance.json")


def tg119():
    beams = BeamSettings(gantry_deg=tuple(range(0, 360, 40)))
    spec = PlanSpec(
        targets=[Target("OuterTarget", 50)], goals=["Core: D10% <= 25 Gy"], modality="imrt", beams=beams
    )
    result, seconds = timed(lambda: plan(tg119_case(), spec))
    target, core = (result.summary["structures"][name] for name in ("OuterTarget", "Core"))
    print(
        f"TG-119: D95 {target['d95_gy']:.1f}, D10 {target['d10_gy']:.1f}, core D10 {core['d10_gy']:.1f} Gy;",
        end=" ",
    )
    print(f"{result.summary['segments']} segments; {seconds:.0f} s", flush=True)


def prostate(case):
    """Courses are drawn here, from the segments' dose at the seven shifts."""
    shifts, chance = (
        np.array([m.shift_mm for m in PROSTATE.errors.random_moves]),
        chances(PROSTATE.errors.random_moves),
    )
    counts = np.random.default_rng(0).multinomial(45, chance, 100) / 45
    for name, spec in {
        "chance": PROSTATE,
        "1 cm margin": replace(PROSTATE, robustness="margin", margin_mm=10),
    }.items():
        draft, seconds = timed(lambda spec=spec: drafted(prepare(case, spec), lambda *_: None))
        print(f"{name}: solved and calibrated in {seconds:.0f} s")
        for organ, sign in (("PTV", -1), ("Rectum", 1), ("Bladder", 1)):
            points = case.structure(organ).samples_mm()[::11]
            single = np.array([draft.delivery.dose_at(points + shift) for shift in shifts])
            courses, mean = counts @ single, chance @ single
            bounds = mean + sign * ndtri(0.95) * np.sqrt(chance @ (single - mean) ** 2 / 45)
            print(
                f"  {organ:8} mean {courses.mean():.1f} Gy, V60Gy {np.mean(courses >= 60):.1%},",
                f"lowest D98 {np.quantile(courses, 0.02, axis=1).min():.1f} Gy,",
                f"voxels beyond mean ± z σ {np.mean(sign * (courses - bounds) > 0):.1%}",
                flush=True,
            )
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB")


def angles(case):
    job = prepare(case, replace(PROSTATE, modality="conformal", robustness="none", beams=BeamSettings()))
    program, seconds = timed(lambda: angle_program(job, photon_beams(job, USUAL_GANTRY_DEG), WEDGES))
    print(f"Doses of 36 angles × 5 wedges: {seconds:.0f} s")
    for scheme in ("three-phase", "full"):
        own = replace(program, settings=ConformalSettings(scheme=scheme, time_limit_s=120))
        (choice, is_cut_short), seconds = timed(lambda own=own: choose_angles(own, 4))
        value = own.value(choice.weights)
        print(
            f"  {scheme:12} {10 * choice.angles}, value {value:.4f}, bound {choice.bound:.4f}, "
            f"{seconds:.0f} s",
            "(time limit)" * is_cut_short,
            flush=True,
        )


if __name__ == "__main__":
    tg119()
    prostate(prostate_case())
    angles(prostate_case())
