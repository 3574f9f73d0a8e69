"""Programs hand results to other processes, and make volumes from them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from robust_gamma_plan import BeamSettings, GammaKnifeSettings, Volume, evaluate, plan, with_prior_course
from support import small_case, small_spec

GANTRY = {"robustness": "none", "beams": BeamSettings(gantry_deg=(0, 90))}


@pytest.mark.parametrize(
    "settings",
    [
        {"gamma_knife": GammaKnifeSettings(max_shots=2, bed=True), "goals": ["Nerve: Dmean <= 30 Gy EQD2"]},
        {"modality": "gamma-knife-4c", "robustness": "none", "gamma_knife": GammaKnifeSettings(max_shots=2)},
        GANTRY | {"modality": "protons", "robustness": "analytic"},
        GANTRY | {"modality": "imrt"},
        GANTRY | {"modality": "conformal"},
    ],
    ids=lambda settings: settings.get("modality", "gamma-knife"),
)
def test_a_plan_can_be_pickled(settings):
    result = plan(small_case(), small_spec(**settings))
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary == result.summary and np.array_equal(copy.dose_sigma.values, result.dose_sigma.values)


def test_a_dose_can_be_replaced_and_its_audit_pickled(small_plan):
    doubled = replace(small_plan.dose, values=2 * small_plan.dose.values)
    assert isinstance(doubled, Volume) and doubled.values.max() == 2 * small_plan.dose.values.max()
    audit = evaluate(with_prior_course(small_case(), small_plan.dose, 1), small_spec(), doubled)
    assert pickle.loads(pickle.dumps(audit)).summary == audit.summary
