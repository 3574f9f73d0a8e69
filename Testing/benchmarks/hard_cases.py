"""A limit that touches the target, a ring, and how the cost grows with the number of targets.

python Testing/benchmarks/hard_cases.py
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import PlanSpec, Target, plan, read_case
from support import DATA, metastases, ring_case


def show(name, case, targets=(Target("Tumour", 12),), **settings):  # noqa: B008
    began = time.process_time()
    summary = plan(case, PlanSpec(targets=targets, **settings)).summary
    lowest = {
        key: min(target[key] for target in summary["targets"].values())
        for key in ("coverage", "coverage_at_confidence", "coverage_probability", "paddick")
    }
    print(
        f"{name}: {time.process_time() - began:.0f} CPU s, {summary['beam_on_min']:.0f} min, lowest",
        *(f"{key} {value:.3f}" for key, value in lowest.items()),
    )
    for line in [f"{goal['goal']}: {goal['nominal']:.2f}" for goal in summary["goals"]] + summary["warnings"]:
        print("   ", line, flush=True)


def main():
    case = read_case(DATA / "vs-cohort/brainstem-032.seg.nrrd", DATA / "vs-cohort/water-head.nrrd")
    for limit in ("12 Gy", "12 Gy in 95 %", "7 Gy"):
        show("brainstem-032", case, limits=[f"Brainstem: Dmax <= {limit}"])
    show("ring", ring_case())
    for count in (2, 20):
        show(f"{count} metastases", *metastases(count))


if __name__ == "__main__":
    main()
