from dataclasses import replace

import numpy as np
import pytest

from robust_gamma_plan import Case, plan
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from support import small_case, small_spec


@pytest.mark.slow
def test_a_replan_reuses_the_table_and_is_as_good_as_a_fresh_plan(small_plan):
    _, nerve, body = small_plan._job.case.structures
    case = Case([ellipsoid("Tumour", (20, -12, 8.3), (4.5, 3.5, 4.1)), nerve, body])
    spec = replace(small_plan.spec, goals=["Nerve: Dmax <= 10 Gy"], confidence_percent=90)
    warm, cold = plan(case, spec, start=small_plan), plan(case, spec)
    assert (
        warm._delivery.tables[0] is small_plan._delivery.tables[0]
        and warm._job.outline is small_plan._job.outline
    )
    ours, theirs = (result.summary["targets"]["Tumour"] for result in (warm, cold))
    assert ours["paddick"] > 0.98 * theirs["paddick"] and warm.summary["goals"][0]["met"]
    assert ours["coverage_probability"] == pytest.approx(0.905, abs=0.015)


@pytest.mark.rough
def test_an_earlier_plan_of_another_place_is_ignored(small_plan):
    case = Case([ellipsoid("Tumour", (-30, 20, 0), 2.5), small_case().structure("Body")])
    spec = small_spec(robustness="none")
    assert np.array_equal(plan(case, spec, start=small_plan).dose.values, plan(case, spec).dose.values)
