"""Styles, kinds of prescription, and goals on a plan's figures, measured on the written dose."""

from dataclasses import replace

import numpy as np
import pytest

from robust_gamma_plan import (
    BeamSettings,
    Case,
    ErrorModel,
    GammaKnifeSettings,
    InputError,
    PlanSpec,
    Target,
    plan,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._planning.asking import ask
from robust_gamma_plan._planning.preparation import prepare
from support import ball_points, values_at, water_head

STILL = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0, range_sd_percent=0)
HEAD = Case([ellipsoid("Tumour", 0, (7, 5, 4)), ellipsoid("Organ", (0, 10, 0), 2), water_head()])
TRUNK = Case([ellipsoid("Tumour", 0, 12, 1), ellipsoid("Body", 0, (80, 65, 50), 2.5)])


def asked(gy, **settings):
    return PlanSpec(**{"targets": [Target("Tumour", gy)], "robustness": "none", "errors": STILL} | settings)


def isodose_cc(result, gy):
    return np.sum(result.dose.values >= gy) * result.dose.grid.voxel_cc


@pytest.mark.parametrize(
    ("gy", "settings", "planned", "audited"),
    [
        (54, {"fractions": 3, "modality": "imrt"}, "stereotactic", "stereotactic"),
        (60, {"fractions": 8, "modality": "protons"}, "stereotactic", "stereotactic"),
        (60, {"fractions": 20, "modality": "imrt"}, "conventional", "conventional"),
        (60, {"modality": "imrt"}, "conventional", "conventional"),
        (20, {"fractions": 5}, "stereotactic", "stereotactic"),
        (54, {"fractions": 30}, "stereotactic", "conventional"),
        (80, {"modality": "imrt", "prescribe": "maximum"}, "stereotactic", "stereotactic"),
        (36, {"fractions": 5, "modality": "imrt", "prescribe": "median"}, "conventional", "conventional"),
        (12, {"style": "conventional"}, "conventional", "conventional"),
    ],
)
def test_the_style_follows_the_dose_per_fraction_unless_it_is_given(gy, settings, planned, audited):
    spec = asked(gy, **settings)
    assert (ask(HEAD, spec).style, ask(HEAD, spec, is_audit=True).style) == (planned, audited)


@pytest.mark.slow
@pytest.mark.parametrize("modality", ["imrt", "protons"])
def test_a_stereotactic_plan_has_a_hot_centre_and_a_steeper_edge(modality):
    spec = asked(54, fractions=3, modality=modality, coverage_percent=95)
    peaked, even = (plan(TRUNK, replace(spec, style=style)) for style in (None, "conventional"))
    assert even.dose.values.max() <= 1.12 * 54 < peaked.dose.values.max() <= 1.5 * 54
    assert isodose_cc(peaked, 27) < 0.9 * isodose_cc(even, 27)
    assert peaked.summary["verdict"]["passes"] and even.summary["verdict"]["passes"]


@pytest.mark.slow
def test_stereotactic_conformal_fields_are_many_and_tight():
    """Three or four beams with room for their penumbra give an R50 of over 10."""
    result = plan(TRUNK, asked(54, fractions=3, modality="conformal", coverage_percent=95))
    assert isodose_cc(result, 27) < 8 * TRUNK.structure("Tumour").volume_cc
    assert len(result.summary["beams"]) > 4 and result.summary["verdict"]["passes"]


@pytest.mark.rough
@pytest.mark.parametrize("modality", ["protons", "imrt"])
def test_a_prescribed_median_is_the_median_and_95_percent_of_it_covers(modality):
    result = plan(TRUNK, asked(60, fractions=20, modality=modality, prescribe="median"))
    doses = values_at(result.dose, ball_points(0, 12, 20_000))
    assert np.median(doses) == pytest.approx(60, rel=0.01) and np.mean(doses >= 57) > 0.97
    assert result.summary["targets"]["Tumour"]["covered_gy"] == 57


@pytest.mark.rough
def test_a_prescribed_maximum_takes_the_time_of_one_small_shot():
    case = Case([ellipsoid("Tumour", 0, (1.5, 4, 1.5), 0.4), water_head()])
    spec = asked(70, prescribe="maximum", coverage_percent=50, gamma_knife=GammaKnifeSettings(max_shots=1))
    result = plan(case, spec)
    assert result.dose.values.max() == pytest.approx(70, rel=0.015) and result.summary["verdict"]["passes"]
    assert set(result.shots[0].sectors_mm) <= {0, 4}


