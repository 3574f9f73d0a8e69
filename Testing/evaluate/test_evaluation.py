"""Doses whose metrics are known exactly."""

import numpy as np
import pytest
from scipy import stats

from robust_gamma_plan import ErrorModel, Grid, Target, Volume
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._evaluate.dose_field import DoseField
from robust_gamma_plan._evaluate.evaluation import evaluate_dose
from robust_gamma_plan._evaluate.maps import dose_maps
from robust_gamma_plan._evaluate.metrics import measure, wilson_interval
from robust_gamma_plan._evaluate.prescription import Prescription
from robust_gamma_plan._spec.goals import MAXIMUM, MEAN, MINIMUM, Metric
from robust_gamma_plan._uncertainty.drawing import draw_scenarios
from support import goal_of


def field(formula, fine_mm=11):
    grids = [
        Grid.covering(np.full(3, -half), np.full(3, half), step) for half, step in ((fine_mm, 0.5), (32, 1))
    ]
    return DoseField([Volume(formula(g.points_mm()).reshape(g.shape).astype(np.float32), g) for g in grids])


def shifts(sd_mm, count=1024):
    errors = ErrorModel(setup_sd_mm=sd_mm, rotation_sd_deg=0, truncate_sd=6)
    return draw_scenarios(errors, count, np.zeros(3), np.random.default_rng(0))


def cone(points):
    return np.maximum(24 - np.linalg.norm(points, axis=1) * 4 / 3, 0)  # 12 Gy at 9 mm, 6 Gy at 13.5 mm


@pytest.mark.parametrize("repeats", [np.ones(4, int), np.array([4, 1, 3, 2])])
def test_weighted_points_count_as_repeated_ones(repeats):
    doses, volumes = np.array([[3.0, 9, 1, 5]]), repeats / repeats.sum() * 2
    flat = np.sort(np.repeat(doses[0], repeats))[::-1]
    for metric, expected in (
        (MEAN, flat.mean()), (MAXIMUM, 9), (MINIMUM, 1), (Metric("D", 50), flat[len(flat) // 2 - 1]),
        (Metric("D", 0.1, "cc"), 9), (Metric("D", 3, "cc"), 0), (Metric("V", 5), 100 * np.mean(flat >= 5)),
        (Metric("V", 3, "cc"), 2 * np.mean(flat >= 3)),
    ):  # fmt: skip
        assert measure(metric, doses, volumes) == pytest.approx([expected])


def test_indices_and_coverage_probability_of_a_sphere_in_a_cone():
    prescription = Prescription([ellipsoid("T", 0, 8, spacing_mm=0.4)], [Target("T", 12)], [], [], 0.98, 0.95)
    found = evaluate_dose(field(cone), prescription, shifts(1.0))
    target, dvh = found.targets["T"], found.dvhs["T"]
    assert (target.coverage, target.prescription_isodose_percent) == (1, 50)
    assert target.paddick == target.selectivity == pytest.approx((8 / 9) ** 3, rel=0.015)
    assert target.gradient_index == pytest.approx(1.5**3, rel=0.02)
    assert target.v12gy_cc == pytest.approx(3.054, rel=0.01)
    assert found.structures["T"].mean_gy == pytest.approx(16, rel=0.002)
    # The lens shared by two spheres d apart gives the shift at which 2 % is lost.
    d = np.linspace(1, 4, 300)
    lens = (17 - d) ** 2 * (d**2 + 34 * d - 3) / (16 * d * 8**3)
    assert target.coverage_probability == pytest.approx(
        stats.maxwell.cdf(np.interp(-0.98, -lens, d)), abs=0.015
    )
    assert np.interp(18, dvh.dose_gy, dvh.nominal) == pytest.approx(100 * (4.5 / 8) ** 3, abs=0.5)
    assert (dvh.p5 <= dvh.median).all() and (dvh.median <= dvh.p95).all() and (np.diff(dvh.p5) <= 0).all()


def test_a_tiny_isodose_is_measured_within_its_voxels():
    prescription = Prescription([ellipsoid("T", 0, 1.6)], [Target("T", 21)], [], [], 0.98, 0.95)
    found = evaluate_dose(field(cone), prescription, shifts(0, 2)).targets["T"]
    assert found.prescription_volume_cc == pytest.approx(4 / 3 * np.pi * 0.225**3, rel=0.03)


def test_pass_probability_and_sigma_in_a_linear_dose(either_kernel):
    ramp, scenarios = field(lambda points: 40 + points @ (1, 0, 0.5)), shifts((0.3, 5, 0.8))
    organs = [ellipsoid("Small", (2, 0, 0), 2), ellipsoid("Large", (2, 0, 0), 12)]
    goals = [goal_of(f"{organ.name}: Dmean <= 42.5 Gy") for organ in organs]
    for goal in evaluate_dose(ramp, Prescription(organs, [], goals, [], 0.98, 0.95), scenarios).goals:
        assert (goal.nominal, goal.met) == (pytest.approx(42, abs=0.005), True)
        assert goal.pass_probability == pytest.approx(stats.norm.cdf(1), abs=0.01)
    maps = dose_maps(
        ramp, Grid.covering((5, -2, -2), (20, 2, 2), 0.5), scenarios, lambda points: np.full(len(points), 48)
    )
    assert maps.probability.values == pytest.approx(stats.norm.cdf(maps.nominal.values, 48, 0.5), abs=0.01)
    assert (maps.lowest.values < maps.nominal.values - 1).all() and (
        maps.highest.values > maps.nominal.values + 1
    ).all()
    assert maps.nominal.values.ravel() == pytest.approx(40 + maps.nominal.grid.points_mm() @ (1, 0, 0.5))
    assert maps.expected.values == pytest.approx(maps.nominal.values, abs=0.005)
    assert maps.sigma.values == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("passes", [0, 190, 200])
def test_the_interval_is_wilsons(passes):
    expected = stats.binomtest(passes, 200).proportion_ci(method="wilson")
    assert wilson_interval(passes / 200, 200) == pytest.approx(tuple(expected), abs=1e-6)
