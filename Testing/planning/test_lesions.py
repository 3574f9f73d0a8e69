from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from robust_gamma_plan import (
    BeamSettings,
    Case,
    ErrorModel,
    GammaKnifeSettings,
    Grid,
    PlanSpec,
    Structure,
    Target,
    Volume,
    evaluate,
    plan,
    write_result,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import build_parser
from robust_gamma_plan._planning.preparation import prepare
from support import ball_points, shifted_pass_rate, water_head

GRID = Grid.covering((-50, -22, -22), (50, 22, 22), 0.5)
LESIONS = ((-25, 9), (30, 3))  # each one's L, and its radius
RADII = [np.linalg.norm(GRID.points_mm() - (x, 0, 0), axis=1).reshape(GRID.shape) for x, _ in LESIONS]
METS = Structure("Mets", Volume((RADII[0] <= 9) | (RADII[1] <= 3), GRID))
# Cones of 2 Gy/mm, with 20 Gy at 1 mm outside each lesion.
CONES = Volume(np.maximum(40 - 2 * RADII[0], 28 - 2 * RADII[1]).clip(0), GRID)


def audit(structures=(), **errors):
    errors = ErrorModel(**{"setup_sd_mm": 0, "rotation_sd_deg": 0, "truncate_sd": 6} | errors)
    return evaluate(Case([METS, *structures]), PlanSpec(targets=[Target("Mets", 20)], errors=errors), CONES)


@pytest.mark.few_scenarios
def test_each_lesions_figures_are_those_of_its_cone(tmp_path):
    half = Structure(
        "Brain",
        Volume(
            GRID.points_mm()[:, 2].reshape(GRID.shape) > 0,
            replace(GRID, origin_mm=GRID.origin_mm - (0, 0, 0.25)),
        ),
    )
    result = audit([half], rotation_centre_mm=(-25, 0, 0))
    for found, (x, radius) in zip(result.summary["lesions"], LESIONS, strict=True):
        top, cc = 22 + 2 * radius, np.pi / 750
        near = 0.02 if radius == 9 else 0.035 / (cc * radius**3)
        known = {
            "volume_cc": cc * radius**3,
            "distance_mm": x + 25,
            "paddick": np.sum(RADII[radius == 3] <= radius) * GRID.voxel_cc / (cc * (radius + 1) ** 3),
            "gradient_index": ((radius + 6) / (radius + 1)) ** 3,
            "normal_v12gy_cc": cc * ((radius + 5) ** 3 - radius**3) / 2,
            "near_minimum_gy": top - 2 * radius * np.cbrt(1 - near),
            "median_gy": top - 2 * radius * np.cbrt(0.5),
            "near_maximum_gy": top - 2 * radius * np.cbrt(near),
        }
        assert {key: found[key] for key in known} == pytest.approx(known, rel=0.03, abs=0.01)
    write_result(result, tmp_path / "out")
    assert "Mets #2" in (tmp_path / "out/lesions.csv").read_text()


@pytest.mark.slow
def test_a_turn_costs_the_far_lesion_alone_and_says_what_margin_it_needs():
    summary = audit(rotation_sd_deg=(0, 0, 1), rotation_centre_mm=(-25, 0, 0)).summary
    near, far = summary["lesions"]
    # 2 % of a ball of 3 mm lies more than m outside it after a shift s, where this is 0.02.
    points, sd_mm = ball_points(0, 3, 200_000), 55 * np.radians(1)
    outside = [
        np.quantile(np.linalg.norm(np.add(points, (0, s, 0)), axis=1), 0.98) - 3
        for s in np.arange(0, 3, 0.05)
    ]
    assert far["margin_mm"] == pytest.approx(
        np.interp(1.96 * sd_mm, np.arange(0, 3, 0.05), outside), abs=0.08
    )
    chance = 2 * stats.norm.cdf(np.interp(1, outside, np.arange(0, 3, 0.05)) / sd_mm) - 1
    assert far["coverage_probability"] == pytest.approx(chance, abs=0.025)
    assert near["coverage_probability"] == 1 and near["margin_mm"] < 0.05
    assert summary["all_lesions_probability"] == far["coverage_probability"]
    assert summary["targets"]["Mets"]["met"] and not summary["verdict"]["passes"]


@pytest.mark.parametrize(
    ("given", "each_deg"), [(1.2, [1.2 / np.sqrt(3)] * 3), ((0.2, 1, 0.5), (0.2, 1, 0.5))]
)
def test_one_angle_is_root_three_less_about_each_axis(given, each_deg):
    from scipy.spatial.transform import Rotation

    spec = PlanSpec(targets=[Target("Mets", 20)], errors=ErrorModel(rotation_sd_deg=given, truncate_sd=6))
    turns = prepare(Case([METS, water_head()]), spec).scenarios("report").transforms[:, :, :3]
    assert Rotation.from_matrix(turns).as_rotvec(degrees=True).std(axis=0) == pytest.approx(
        each_deg, rel=0.03
    )


def test_a_gantry_turns_about_its_isocentre():
    beams, errors = BeamSettings(isocentre_mm=(20, 5, 0)), ErrorModel(setup_sd_mm=0, rotation_sd_deg=2)
    spec = PlanSpec(targets=[Target("Mets", 20)], modality="imrt", beams=beams, errors=errors)
    scenarios = prepare(Case([METS, water_head()]), spec).scenarios("report")
    assert scenarios.moved(np.array([[20.0, 5, 0]])) == pytest.approx(
        np.tile((20, 5, 0), (len(scenarios), 1, 1))
    )


@pytest.mark.slow
def test_a_lesion_of_one_percent_of_its_target_is_planned_to_its_own_confidence():
    mets = Structure("Mets", Volume((RADII[0] <= 6.5) | (RADII[1] <= 1.4), GRID))
    errors = ErrorModel(setup_sd_mm=0.4, rotation_sd_deg=0, truncate_sd=6)
    result = plan(
        Case([mets, water_head()]), PlanSpec(targets=[Target("Mets", 18)], errors=errors, scenarios=100)
    )
    assert shifted_pass_rate(result.dose, ball_points((30, 0, 0), 1.4, 2000), 18, 0.4) >= 0.93
    assert result.summary["verdict"]["passes"] and list(result.summary["targets"]) == ["Mets"]


def test_fewer_shots_than_lesions_are_still_accepted():
    spec = PlanSpec(targets=[Target("Mets", 18)], gamma_knife=GammaKnifeSettings(max_shots=1))
    asked = prepare(Case([METS, water_head()]), spec).prescription
    assert len(asked.targets) == 1 and len(asked.lesions) == 2


@pytest.mark.parametrize("isodose", [0.6, 0.9])
@pytest.mark.slow
def test_under_random_errors_a_dose_with_the_needed_margin_has_the_asked_chance(isodose):
    def dose_gy(radii_mm, margin_mm):
        return 30 / isodose * stats.norm.cdf(stats.norm.ppf(isodose) - (radii_mm - 9 - margin_mm) / 2)

    grid = Grid.covering((-30, -30, -30), (30, 30, 30), 0.7)
    dose = Volume(dose_gy(np.linalg.norm(grid.points_mm(), axis=1), 0).reshape(grid.shape), grid)
    errors = ErrorModel(setup_sd_mm=0, random_sd_mm=1.5, rotation_sd_deg=0, truncate_sd=6)
    spec = PlanSpec(targets=[Target("Ball", 30)], fractions=5, errors=errors)
    margin_mm = evaluate(Case([ellipsoid("Ball", 0, 9)]), spec, dose).summary["lesions"][0]["margin_mm"]
    moved = ball_points(np.zeros(3), 9, 1500) + np.random.default_rng(0).normal(0, 1.5, (600, 5, 1, 3))
    courses = dose_gy(np.linalg.norm(moved, axis=-1), margin_mm).mean(axis=1)
    assert np.mean((courses >= 30).mean(axis=1) >= 0.98) == pytest.approx(0.95, abs=0.035)


@pytest.mark.rough
def test_a_lone_lesion_tells_nothing_of_where_the_head_turns():
    def findings(**errors):
        spec = PlanSpec(targets=[Target("Ball", 20)], errors=ErrorModel(setup_sd_mm=0, **errors))
        result = evaluate(Case([ellipsoid("Ball", (-25, 0, 0), 9)]), spec, CONES)
        return [text for text in result.summary["verdict"]["findings"] if "hot spot" not in text]

    assert "give the centre of rotation" in findings(rotation_sd_deg=(1, 1, 1))[0]
    assert not findings(rotation_sd_deg=0) and not findings(rotation_centre_mm=(20, 0, 0))


def test_a_centre_may_begin_with_a_minus():
    words = ["evaluate", "--structures", "s", "--rotation-centre", "-5,0,0", "--out", "o"]
    assert "-5" in str(build_parser().parse_args(words).rotation_centre)
