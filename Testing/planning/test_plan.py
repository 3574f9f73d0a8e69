import numpy as np
import pytest

from robust_gamma_plan import (
    Case,
    ErrorModel,
    GammaKnifeSettings,
    Grid,
    InputError,
    Structure,
    Target,
    Volume,
    plan,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._planning.preparation import prepare
from support import ball_points, shifted_pass_rate, small_case, small_spec, values_at, water_head

HALF_MM = ErrorModel(setup_sd_mm=0.5, rotation_sd_deg=0)
TUMOUR = small_case().structure("Tumour")
TUMOUR_POINTS = ball_points((20, -12, 8), (4.5, 3.5, 3.8), 6000)


def test_the_default_plan_is_robust_conformal_and_spares_the_nerve(small_plan):
    summary = small_plan.summary
    assert summary["targets"]["Tumour"]["coverage_probability"] == pytest.approx(0.955, abs=0.012)
    assert summary["targets"]["Tumour"]["paddick"] > 0.6
    assert summary["goals"][0]["met"]
    assert 0 <= summary["optimality_gap"] < 0.01
    assert summary["goals"][0]["pass_probability"] >= 0.95 and summary["warnings"] == []
    hottest = small_plan.dose.grid.to_mm(
        np.unravel_index(small_plan.dose.values.argmax(), small_plan.dose.grid.shape)
    )
    assert TUMOUR.contains(hottest[None])[0]


def test_the_grid_is_fine_and_holds_the_half_prescription_isodose(small_plan):
    dose = small_plan.dose
    assert dose.grid.spacing_mm == pytest.approx(0.5)
    assert max(dose.values.take([0, -1], axis).max() for axis in range(3)) < 7
    target = small_plan.summary["targets"]["Tumour"]
    assert (dose.values >= 7).sum() * dose.grid.voxel_cc == pytest.approx(
        target["half_prescription_volume_cc"], rel=0.01
    )


@pytest.mark.parametrize("robustness", ["margin", "expected", "cvar", "worst-case"])
@pytest.mark.slow
def test_calibrated_plans_keep_their_promise_under_independent_shifts(robustness):
    result = plan(small_case(), small_spec(robustness=robustness, errors=HALF_MM, confidence_percent=90))
    reported = result.summary["targets"]["Tumour"]["coverage_probability"]
    assert reported == pytest.approx(0.905, abs=0.015)
    assert shifted_pass_rate(result.dose, TUMOUR_POINTS, 14, 0.5, 800) == pytest.approx(reported, abs=0.03)


def test_a_conventional_plan_is_covered_only_in_place():
    target = plan(small_case(), small_spec(robustness="none", errors=HALF_MM)).summary["targets"]["Tumour"]
    assert 0.98 <= target["coverage"] < 0.982
    assert target["paddick"] > 0.88
    assert target["coverage_probability"] < 0.1


@pytest.mark.slow
def test_an_organ_beyond_the_grid_gets_its_true_dose():
    lens = ellipsoid("Lens", (20, -60, 22), 3)
    result = plan(Case([*small_case().structures, lens]), small_spec(robustness="none"))
    assert (result.dose.grid.clearance_mm(lens.centre_mm) < 0).all()
    direct = result._recipe.delivery.dose_at(ball_points((20, -60, 22), 3, 100_000)).mean()
    assert result.summary["structures"]["Lens"]["mean_gy"] == pytest.approx(direct, rel=0.005)
    assert direct > 0.02


@pytest.mark.rough
def test_given_isocentres_stay_where_they_are():
    given = [(18.04, -12, 8), (22, -12.06, 8)]
    result = plan(small_case(), small_spec(gamma_knife=GammaKnifeSettings(isocentres_mm=given)))
    assert {shot.position_mm for shot in result.shots} == {(18, -12, 8), (22, -12.1, 8)}


@pytest.mark.rough
def test_the_plan_is_the_same_on_any_number_of_threads_and_nearly_so_without_numba(monkeypatch):
    spec = small_spec(gamma_knife=GammaKnifeSettings(placement="grassfire"))
    monkeypatch.setenv("RGP_THREADS", "3")
    first = plan(small_case(), spec)
    monkeypatch.setenv("RGP_THREADS", "1")
    assert np.array_equal(plan(small_case(), spec).dose.values, first.dose.values)
    monkeypatch.setenv("RGP_NO_NUMBA", "1")
    points = TUMOUR.samples_mm()
    assert values_at(plan(small_case(), spec).dose, points) == pytest.approx(
        values_at(first.dose, points), rel=0.02
    )


def test_the_three_draws_are_independent():
    job = prepare(small_case(), small_spec(scenarios=2048))
    shifts = [job.scenarios(use).transforms[:, 0, 3] for use in ("optimise", "calibrate", "report")]
    assert len(np.unique(shifts)) == 3 * 2048


@pytest.mark.rough
def test_beams_through_a_cut_are_warned_of():
    head = water_head().mask
    layers = int(head.grid.to_indices((0, 0, 25))[2])
    cut = Volume(head.values[:, :, :layers], head.grid.window((0, 0, 0), (*head.grid.shape[:2], layers)))
    result = plan(Case([TUMOUR, Structure("Body", cut)]), small_spec(robustness="none"))
    assert any("beams enter where the patient is cut off" in warning for warning in result.warnings)


NOTHING = Structure("Tumour", Volume(np.zeros((2, 2, 2)), Grid((2, 2, 2), np.zeros(3), np.eye(3))))
AIR = Volume(np.full((9, 9, 9), -1000), Grid.covering(np.full(3, -40), np.full(3, 40), 10))


@pytest.mark.parametrize(
    ("case", "settings", "cause"),
    [
        (small_case(), {"targets": []}, "There is no target"),
        (
            small_case(),
            {"targets": [Target("Tumor", 12)]},
            "No structure is named 'Tumor'; use one of 'Tumour'",
        ),
        (small_case(), {"targets": [Target("Tumour", 12), Target("tumour", 13)]}, "given twice"),
        (small_case(), {"targets": [Target("Body", 12)]}, "too large"),
        (small_case(), {"goals": ["Eye: Dmax <= 8 Gy"]}, "No structure is named 'Eye'"),
        (
            small_case(),
            {"gamma_knife": GammaKnifeSettings(isocentres_mm=[(-20, 12, 8)])},
            "from the nearest target",
        ),
        (Case([NOTHING, water_head()]), {}, "'Tumour' is empty"),
        (Case([TUMOUR]), {}, "has no outline"),
        (Case([TUMOUR], AIR), {}, "No patient can be found"),
        (Case([ellipsoid("Tumour", (90, 0, 0), 4), water_head()]), {}, "outside the patient"),
        (Case([ellipsoid("Tumour", (900, 0, 0), 4)], AIR), {}, "outside the image"),
    ],
)
def test_bad_input_is_refused_before_any_work(case, settings, cause):
    with pytest.raises(InputError, match=cause):
        plan(case, small_spec(**settings), progress=lambda *_: pytest.fail("work began"))