@pytest.mark.slow
def test_a_maximum_that_more_time_would_meet_is_met():
    result = plan(HEAD, asked(12, goals=["Tumour: Dmax >= 27 Gy"]))
    assert result.dose.values.max() >= 26.9 and result.summary["verdict"]["passes"]


@pytest.fixture(scope="module")
def free():
    return plan(HEAD, asked(15))


@pytest.mark.slow
def test_a_goal_on_time_is_for_each_fraction_and_keeps_the_coverage(free):
    most = round(0.6 * free.summary["beam_on_min"] / 3, 1)
    result = plan(HEAD, asked(15, fractions=3, goals=[f"Plan: time <= {most} min"]))
    minutes = sum(shot.minutes_per_fraction for shot in result.shots)
    assert 0.8 * most < minutes <= most and result.summary["verdict"]["passes"]
    assert result.summary["goals"][0]["nominal"] == pytest.approx(minutes, abs=0.01)


@pytest.mark.slow
def test_a_limit_on_time_wins_over_the_coverage():
    # 15 Gy take at least 5 min at 3 Gy/min.
    result = plan(HEAD, asked(15, limits=["Plan: time <= 5.4 min"]))
    assert sum(shot.minutes for shot in result.shots) <= 5.4


@pytest.mark.slow
def test_a_goal_on_the_gradient_index_steepens_the_edge(free):
    """The default plan shows that it can be met. With no price on fall-off, only the goal asks for it."""
    most = round(1.01 * isodose_cc(free, 7.5) / isodose_cc(free, 15), 2)
    spec = asked(15, priorities={"fall_off": 0.01})
    careless, result = (plan(HEAD, replace(spec, goals=goals)) for goals in ([], [f"Tumour: GI <= {most}"]))
    assert isodose_cc(careless, 7.5) / isodose_cc(careless, 15) > 1.03 * most
    assert isodose_cc(result, 7.5) / isodose_cc(result, 15) <= 1.01 * most
    assert result.summary["verdict"]["passes"]


@pytest.mark.slow
def test_goals_on_mu_and_far_dose_hold_for_imrt():
    spec = asked(54, fractions=3, modality="imrt", coverage_percent=95)
    most = round(0.85 * plan(TRUNK, spec).summary["monitor_units"] / 3)
    result = plan(TRUNK, replace(spec, goals=[f"Plan: MU <= {most}", "Tumour: D2cm <= 50 %"]))
    segments = {(row["beam"], row["segment"]): row["mu_per_fraction"] for row in result.tables["segments"]}
    is_far = np.linalg.norm(result.dose.grid.points_mm(), axis=1) > 32.5
    assert sum(segments.values()) <= most + 1 and result.dose.values.ravel()[is_far].max() <= 27
    assert result.summary["verdict"]["passes"]


@pytest.mark.slow
def test_goals_on_an_eud_a_critical_volume_and_a_bed_are_planned_for(free):
    points = ball_points((0, 10, 0), 2, 20_000)
    before = values_at(free.dose, points)
    eud, level = round(0.6 * np.mean(before**8) ** (1 / 8), 2), round(0.6 * np.median(before), 2)
    bed = round((top := 0.6 * before.max()) * (1 + top / 3), 1)
    for goal, holds in (
        (f"gEUD8 <= {eud} Gy", lambda gy: np.mean(gy**8) ** (1 / 8) <= 1.02 * eud),
        (f"CV{level}Gy >= 50 %", lambda gy: np.mean(gy < level) >= 0.48),
        (f"Dmax <= {bed} Gy BED3", lambda gy: gy.max() <= 1.02 * top),
    ):
        result = plan(HEAD, asked(15, goals=[f"Organ: {goal}"], sparing=0))
        assert holds(values_at(result.dose, points)) and result.summary["verdict"]["passes"], goal


