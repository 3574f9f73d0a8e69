"""Lim's shots for each pair of helmets (his table 2), and his choice of angles (table 4): python lim.py"""

import itertools
import time
from dataclasses import replace

import numpy as np
from phantoms import IS_SMALL, ellipsoid, shape, show, spec_beside

from robust_gamma_plan import Case, PlanSpec, Target, plan

SIZE = 0.25 if IS_SMALL else 0.7
LOBES = SIZE * np.array([(-9, 0, 0, 16.4), (13, 8, 2, 14.3), (6, -16, -5, 11.9)])  # centres and radii
HIS_SHOTS = {"18 and 14": 7, "18 and 8": 7, "18 and 4": 7, "14 and 8": 9, "14 and 4": 10, "8 and 4": 25}


def in_lobes(*axes):
    return np.any(
        [np.linalg.norm(np.column_stack(axes) - lobe[:3], axis=1) < lobe[3] for lobe in LOBES], axis=0
    )


tumour, body = shape("Tumour", (30, 30, 30), 1, in_lobes), ellipsoid("Body", (0, 0, 0), (70, 85, 75), 2.5)
spec = spec_beside(__file__)
spec = replace(spec, gamma_knife=replace(spec.gamma_knife, max_shots=3)) if IS_SMALL else spec
result = plan(Case([tumour, body]), spec)
show(f"Helmets, for {tumour.volume_cc:.1f} cc", "shots", "covering, %", "chosen", "his patient")
for row in result.tables["helmets"]:
    show(*row.values(), HIS_SHOTS[row["helmets_mm"]])
changes = len(list(itertools.groupby(shot.sectors_mm for shot in result.shots))) - 1
found = result.summary["targets"]["Tumour"]
show("\nShots", "changes", "coverage", "Paddick", "isodose %")
show(len(result.shots), changes, found["coverage"], found["paddick"], found["prescription_isodose_percent"])

organs = [ellipsoid("Cord", (0, 36, 0), (7, 7, 40), 2), ellipsoid("Kidney", (42, 15, 0), (14, 18, 25), 2)]
spec = PlanSpec(
    targets=[Target("Tumour", 60)],
    goals=["Cord: Dmax <= 12 Gy", "Kidney: Dmax <= 12 Gy"],
    automatic=False,
    modality="conformal",
    robustness="none",
    errors=spec.errors,
    beams={"gantry_deg": list(range(0, 360, 60 if IS_SMALL else 10))},
)
show("\nChoice of 4 angles", "seconds", "gap", "D98, Gy", "his hours", "  angles")
for scheme, his_hours in [("three-phase", 3.3), ("full", 93.5)][: 1 if IS_SMALL else 2]:
    began, settings = (
        time.perf_counter(),
        {"angles": 4, "scheme": scheme, "wedges": False, "time_limit_s": 90},
    )
    summary = plan(Case([tumour, *organs, body]), replace(spec, conformal=settings)).summary
    angles = "  " + " ".join(f"{beam['gantry_deg']:g}" for beam in summary["beams"])
    seconds, d98_gy = round(time.perf_counter() - began), summary["structures"]["Tumour"]["d98_gy"]
    show(scheme, seconds, summary["optimality_gap"], d98_gy, his_hours, angles)
