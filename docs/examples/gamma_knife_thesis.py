"""The Gamma Knife thesis's table 5.10, for a phantom like its first patient.

python gamma_knife_thesis.py [affine | rigid | deforming] [DVH] [EUD] [TCP]
"""

import sys
from dataclasses import replace

import numpy as np
from phantoms import IS_SMALL, ellipsoid, shape, show, spec_beside

from robust_gamma_plan import Analysis, Case, ErrorModel, Objective, StructureErrors, plan


def in_brainstem(x, y, z):
    """The tumour presses into it."""
    return (x**2 + y**2 <= 115) & (abs(z) <= 15) & ~tumour.contains(np.column_stack([x, y, z]))


tumour = ellipsoid("Tumour", (12, 0, 0), (9.5, 7.5, 7), 0.5)  # 2.1 cc
brainstem = shape("Brainstem", (12, 12, 17), 0.5, in_brainstem)  # 10 cc
case = Case([tumour, brainstem, ellipsoid("Body", (0, 0, 0), (70, 85, 75), 2.5)])
spec = spec_beside(__file__)

ERRORS = {
    "affine": spec.errors,
    "rigid": ErrorModel(setup_sd_mm=0.3, rotation_sd_deg=0.3),
    "deforming": ErrorModel(
        setup_sd_mm=0, rotation_sd_deg=0, structures=[StructureErrors(name="Tumour", octant_sd=0.2)]
    ),
}
in_tumour, in_organ = {"structure": "Tumour"}, {"structure": "Brainstem", "weight": 0.5}
PROGRAMS = {  # table 5.4; its 10 cells in each voxel of 4 mm³ are 2,500 in each cc
    "DVH": spec.objectives,
    "EUD": [
        Objective(kind="min-eud", dose_gy=18, exponent=-10, **in_tumour),
        Objective(kind="max-eud", dose_gy=9, exponent=16, **in_organ),
    ],
    "TCP": [
        Objective(kind="tcp", probability=1, alpha=0.22, beta=0.0272, cells=2500, **in_tumour),
        Objective(kind="ntcp", probability=0.01, alpha=0.0491, beta=0.0234, cells=5, seriality=1, **in_organ),
    ],
}
THESIS = {  # nominal, expected, CVaR and worst, under affine errors: the objective, the tumour's EUD, the TCP
    "DVH": [
        "3.79 10.14 34.10 65.73",
        "4.57 7.96 20.51 30.43",
        "6.36 8.92 18.47 26.77",
        "7.33 10.08 20.37 22.09",
    ],
    "EUD": ["17.9 17.3 15.4 14.3", "18.4 17.9 16.4 15.6", "18.4 18.0 16.7 16.0", "18.3 18.0 16.6 16.1"],
    "TCP": [".948 .897 .670 .463", ".975 .948 .818 .713", ".982 .964 .873 .830", ".975 .954 .845 .798"],
}

errors = next((name for name in ERRORS if name in sys.argv), "affine")
spec = replace(
    spec, errors=ERRORS[errors], scenarios=32 if IS_SMALL else 50 if errors == "deforming" else spec.scenarios
)
show(
    "Program and plan",
    "nominal",
    "expected",
    "CVaR 5 %",
    "worst",
    "minutes",
    "  the thesis" * (errors == "affine"),
)
for name in [name for name in PROGRAMS if name in sys.argv] or PROGRAMS:
    for robustness, theirs in zip(("none", "expected", "cvar", "worst-case"), THESIS[name], strict=True):
        if IS_SMALL and robustness in ("expected", "cvar"):
            continue
        analysis = None if name == "DVH" else Analysis()
        result = plan(
            case, replace(spec, objectives=PROGRAMS[name], robustness=robustness, analysis=analysis)
        )
        figures = result.summary["objective_total"].values()
        if analysis:
            (row,) = (row for row in result.tables["statistics"] if row["metric"] == f"Tumour: {name}")
            figures = [row[key] for key in ("nominal", "expected", "cvar_5", "worst")]
        show(
            f"{name} {robustness}",
            *figures,
            result.summary["beam_on_min"],
            f"  {theirs}" * (errors == "affine"),
        )

if analysis:  # tables 5.1 and 5.2, where the dose is about 1 % off either way at 0.8 mm
    show("\nScenario dose", "RMS error, %")
    for row in result.tables["scenario-dose"]:
        show(row["way"], row["rms_error_percent"])
