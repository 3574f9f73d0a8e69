"""The chance-constrained prostate plan of Chu et al. against a 1 cm margin (thesis, 3.3): python chu.py"""

from dataclasses import replace

import numpy as np
from phantoms import IS_SMALL, ellipsoid, shape, show, spec_beside

from robust_gamma_plan import Case, plan

SIZE = 0.45 if IS_SMALL else 1
HALF_MM = SIZE * np.array([162, 112, 62])


def part(name, is_inside):
    return shape(name, HALF_MM, 2, lambda *axes: is_inside(*(np.array(axes) / SIZE)))


def in_body(x, y, z):
    return ((x / 160) ** 2 + (y / 110) ** 2 <= 1) & (abs(z) <= 60)


case = Case(
    [
        ellipsoid("CTV", (0, 0, 0), SIZE * np.array([22, 18, 20])),
        ellipsoid("Bladder", SIZE * np.array([0, -32, 30]), SIZE * np.array([30, 24, 22]), 2),
        part("Rectum", lambda x, y, z: (np.hypot(x, y - 35) <= 14) & (abs(z) <= 40)),
        part("Femoral heads", lambda x, y, z: (abs(x) - 90) ** 2 + y**2 + z**2 <= 22**2),
        part(
            "Unspecified",
            lambda x, y, z: in_body(x, y, z) & ((x / 37) ** 2 + (y / 33) ** 2 + (z / 35) ** 2 > 1),
        ),
        part("Body", in_body),
    ]
)
spec = spec_beside(__file__)
if IS_SMALL:
    spec = replace(
        spec, fractions=6, goals=spec.goals[2:5], beams=replace(spec.beams, gantry_deg=(0, 120, 240))
    )
specs = {
    "chance": spec,
    "1 cm margin": replace(spec, robustness="margin", margin_mm=10),
    "automatic": replace(spec, automatic=True),  # the goals are then constraints too, and calibrated
}
plans = {name: plan(case, specs[name]).summary for name in list(specs)[: 2 if IS_SMALL else None]}

print("Each goal's value as planned, and the share of simulated courses that keep it.")
show("Goal", *(title for name in plans for title in (name, "courses")))
covers = [
    (one["structures"]["CTV"]["d98_gy"], one["targets"]["CTV"]["coverage_probability"])
    for one in plans.values()
]
show("CTV: D98% >= 82.8 Gy", *(figure for pair in covers for figure in pair))
for goals in zip(*(one["goals"] for one in plans.values()), strict=True):
    show(goals[0]["goal"][:26], *(goal[key] for goal in goals for key in ("nominal", "pass_probability")))
kept = [sum(g["met"] for g in one["goals"] if g["goal"].startswith("Rectum: V")) for one in plans.values()]
show("Rectal volumes kept, of 4", *(cell for count in kept for cell in (count, "")))
show("In the thesis", 4, "", 0)