def test_a_session_of_many_lesions_has_a_default_bound_on_its_time():
    def default_time(count, **settings):
        balls = [ellipsoid(f"M{n}", (12 * (n % 4) - 18, 12 * (n // 4) - 18, 0), 2) for n in range(count)]
        spec = PlanSpec(targets=[Target(one.name, 18) for one in balls], **settings)
        goals = prepare(Case([*balls, water_head()]), spec).prescription.default_goals
        return [goal.bound for goal in goals if goal.metric.kind == "time"]

    # 18 Gy are 6 min at the calibration rate, and no lesion is held to less than four times that.
    assert [default_time(count) for count in (3, 10)] == [[180], [240]]
    assert default_time(3, goals=["Plan: time <= 300 min"]) == []


@pytest.mark.parametrize(
    ("goal", "modality", "said"),
    [
        ("Plan: MU <= 600", "gamma-knife", "MU are for photons"),
        ("Plan: time <= 5 min", "protons", "time is for the Gamma Knife"),
        ("Organ: GI <= 3", "gamma-knife", "is for a target"),
    ],
)
def test_a_figure_that_the_plan_does_not_have_is_refused(goal, modality, said):
    with pytest.raises(InputError, match=said):
        prepare(HEAD, asked(15, goals=[goal], modality=modality))


def at_the_skin():
    """A ball of 20 mm radius whose middle lies 15 mm under the skin of one of 70 mm."""
    return Case([ellipsoid("Tumour", (0, -55, 0), 20, 1), ellipsoid("Body", 0, 70, 1)])


def lens_cc(first, second, apart):
    """The overlap of two balls."""
    rest = apart**2 + 2 * apart * (first + second) - 3 * (first - second) ** 2
    return np.pi * (first + second - apart) ** 2 * rest / (12 * apart) / 1000


@pytest.mark.parametrize(
    ("settings", "radius_mm"),
    [({}, 65), ({"skin_mm": 3}, 67), ({"skin_mm": 0}, 75), ({"modality": "protons"}, 75)],
)
def test_photons_judge_a_target_from_below_the_skin(settings, radius_mm):
    job = prepare(at_the_skin(), asked(50, **{"fractions": 25, "modality": "imrt"} | settings))
    assert job.targets[0].volume_cc == pytest.approx(lens_cc(20, radius_mm, 55), rel=0.03)


@pytest.mark.parametrize(
    ("depth_mm", "settings", "is_doubt"),
    [(10, {}, False), (10, {"fractions": 5}, True), (5, {}, True), (5, {"skin_mm": 5}, False)],
)
def test_a_crop_of_much_of_a_target_or_of_a_stereotactic_one_is_a_finding(depth_mm, settings, is_doubt):
    """The ball touches the skin. The crop takes 16 % of the one of 10 mm, and half of the one of 5 mm."""
    case = Case([ellipsoid("Tumour", (0, 65 - depth_mm, 0), depth_mm, 1), TRUNK.structure("Body")])
    job = prepare(case, asked(50, modality="imrt", **{"fractions": 25} | settings))
    assert job.prescription.skin_mm and any("build-up" in text for text in job.doubts) == is_doubt


def test_a_bolus_is_skin():
    case = Case([*at_the_skin().structures, ellipsoid("Cap", 0, 85, 1.5)])
    spec = asked(50, fractions=25, modality="imrt", derived=["Bolus = Cap - Body"], densities={"Bolus": 1})
    assert not prepare(case, spec).prescription.skin_mm


@pytest.mark.rough
def test_tangents_have_flash_as_far_as_the_errors_reach():
    errors = replace(STILL, setup_sd_mm=4)
    spec = asked(50, fractions=25, modality="imrt", errors=errors, beams=BeamSettings(gantry_deg=(90, 270)))
    result = plan(at_the_skin(), replace(spec, coverage_percent=95))
    isocentre_mm = result.summary["rotation_centre_mm"]
    # Seen from 90°, +X is posterior. The skin is at P = −70, and errors reach 10 mm and more.
    rows = [row for row in result.tables["segments"] if row["beam"] == 1 and abs(row["leaf_y_mm"]) < 2]

    def mu_at(p_mm):
        return sum(row["mu"] for row in rows if row["x1_mm"] < p_mm - isocentre_mm[1] < row["x2_mm"])

    assert mu_at(-79) == pytest.approx(mu_at(-62), rel=0.35) and mu_at(-95) == 0
    assert result.summary["monitor_units"] / 25 < 600
