"""A user's objectives, with the automatic aims and without; the papers' own settings; the 28 scenarios."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from robust_gamma_plan import (
    Analysis,
    Case,
    ErrorModel,
    Grid,
    InputError,
    Move,
    Objective,
    PlanSpec,
    ProtonSettings,
    Target,
    Volume,
    evaluate,
    plan,
    write_result,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import build_parser
from robust_gamma_plan._cli.options import spec_from_flags
from robust_gamma_plan._modalities.registry import errors_of
from robust_gamma_plan._planning.robustness_check import checked
from robust_gamma_plan._planning.unused import unused_settings
from robust_gamma_plan._uncertainty.drawing import draw_scenarios
from robust_gamma_plan._uncertainty.ensemble import fold_fractions
from robust_gamma_plan._uncertainty.scenarios import NOMINAL
from support import ball_points, slow, small_case, small_spec, values_at

STILL = {"setup_sd_mm": 0, "rotation_sd_deg": 0}
BALL = Case(
    [
        ellipsoid("Tumour", (0, 0, 0), (9, 9, 9)),
        ellipsoid("Organ", (0, 19, 0), (5, 5, 5)),
        ellipsoid("Body", (0, 0, 0), (45, 45, 30), spacing_mm=2.5),
    ]
)
TUMOUR, ORGAN = ball_points((0, 0, 0), 9, 3000), ball_points((0, 19, 0), 5, 3000)
SMALL_TUMOUR = ball_points((20, -12, 8), (4.5, 3.5, 3.8), 3000)


def on_ball(modality, gantry_deg=(), **settings):
    asked = {"robustness": "none", "errors": STILL, "automatic": False} | settings
    return plan(
        BALL,
        PlanSpec(
            targets=[Target("Tumour", 20)], modality=modality, beams={"gantry_deg": gantry_deg}, **asked
        ),
    )


@pytest.mark.parametrize("modality", ["gamma-knife", "protons", "imrt", "conformal", *slow("gamma-knife-4c")])
@pytest.mark.rough
def test_alone_an_objective_sets_the_dose_whatever_the_prescription(modality):
    gantry_deg = () if modality.startswith("gamma") else (90, 270)
    result = on_ball(
        modality, gantry_deg, objectives=[Objective(kind="uniform", structure="Tumour", dose_gy=12)]
    )
    doses, summary = values_at(result.dose, TUMOUR), result.summary
    assert doses.mean() == pytest.approx(12, rel=0.02)
    assert summary["default_goals"] == [] and summary["calibration_factor"] == 1
    assert summary["objectives"][0]["nominal"] == pytest.approx(np.mean((doses - 12) ** 2), rel=0.3, abs=0.02)


@pytest.mark.rough
def test_alone_the_prescription_stands_in_when_nothing_asks_for_dose_and_limits_still_hold():
    spare = Objective(kind="max-dose", structure="Organ", dose_gy=0)
    result = on_ball("protons", (90, 270), objectives=[spare], limits=["Tumour: Dmax <= 26 Gy"])
    doses = values_at(result.dose, TUMOUR)
    assert np.quantile(doses, 0.05) > 19.5 and doses.max() <= 26


@pytest.mark.rough
def test_with_the_automatic_aims_the_heaviest_objective_moves_its_quantity_and_keeps_the_coverage():
    spare = Objective(kind="max-dose", structure="Nerve", dose_gy=0, weight=1e6)
    plain, spared = (
        plan(small_case(), small_spec(robustness="none", objectives=own)) for own in ([], [spare])
    )
    nerve = ball_points((27.5, -12, 8), (1.6, 3, 1.6), 1000)
    assert values_at(spared.dose, nerve).mean() < 0.8 * values_at(plain.dose, nerve).mean()
    assert np.mean(values_at(spared.dose, SMALL_TUMOUR) >= 14) > 0.97
    assert any("of their weights" in warning for warning in spared.warnings)


@pytest.mark.rough
def test_tumour_control_is_judged_on_the_cold_side_of_a_voxelwise_measure():
    tcp = Objective(kind="tcp", structure="Tumour", probability=0.9, alpha=0.3, beta=0.03, cells=1e4)
    spec = small_spec(automatic=False, robustness="voxelwise-worst-case", scenarios=8, objectives=[tcp])
    moves = [Move(shift_mm=(x, 0, 0)) for x in (-1, 1)]
    dose = plan(small_case(), replace(spec, errors=ErrorModel(**STILL, moves=moves))).dose
    doses = values_at(dose, SMALL_TUMOUR + np.array([1, 0, 0]))
    assert np.exp(-0.25 * 1e4 * np.exp(-0.3 * doses - 0.03 * doses**2).mean()) > 0.85


def ramp(half_mm=40):
    """20 Gy at the centre, and 0.25 Gy more for each mm to the left."""
    grid = Grid.covering(np.full(3, -half_mm), np.full(3, half_mm), 4)
    return Volume((20 + grid.points_mm()[:, 0] / 4).reshape(grid.shape), grid)


@pytest.mark.rough
def test_objectives_values_in_a_ramp_of_dose():
    asked = [
        Objective(kind=f"{side}-mean", structure="Tumour", dose_gy=20, weight=2) for side in ("max", "min")
    ]
    errors = ErrorModel(**STILL, moves=[Move(shift_mm=(8, 0, 0)), Move(shift_mm=(-4, 0, 0), probability=3)])
    spec = PlanSpec(targets=[Target("Tumour", 15)], objectives=asked, errors=errors, cvar_percent=50)
    summary, keys = evaluate(BALL, spec, ramp()).summary, ("nominal", "expected", "cvar", "worst")
    found = [[one[key] for key in keys] for one in (*summary["objectives"], summary["objective_total"])]
    assert np.array(found) == pytest.approx(np.array([[0, 2, 4, 8], [0, 1.5, 2, 2], [0, 3.5, 5, 8]]), abs=0.1)
    assert evaluate(BALL, spec, ramp(12)).summary["objective_total"]["worst"] is None


@pytest.mark.rough
def test_the_robustness_check_in_a_ramp_of_dose(tmp_path):
    goals = ["Organ: Dmean <= 20.5 Gy", "Tumour: Dmax <= 30 Gy"]
    spec = PlanSpec(targets=[Target("Tumour", 15)], goals=goals)
    result = checked(evaluate(BALL, spec, ramp()), Analysis(check_shift_mm=4))
    rows = {row["goal"]: row for row in result.tables["robustness-check"]}
    mean, highest = (list(rows[goal].values())[2:] for goal in goals)
    # The shift to the left breaks the goal, and so do the four diagonals with 2.3 mm of it.
    assert mean == pytest.approx([20, 21, 21, 9, 14], abs=0.03)
    assert highest == pytest.approx([22.25, 23.25, 23.25, 14, 14], abs=0.1)
    for name, dose_gy in (("min", 19), ("max", 21)):
        assert values_at(result._volumes[f"dose-voxelwise-{name}"], np.zeros((1, 3))) == pytest.approx(
            dose_gy
        )
    write_result(result, tmp_path)
    assert (tmp_path / "dose-voxelwise-min.nrrd").exists() and (tmp_path / "robustness-check.csv").exists()
    assert json.loads((tmp_path / "summary.json").read_text())["objective_total"] is None
    cut_off = checked(evaluate(BALL, spec, ramp(12)), Analysis(check_shift_mm=4))
    rows = {row["goal"]: row for row in cut_off.tables["robustness-check"]}
    assert rows[goals[0]]["worst"] == ""


@pytest.mark.rough
def test_protons_are_checked_with_their_range_too():
    rows = on_ball(
        "protons", (90,), automatic=True, analysis=Analysis(check_shift_mm=0, check_range_percent=10)
    ).tables["robustness-check"]
    assert rows[0]["scenarios"] == 28 and rows[0]["worst"] < 0.95 * rows[0]["nominal"]


def test_a_few_fractions_of_a_short_table_are_listed_as_they_are():
    errors = ErrorModel(
        **STILL, random_moves=[Move(shift_mm=(1, 0, 0)), Move(shift_mm=(-1, 0, 0), probability=3)]
    )
    ensemble = fold_fractions(NOMINAL, errors, 3, np.random.default_rng(0))
    assert ensemble.mixing @ ensemble.scenarios.transforms[:, 0, 3] == pytest.approx([1, 1 / 3, -1 / 3, -1])
    assert 64 * ensemble.weights == pytest.approx([1, 9, 27, 27])


def test_a_move_may_have_a_range_error_which_only_protons_feel():
    errors = ErrorModel(
        **STILL, range_sd_percent=0, moves=[Move(range_percent=-3), Move(shift_mm=(1, 0, 0), range_percent=5)]
    )
    drawn = draw_scenarios(errors, 8, np.zeros(3), np.random.default_rng(0))
    assert drawn.range_factors == pytest.approx(np.where(drawn.transforms[:, 0, 3], 1.05, 0.97))
    photons = small_spec(modality="imrt", errors=errors)
    assert errors_of(photons).range_reach == 0 and "range error is left out" in unused_settings(photons)[0]


@pytest.mark.slow
def test_chus_bounds_and_weights_are_the_users():
    def doses(**settings):
        imrt = {"program": "worst-voxel", "smoothing": 0} | settings
        dose = on_ball("imrt", (0, 120, 240), imrt=imrt, goals=["Organ: Dmax <= 1 Gy"]).dose
        return values_at(dose, TUMOUR), values_at(dose, ORGAN)

    (target, organ), (hot_target, spared) = doses(organ_weight=0), doses(hot=1.5, organ_weight=1)
    assert target.min() > 19.3 and target.max() < 1.05 * 20 < hot_target.max()
    assert spared.max() < 0.7 * organ.max()


@pytest.mark.slow
def test_lims_weight_on_the_organs_changes_the_conformal_plan_and_his_ceiling_is_hard():
    low, high = (
        on_ball(
            "conformal",
            (0, 90),
            goals=["Organ: Dmax <= 2 Gy"],
            priorities={"goals": weight},
            conformal={"wedges": False, "hot": 1.03, "ceiling": 1.05},
        ).dose
        for weight in (0.01, 100)
    )
    assert values_at(high, ORGAN).mean() < 0.5 * values_at(low, ORGAN).mean()
    assert max(values_at(dose, TUMOUR).max() for dose in (low, high)) <= 1.051 * 20


@pytest.mark.parametrize("automatic", [True, False])
@pytest.mark.slow
def test_only_the_allowed_helmets_are_used_and_each_is_put_on_once(automatic):
    settings = {"helmets_mm": (4, 8, 14), "max_helmets": 2, "max_shots": 6}
    result = plan(
        small_case(),
        small_spec(modality="gamma-knife-4c", robustness="none", automatic=automatic, gamma_knife=settings),
    )
    worn = [size for (size,), _ in itertools.groupby(shot.sectors_mm for shot in result.shots)]
    assert len(worn) == len(set(worn)) <= 2 and 18 not in worn
    assert [row["helmets_mm"] for row in result.tables["helmets"]] == ["14 and 8", "14 and 4", "8 and 4"]
    assert np.mean(values_at(result.dose, SMALL_TUMOUR) >= 14) > 0.95


def test_wrong_settings_are_refused_and_idle_ones_warned_of():
    with pytest.raises(InputError, match="no 16 mm helmet"):
        plan(small_case(), small_spec(modality="gamma-knife-4c", gamma_knife={"helmets_mm": [16]}))
    for rows in ([[1, 0.9, 0]], [[1, 0.5], [0.4, 1]], [[1, 0], [0]], [[2, 0]]):
        with pytest.raises(InputError, match="correlation_matrix"):
            ProtonSettings(correlation_matrix=rows)
    with pytest.raises(InputError, match="lines of spots"):
        on_ball("protons", (90,), robustness="analytic", protons={"correlation_matrix": [[1, 0.5]]})
    assert (
        len(
            unused_settings(
                small_spec(gamma_knife={"max_helmets": 2}, automatic=False, priorities={"fall_off": 2})
            )
        )
        == 2
    )
    assert "imrt.hot" in unused_settings(small_spec(modality="imrt", imrt={"hot": 1.1}))[0]


def test_the_flags():
    flags = ["plan", "--structures", "a", "--out", "b", "--no-automatic", "--robustness-check", "3"]
    spec = spec_from_flags(build_parser().parse_args(flags))
    assert not spec.automatic and spec.analysis.check_shift_mm == 3
