"""Any two options together give a plan or a refusal in one line."""

import itertools

import numpy as np
import pytest

from robust_gamma_plan import Case, InputError, LimitsError, plan
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._spec.plan_spec import spec_from_plain

CASE = Case(
    [
        ellipsoid("T", (3, 0, 0), 3),
        ellipsoid("O", (10, 0, 0), 2),
        ellipsoid("Body", 0, (30, 34, 28), spacing_mm=2),
    ]
)
TWO_MOVES = [{"shift_mm": [0.5, 0, 0]}, {"shift_mm": [-0.5, 0, 0]}]
OPTIONS = {
    "modality": [{"modality": name} for name in ("gamma-knife", "protons", "imrt")],
    "method": [
        *(
            {"robustness": name}
            for name in ("none", "margin", "expected", "worst-case", "chance", "analytic")
        ),
        {"robustness": "voxelwise-worst-case"},
        {"cvar_percent": 100},
        {"scenario_dose": "linear"},
    ],
    "errors": [
        {"errors": {"setup_sd_mm": 0, "rotation_sd_deg": 0}},
        {"errors": {"random_sd_mm": 0.5, "random_sd_factors": [0.5, 1]}, "fractions": 3},
        {"errors": {"setup_sd_mm": 0, "rotation_sd_deg": 0, "random_moves": TWO_MOVES}, "fractions": 2},
        {"errors": {"moves": TWO_MOVES, "structures": [{"name": "T", "shift_sd_mm": 0.3}]}},
    ],
    "asked": [
        {"goals": ["O: Dmean <= 6 Gy in 90 %", "T: V110% <= 90 %"]},
        {"limits": ["O: D0.01cc <= 12 Gy"], "coverage_percent": 100},
        {"objectives": [{"kind": "max-dose", "structure": "O", "dose_gy": 5, "over": "fractions"}]},
    ],
}


def covering_all_pairs():
    """A short, seeded list of choices in which every two options meet."""

    def pairs(row):
        return set(itertools.combinations(enumerate(row), 2))

    rows = list(itertools.product(*(range(len(own)) for own in OPTIONS.values())))
    rows = [rows[index] for index in np.random.default_rng(3).permutation(len(rows))]
    left = set().union(*map(pairs, rows))
    while left:
        row = max(rows, key=lambda row: len(pairs(row) & left))
        left -= pairs(row)
        yield row


@pytest.mark.parametrize("row", list(covering_all_pairs()), ids=str)
@pytest.mark.slow
@pytest.mark.few_scenarios
def test_a_plan_or_a_refusal(row):
    spec = {"targets": [{"name": "T", "prescription_gy": 15}], "scenarios": 8}
    for own, index in zip(OPTIONS.values(), row, strict=True):
        spec |= own[index]
    if spec["modality"] != "gamma-knife":
        spec["beams"] = {"gantry_deg": [0, 120], "voxel_mm": 2}
    try:
        summary = plan(CASE, spec_from_plain(spec)).summary
    except (InputError, LimitsError) as error:
        assert "\n" not in str(error) and spec.get("robustness") == "analytic"
    else:
        assert summary["targets"]["T"]["coverage"] > 0.8
