"""IMRT on TG-119, and on a real breast.

python Testing/benchmarks/photons.py
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import BeamSettings, PlanSpec, Target, plan, read_case
from support import DATA, tg119_case, timed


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


def breast(gantry_deg, robustness):
    """50 Gy in 25 fractions. No angles stand for the default ones."""
    case = read_case(DATA / "vendor-plans/sliding-window-breast/rtstruct.dcm")
    spec = PlanSpec(
        targets=[Target("Breast", 50)],
        fractions=25,
        modality="imrt",
        beams=BeamSettings(gantry_deg=gantry_deg),
        robustness=robustness,
    )
    result, seconds = timed(lambda: plan(case, spec))
    summary = result.summary
    print(
        f"Breast from {gantry_deg}, {robustness}: {summary['monitor_units'] / 25:.0f} MU a fraction,",
        f"at most {result.dose.values.max():.1f} Gy; {summary['verdict']}; {seconds:.0f} s",
        flush=True,
    )
    return summary


if __name__ == "__main__":
    tg119()
    for gantry_deg in ((310, 130), (300, 325, 105, 130), ()):
        for robustness in ("none", "cvar"):
            breast(gantry_deg, robustness)
