import json

import numpy as np
import pytest

from robust_gamma_plan import (
    Analysis,
    Case,
    ErrorModel,
    GammaKnifeSettings,
    Objective,
    StructureErrors,
    plan,
    read_case,
    recompute_dose,
    write_result,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._io.images import read_image
from robust_gamma_plan._slicer.process.exchange import PlanData
from robust_gamma_plan._slicer.scene.importing import add_segmentation
from robust_gamma_plan._slicer.scene.scene_out import write_plan
from support import small_case, small_spec, values_at

FEW = GammaKnifeSettings(isocentres_mm=[(18, -12, 8), (22, -12, 8), (20, -12, 6.5), (20, -12, 9.5)])
MASK = ErrorModel(setup_sd_mm=0.4, random_sd_mm=0.6, random_sd_factors=(0.5, 1.5), random_sd_bounds=(0, 2))
TUMOUR = small_case().structure("Tumour")


def quick(case=None, **settings):
    return plan(case or small_case(), small_spec(gamma_knife=FEW, **settings))


@pytest.mark.slow
def test_with_no_error_a_robust_plan_is_the_conventional_one():
    still = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0)
    plain, robust = (quick(robustness=r, errors=still).summary["targets"]["Tumour"] for r in ("none", "cvar"))
    assert robust["coverage_probability"] == 1
    assert robust["coverage"] == pytest.approx(plain["coverage"], abs=0.001)
    assert robust["paddick"] == pytest.approx(plain["paddick"], abs=0.03)


@pytest.mark.parametrize("robustness", ["cvar", "chance", "voxelwise-worst-case"])
@pytest.mark.slow
def test_fractionated_plans_keep_their_promise(robustness):
    each = Objective(kind="min-dose", structure="Tumour", dose_gy=8, over="fractions")
    errors = MASK if robustness == "cvar" else ErrorModel(setup_sd_mm=0.4, random_sd_mm=0.6)
    result = quick(robustness=robustness, errors=errors, fractions=3, objectives=[each], scenarios=32)
    assert result.summary["targets"]["Tumour"]["coverage_probability"] == pytest.approx(0.955, abs=0.015)
    assert result.summary["targets"]["Tumour"]["paddick"] > 0.3
    assert min(shot.minutes_per_fraction for shot in result.shots) >= 5.5 / 60


@pytest.mark.slow
def test_a_plan_covers_another_persons_contour_and_a_doubtful_boundary():
    other = ellipsoid("Second opinion", (21.5, -12, 8), (4.5, 3.5, 3.8))
    doubt = StructureErrors(name="Tumour", other_contours=[other.name], boundary_sd_mm=0.2, octant_sd=0.05)
    result = quick(
        Case([*small_case().structures, other]), errors=ErrorModel(setup_sd_mm=0.1, structures=[doubt])
    )
    assert result.summary["targets"]["Tumour"]["coverage_probability"] == pytest.approx(0.955, abs=0.015)
    assert np.mean(values_at(result.dose, other.samples_mm()) >= 14) > 0.99


@pytest.mark.rough
def test_too_few_scenarios_are_warned_of():
    result = quick(
        scenarios=2,
        errors=ErrorModel(setup_sd_mm=1),
        confidence_percent=50,
        robustness="worst-case",
        coverage_percent=100,
    )
    assert any("use more scenarios" in warning for warning in result.warnings)


@pytest.mark.slow
def test_biological_objectives_and_the_analysis_reach_files_and_nodes(tmp_path, host):
    objectives = [
        Objective(kind="tcp", structure="Tumour", probability=0.99, alpha=0.22, beta=0.0272, cells=2500),
        Objective(kind="max-eud", structure="Nerve", dose_gy=2, exponent=8, weight=0.1),
    ]
    result = quick(objectives=objectives, analysis=Analysis(metrics=["Tumour: V14Gy >= 98 %"]))
    assert result.summary["optimality_gap"] is None and "optimum is local" in result.warnings[0]
    assert (
        result.summary["structures"]["Nerve"]["mean_gy"]
        < 0.9 * quick().summary["structures"]["Nerve"]["mean_gy"]
    )
    rows = {row["metric"]: row for row in result.tables["statistics"]}
    for name in ("Tumour: V14Gy >= 98 %", "total TCP"):
        assert rows[name]["best"] >= rows[name]["expected"] > rows[name]["cvar_5"] > rows[name]["worst"]
    assert rows["Nerve: EUD"]["best"] < rows["Nerve: EUD"]["nominal"] < rows["Nerve: EUD"]["worst"]
    (at_prescription,) = (row for row in result.tables["dose-probability"] if row["dose_gy"] == 14)
    assert at_prescription["Tumour D98"] == pytest.approx(
        100 * result.summary["targets"]["Tumour"]["coverage_probability"], abs=0.1
    )
    errors = {row["way"]: row["rms_error_percent"] for row in result.tables["scenario-dose"]}
    assert errors["exact"] == 0 < errors["interpolation"] < 1.5 and errors["linear"] < 3

    write_result(result, tmp_path)
    dose = result.dose.values
    assert np.allclose(read_image(tmp_path / "dose-eqd2.nrrd").values, dose * (dose + 3) / 5, rtol=1e-5)
    assert {f"{name}.csv" for name in result.tables} <= {path.name for path in tmp_path.iterdir()}
    PlanData.of(result).save(tmp_path / "data.npz")
    nodes = write_plan(
        PlanData.load(tmp_path / "data.npz"), add_segmentation(small_case().structures, "C"), None, None
    )
    assert nodes.node("sigma-volume chart").GetNumberOfPlotSeriesNodes() == 9
    assert nodes.node("statistics table").GetNumberOfRows() == len(rows)


def test_five_fractions_in_a_mask_on_a_real_patient(data, tmp_path):
    labels = data / "vs-001/labels.seg.nrrd"
    flags = ["--image", str(data / "vs-001/mr.nrrd"), "--structures", str(labels), "--target", "Tumour=25"]
    flags += [
        "--fractions",
        "5",
        "--setup-sd",
        "0.5",
        "--random-sd",
        "0.8",
        "--rotation-sd",
        "0",
    ]
    assert main(["plan", *flags, "--out", str(tmp_path)]) == 0
    dose, points = (
        recompute_dose(tmp_path / "plan.json"),
        read_case(labels).structure("Tumour").voxel_centres_mm()[::7],
    )
    rng = np.random.default_rng(3)
    courses = rng.normal(0, 0.5, (800, 1, 3)) + rng.normal(0, 0.8, (800, 5, 3))
    passes = [
        np.mean(sum(values_at(dose, points + s) for s in shifts) / 5 >= 25) >= 0.98 for shifts in courses
    ]
    reported = json.loads((tmp_path / "summary.json").read_text())["targets"]["Tumour"][
        "coverage_probability"
    ]
    assert reported == pytest.approx(0.955, abs=0.015)
    assert np.mean(passes) == pytest.approx(reported, abs=0.03)
