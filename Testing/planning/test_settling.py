"""The loop settles, spares work where it may, and loses nothing by that."""

from dataclasses import replace

import numpy as np
import pytest

from robust_gamma_plan import Grid, PlanSpec, plan
from robust_gamma_plan._optimize.normalisation import normalisation
from robust_gamma_plan._spec.goals import COVERAGE_RANK
from support import goal_of, metastases, small_case


def staged(case, spec, **settings):
    stages = []
    return plan(case, spec, progress=lambda stage, _: stages.append(stage), **settings), stages


@pytest.fixture(scope="module")
def three_lesions():
    case, targets = metastases(3)
    return staged(case, PlanSpec(targets=targets))


@pytest.mark.slow
def test_small_lesions_settle_on_their_confidence_and_do_not_swing(three_lesions):
    result, stages = three_lesions
    assert stages.count("Settling the goals") <= 4 and result.summary["verdict"]["passes"]
    assert all(0.95 <= one["coverage_probability"] < 0.985 for one in result.summary["lesions"])


@pytest.mark.slow
def test_far_shots_are_interpolated_to_a_thousandth_of_the_prescription(three_lesions, monkeypatch):
    delivery = three_lesions[0]._delivery
    monkeypatch.setattr("robust_gamma_plan._modalities.gamma_knife.far_dose.LEAST_SAVING", 0)
    minutes = delivery.shots.sector_minutes((len(delivery.isocentres), *delivery.engine.settings_shape))
    for lesion in three_lesions[0].summary["lesions"]:
        points = Grid.covering(
            np.subtract(lesion["centre_mm"], 12), np.add(lesion["centre_mm"], 12), 1.3
        ).points_mm()
        summed = delivery.engine.dose(delivery.isocentres, minutes, points)
        assert 0 < np.abs(delivery.dose_at(points) - summed).max() < 0.018


@pytest.mark.slow
def test_a_replan_takes_fewer_rounds_to_as_good_a_plan(small_plan):
    spec = replace(small_plan.spec, confidence_percent=80)
    (warm, fewer), (cold, more) = (staged(small_case(), spec, start=start) for start in (small_plan, None))
    assert len(fewer) < len(more)
    found, known = (one.summary["targets"]["Tumour"] for one in (warm, cold))
    assert 0.8 <= found["coverage_probability"] < 0.85 and found["paddick"] > known["paddick"] - 0.015


def test_the_normalisation_does_not_lower_a_nearly_covered_target_for_an_organ():
    guard, organ = goal_of("Body: Dmax <= 56 Gy", rank=1), goal_of("Core: Dmean <= 25 Gy")
    coverage = replace(goal_of("T: D95% >= 50 Gy", rank=COVERAGE_RANK), is_coverage=True)
    assert normalisation({guard: 55.5, coverage: 49.2, organ: 25.4}) == pytest.approx(56 / 55.5)
