"""Fredriksson's C-shape under systematic errors (Med Phys 39:5169, section III.A): python fredriksson.py"""

import itertools
from dataclasses import replace

import numpy as np
from phantoms import IS_SMALL, shape, show, spec_beside

from robust_gamma_plan import Case, Move, plan

SIZE = 0.4 if IS_SMALL else 1


def in_slice(name, is_inside):
    return shape(name, (82, 82, 2), 2, lambda x, y, z: is_inside(x / SIZE, y / SIZE) & (abs(z) < 1))


case = Case(
    [
        in_slice("Target", lambda x, y: (abs(np.hypot(x, y) - 32.5) <= 17.5) & ((y <= 0) | (abs(x) >= 15))),
        in_slice("Organ", lambda x, y: np.hypot(x, y) <= 10),
        in_slice("Slice", lambda x, y: np.hypot(x, y) <= 80),
        shape("Body", (84, 84, 10), 2, lambda x, y, z: (np.hypot(x, y) <= 80 * SIZE + 2) & (abs(z) <= 8)),
    ]
)
# His lattice of shifts and range errors, in steps of one SD, as far as they are likely.
moves = [
    Move(shift_mm=(2.5 * x, 2.5 * y, 0), range_percent=3.5 * z, probability=np.exp(-squares / 2))
    for x, y, z in itertools.product(range(-2, 3), repeat=3)
    if (squares := x**2 + y**2 + z**2) <= (2 if IS_SMALL else 6)
]
spec = spec_beside(__file__)
spec = replace(spec, errors=replace(spec.errors, moves=moves), scenarios=50 if IS_SMALL else spec.scenarios)

print(f"His objective over {len(moves)} scenarios. In the paper, each plan is the best by its own measure.")
show("Plan", "nominal", "expected", "CVaR 50 %", "worst", "target: worst", "organ: worst")
for robustness in ("expected", "worst-case") if IS_SMALL else ("none", "expected", "cvar", "worst-case"):
    summary = plan(case, replace(spec, robustness=robustness)).summary
    target, organ, _ = summary["objectives"]
    show(robustness, *summary["objective_total"].values(), target["worst"], organ["worst"])
