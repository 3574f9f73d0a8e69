"""IMRT on TG-119.

python Testing/benchmarks/photons.py
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import BeamSettings, PlanSpec, Target, plan
from support import tg119_case, timed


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


if __name__ == "__main__":
    tg119()
