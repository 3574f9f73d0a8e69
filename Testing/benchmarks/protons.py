"""Proton plans of TG-119.

python Testing/benchmarks/protons.py
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import PlanSpec, Target, plan
from support import tg119_case, timed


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
    tg119()
