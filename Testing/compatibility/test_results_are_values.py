"""Programs hand results to other processes, and make volumes from them."""

import pickle
from dataclasses import replace

import pytest

from robust_gamma_plan import Volume, evaluate, with_prior_course
from support import small_case, small_spec


@pytest.mark.rough
def test_a_dose_can_be_replaced_and_its_audit_pickled(small_plan):
    doubled = replace(small_plan.dose, values=2 * small_plan.dose.values)
    assert isinstance(doubled, Volume) and doubled.values.max() == 2 * small_plan.dose.values.max()
    audit = evaluate(with_prior_course(small_case(), small_plan.dose, 1), small_spec(), doubled)
    assert pickle.loads(pickle.dumps(audit)).summary == audit.summary
