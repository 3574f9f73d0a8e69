"""Whole plans of protons and photons, on a small phantom and on the public cases."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from beam_phantoms import slab_case
from robust_gamma_plan import (
    BeamSettings,
    Case,
    ErrorModel,
    ImrtSettings,
    InputError,
    Objective,
    PlanSpec,
    StructureErrors,
    Target,
    Volume,
    plan,
    read_spec,
    recompute_dose,
    write_result,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._modalities.gantry.voxels import voxels_of
from robust_gamma_plan._planning.drafting import drafted
from robust_gamma_plan._planning.preparation import prepare
from robust_gamma_plan._slicer.panel.presets import ERROR_PRESETS
from support import ROOT, values_at

CASE = slab_case()
TUMOUR = CASE.structure("Tumour").samples_mm()[::20]
ERRORS = ErrorModel(setup_sd_mm=1.5, range_sd_percent=3, rotation_sd_deg=0)


def spec(modality="protons", gantry=(0, 90), **settings):
    beams = BeamSettings(gantry_deg=gantry, spacing_mm=6, voxel_mm=4)
    errors = ERRORS if modality == "protons" else replace(ERRORS, range_sd_percent=None)
    return PlanSpec(
        **{
            "targets": [Target("Tumour", 50)],
            "modality": modality,
            "beams": beams,
            "errors": errors,
            "scenarios": 24,
        }
        | settings
    )


def delivery_of(asked, case=CASE):
    return drafted(prepare(case, asked), lambda *_: None).delivery


@pytest.fixture
def conventional():
    return plan(CASE, spec(robustness="none"))


@pytest.mark.rough
def test_a_conventional_proton_plan_is_even_fragile_and_recomputable(conventional, tmp_path):
    summary = conventional.summary
    assert (
        summary["structures"]["Tumour"]["d5_gy"] < 1.1 * 50
        and summary["targets"]["Tumour"]["coverage_probability"] < 0.3
    )
    assert values_at(conventional.dose, np.array([[-40.0, 0, 0], [0, 40, 0]])).max() < 0.5
    write_result(conventional, tmp_path / "out")
    assert np.allclose(recompute_dose(tmp_path / "out/plan.json").values, conventional.dose.values, atol=0.01)
    spots = list(csv.DictReader((tmp_path / "out/spots.csv").read_text().splitlines()))
    assert len(spots) == summary["spots"] and "Gy(RBE)" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_an_analytic_plan_halves_sigma_and_its_tables_match_the_simulation(conventional):
    eud = Objective(kind="max-eud", structure="Organ", dose_gy=30, exponent=6, weight=0.01)
    # The organ can be spared so well only by a dose that is hotter than the default goals allow.
    hotter = {"hot_spot_percent": 120, "evenness_percent": 0}
    goals = ["Organ: Dmean <= 15 Gy in 90 %"]
    result = plan(CASE, spec(robustness="analytic", goals=goals, objectives=[eud], default_goals=hotter))
    assert result.dose_sigma.at(TUMOUR).mean() < 0.5 * conventional.dose_sigma.at(TUMOUR).mean()
    assert result.summary["targets"]["Tumour"]["coverage_probability"] == pytest.approx(0.955, abs=0.02)
    assert result.summary["goals"][0]["met"]
    dvh = result._evaluation.dvhs["Organ"]
    for row in result.tables["analytic-dvh"][110:170:10]:
        assert row["mean_percent"] == pytest.approx(np.interp(row["dose_gy"], dvh.dose_gy, dvh.median), abs=4)
        assert row["beta_p95"] == pytest.approx(np.interp(row["dose_gy"], dvh.dose_gy, dvh.p95), abs=6)
    assert "Taylor" in result.tables["analytic-moments"][-1]["approximation"]


@pytest.mark.parametrize(
    "settings",
    [
        {
            "robustness": "worst-case",
            "errors": replace(ERRORS, structures=[StructureErrors(name="Tumour", shift_sd_mm=0.3)]),
        },
        {"robustness": "chance", "fractions": 5, "errors": replace(ERRORS, random_sd_mm=1), "scenarios": 8},
    ],
)
@pytest.mark.slow
def test_robust_protons_hold_in_patients_that_are_moved_and_rescaled(settings):
    delivery = delivery_of(spec(style="conventional", **settings))
    rng, covered = np.random.default_rng(1), []
    density = delivery.beams[0].geometry.density
    for shift, scale in zip(rng.normal(0, 1.5, (25, 3)), rng.normal(1, 0.03, 25), strict=True):
        moved = Volume(
            np.float32(scale) * density.values,
            replace(density.grid, origin_mm=density.grid.origin_mm + shift),
        )
        beams = [replace(beam, geometry=replace(beam.geometry, density=moved)) for beam in delivery.beams]
        covered.append(np.quantile(replace(delivery, beams=beams).dose_at(TUMOUR + shift), 0.02) >= 50)
    assert np.mean(covered) >= 0.84 and np.quantile(delivery.dose_at(TUMOUR), 0.95) < 57


@pytest.mark.rough
def test_a_limit_that_clashes_costs_the_near_side_and_not_the_whole_target():
    summary = plan(CASE, spec(robustness="none", limits=["Organ: Dmax <= 10 Gy"])).summary
    assert (
        summary["structures"]["Organ"]["max_gy"] <= 10
        and 0.5 < summary["targets"]["Tumour"]["coverage"] < 0.98
    )
    assert summary["limit_costs"][0]["limit"] == "Organ: Dmax <= 10 Gy"


@pytest.mark.rough
def test_a_shallow_target_gets_the_range_shifter():
    case = Case([ellipsoid("Tumour", (0, 52, 0), 10, spacing_mm=1), CASE.structure("Body")])
    delivery = delivery_of(spec(gantry=(180,), robustness="none"), case)
    assert delivery.beams[0].has_range_shifter
    assert delivery.dose_at(case.structure("Tumour").samples_mm()).std() < 1.5


@pytest.mark.rough
def test_imrt_keeps_a_limit_and_its_dose_is_that_of_its_segments(tmp_path):
    result = plan(
        CASE, spec("imrt", (0, 72, 144, 216, 288), limits=["Organ: Dmax <= 40 Gy"], robustness="none")
    )
    assert result.summary["structures"]["Organ"]["max_gy"] <= 40
    assert (
        result.summary["targets"]["Tumour"]["coverage"] >= 0.98
        and result.summary["structures"]["Tumour"]["d5_gy"] < 55
    )
    write_result(result, tmp_path / "out")
    assert np.allclose(recompute_dose(tmp_path / "out/plan.json").values, result.dose.values, atol=0.01)
    area_mu = sum(
        r["mu"] * (r["x2_mm"] - r["x1_mm"]) / 6 for r in result.tables["segments"] if r["beam"] == 1
    )
    fluence, mu = result._volumes["fluence-1"].values, result.summary["beams"][0]["monitor_units"]
    assert area_mu + 0.01 * (mu * fluence.size - area_mu) == pytest.approx(
        fluence.sum(), rel=1e-4
    )  # leaves leak


@pytest.mark.slow
def test_smoothing_saves_monitor_units():
    rough, smooth = (
        delivery_of(spec("imrt", (0, 120, 240), robustness="none", imrt=ImrtSettings(smoothing=s))).facts()[
            "monitor_units"
        ]
        for s in (0, 30)
    )
    assert smooth < 0.9 * rough


@pytest.mark.slow
def test_the_chance_program_covers_courses_with_less_dose_than_a_wide_margin():
    errors = ERROR_PRESETS["Prostate, seven shifts"]
    assert read_spec(ROOT / "Resources/Specs/prostate-chance.json").errors == errors
    asked = spec(
        "imrt",
        (0, 120, 240),
        robustness="chance",
        errors=errors,
        fractions=45,
        imrt=ImrtSettings(program="worst-voxel"),
    )
    chance, margin = delivery_of(asked), delivery_of(replace(asked, robustness="margin", margin_mm=10))
    single = np.array([chance.dose_at(TUMOUR + move.shift_mm) for move in errors.random_moves])
    courses = np.random.default_rng(0).multinomial(45, [0.25] + [0.125] * 6, 100) / 45 @ single
    assert np.mean(np.quantile(courses, 0.02, axis=1) >= 49.9) >= 0.9
    organ = CASE.structure("Organ").samples_mm()
    assert chance.dose_at(organ).mean() < 0.9 * margin.dose_at(organ).mean()


@pytest.mark.slow
def test_conformal_beams_avoid_the_organ_and_are_reweighted_robustly():
    asked = spec(
        "conformal", tuple(range(0, 360, 45)), goals=["Organ: Dmax <= 20 Gy"], conformal={"angles": 3}
    )
    summary = plan(CASE, asked).summary
    assert len(summary["beams"]) <= 3 and not {0, 180} & {beam["gantry_deg"] for beam in summary["beams"]}
    assert summary["targets"]["Tumour"]["coverage_probability"] == pytest.approx(0.955, abs=0.02)


def test_reduced_voxels_keep_the_volume_and_aggregation_averages():
    tumour, settings = CASE.structure("Tumour"), BeamSettings(dose_aggregation=True)
    voxels = voxels_of(tumour, 4, settings, np.random.default_rng(0))
    points, pool = voxels.points(settings)
    assert voxels.volumes_cc.sum() == pytest.approx(tumour.volume_cc)
    assert pool @ points == pytest.approx(voxels.centres_mm) and len(points) > len(voxels.centres_mm)
    assert np.linalg.norm(voxels.centres_mm[~voxels.is_whole], axis=1).min() > 7


MR = Volume(CASE.image.values + 1000, CASE.image.grid)


@pytest.mark.parametrize(
    ("case", "asked", "cause"),
    [
        (replace(CASE, image=MR), spec(), "not an MR"),
        (CASE, spec("imrt", robustness="analytic"), "Only protons"),
        (CASE, spec("gamma-knife"), "no gantry"),
        (CASE, spec(beams=BeamSettings(hu_table=[(-1000, 9), (3000, 9)])), "beyond the machine's range"),
    ],
)
@pytest.mark.rough
def test_what_cannot_be_planned_is_refused(case, asked, cause):
    with pytest.raises(InputError, match=cause):
        plan(case, asked)


@pytest.mark.parametrize(
    ("modality", "gantry"), [("protons", "90,270"), ("imrt", "0,40,80,120,160,200,240,280,320")]
)
def test_tg119_goals_are_met(data, tmp_path, modality, gantry):
    inputs = [
        "--image",
        data / "tg119/ct.nrrd",
        "--structures",
        *(data / f"tg119/{n}.nrrd" for n in ("OuterTarget", "Core", "BODY")),
    ]
    asked = ["--target", "OuterTarget=50", "--goal", "Core: D10% <= 25 Gy", "--robustness", "none"]
    assert (
        main(
            [
                "plan",
                *map(str, inputs),
                *asked,
                "--modality",
                modality,
                "--gantry",
                gantry,
                "--out",
                str(tmp_path / "out"),
            ]
        )
        == 0
    )
    found = json.loads((tmp_path / "out/summary.json").read_text())["structures"]
    assert (
        found["OuterTarget"]["d95_gy"] >= 50
        and found["OuterTarget"]["d10_gy"] <= 55
        and found["Core"]["d10_gy"] <= 25
    )
