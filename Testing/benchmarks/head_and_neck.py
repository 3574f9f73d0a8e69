"""Three real head-and-neck cases with three dose levels, beside their reference doses.

    python Testing/benchmarks/head_and_neck.py imrt|protons [CASE...]

The criteria are OpenKBP's, read at the masks' voxel centres, and four that the planner is not told.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import PlanSpec, plan, read_case, read_dose
from robust_gamma_plan._evaluate.metrics import measure
from support import DATA, goal_of, timed, values_at

LEVELS_GY = 70, 63, 56
GANTRY_DEG = {"imrt": tuple(range(0, 360, 40)), "protons": (60, 180, 300)}
LIMITS = ["Brainstem: D0.1cc <= 50 Gy", "SpinalCord: D0.1cc <= 45 Gy"]
GOALS = [
    *(f"PTV{gy}: D99% >= {0.95 * gy:.4g} Gy" for gy in LEVELS_GY),
    "PTV70: D1% <= 77 Gy",
    "Mandible: D0.1cc <= 73.5 Gy",
    *(f"{side}Parotid: Dmean <= 26 Gy" for side in ("Left", "Right")),
    *(f"{organ}: Dmean <= 45 Gy" for organ in ("Esophagus", "Larynx")),
]
UNTOLD = [*(f"PTV{gy}: Dmean <= {1.08 * gy:.4g} Gy" for gy in LEVELS_GY), "Body: D0.1cc <= 79 Gy"]


def missed(case, dose, texts):
    for goal in map(goal_of, texts):
        mask = case.structure(goal.structure).mask
        doses = values_at(dose, mask.grid.to_mm(np.argwhere(mask.values)))
        value = measure(goal.metric, doses[None], np.full(len(doses), mask.grid.voxel_cc))[0]
        if value > goal.bound if goal.at_most else value < goal.bound:
            yield f"{goal.text} ({value:.1f})"


def inputs(folder, modality):
    """The masks' files, the CT's, and the content of a spec file."""
    masks = [path for path in sorted(folder.glob("*.nrrd")) if path.stem not in ("ct", "dose")]
    spec = {
        "targets": [{"name": f"PTV{gy}", "prescription_gy": gy} for gy in LEVELS_GY],
        "goals": of_these(masks, GOALS),
        "limits": of_these(masks, LIMITS),
        "modality": modality,
        "beams": {"gantry_deg": GANTRY_DEG[modality]},
        "fractions": 35,
        "coverage_percent": 95,
        "robustness": "none",
    }
    return masks, folder / "ct.nrrd", spec


def of_these(masks, texts):
    return [text for text in texts if text.split(":")[0] in {path.stem for path in masks}]


def score(folder, modality):
    masks, ct, settings = inputs(folder, modality)
    case, spec = read_case(masks, ct), PlanSpec(**settings)
    result, seconds = timed(lambda: plan(case, spec))
    print(
        f"{folder.name}: {seconds:.0f} s; coverage",
        *(t["coverage"] for t in result.summary["targets"].values()),
    )
    for label, dose in (("plan", result.dose), ("reference", read_dose(folder / "dose.nrrd"))):
        misses = list(missed(case, dose, criteria := of_these(masks, LIMITS + GOALS + UNTOLD)))
        print(
            f"  The {label} meets {len(criteria) - len(misses)} of {len(criteria)}. It misses",
            misses,
            flush=True,
        )


if __name__ == "__main__":
    for name in sys.argv[2:] or ("pt-201", "pt-66", "pt-187"):
        score(DATA / "head-and-neck" / name, sys.argv[1])
