import csv
import json
import shutil
import subprocess

import numpy as np
import pytest
import SimpleITK as sitk

from robust_gamma_plan import PlanSpec, evaluate, read_case, read_dose, read_goals
from robust_gamma_plan._anatomy.outline import head_outline
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._io.images import read_image
from support import analytic_errors, prostate_case, values_at


def unpacked(archive, folder):
    shutil.unpack_archive(archive, folder, filter="data")
    return folder


def test_three_vendors_agree_and_their_sheet_reads(data):
    cases = [read_case(path) for path in sorted((data / "five-metastases").glob("rtstruct-*.dcm"))]
    for number in range(1, 6):
        volumes = [case.structure(f"GTV {number}").volume_cc for case in cases]
        assert max(volumes) < 1.05 * min(volumes)
    goals = read_goals(data / "five-metastases/criteria.csv")
    assert (len(goals), goals[4], goals[6]) == (9, "GTV_5: D99%[Gy] >= 20", "BRAIN STEM: V1Gy[cc] <= 0.25")


def test_a_plane_that_gammaplan_stored_twice_is_not_a_hole(data):
    case = read_case(data / "vs-001/dicom/rtstruct.dcm")
    assert case.structure("Vol2016").volume_cc == pytest.approx(1.5559, rel=0.002)  # by Shapely's union


def test_analytic_dvhs_of_the_fine_contours(data):
    errors = analytic_errors("1mm")
    assert len(errors) == 12
    assert np.abs(errors[:, 0]).max() < 1.5 and np.abs(errors[:, 1:]).max() < 0.2


def test_prostate_mean_doses_are_eclipses(data):
    case = prostate_case()
    found = evaluate(case, PlanSpec(targets=()), read_dose(data / "prostate/dose.nrrd")).summary["structures"]
    header, *rows = csv.reader((data / "prostate/dvh-eclipse.csv").read_text().splitlines())
    for column in range(0, 12, 2):  # the body too, which ends in the dose's last voxels
        dose_gy, percent = np.array([row[column : column + 2] for row in rows if row[column]], float).T
        mean_gy = np.trapezoid(percent, dose_gy) / 100
        assert found[case.structure(header[column].partition("_")[0]).name]["mean_gy"] == pytest.approx(
            mean_gy, abs=0.2
        )


def test_the_tilted_ct_has_each_slice_where_its_header_says(data, tmp_path):
    case = read_case([], unpacked(data / "head-ct-tilted/ct.tar.xz", tmp_path))
    for path in sorted(tmp_path.rglob("*.dcm"))[2::6]:
        one = sitk.ReadImage(path)
        pixels = np.random.default_rng(0).integers(150, 360, (300, 2)).tolist()
        points = np.array([one.TransformIndexToPhysicalPoint((i, j, 0)) for i, j in pixels])
        stored, offsets = [one[i, j, 0] for i, j in pixels], [0, *np.eye(3), *-np.eye(3)]
        misfits = [np.mean(np.abs(values_at(case.image, points + mm) - stored)) for mm in offsets]
        assert np.argmin(misfits) == 0
    assert case.image.values.min() >= -1024
    assert head_outline(case).source == "CT"


def test_the_head_phantom(data, tmp_path):
    case = read_case(data / "head-phantom/rtstruct.dcm", unpacked(data / "head-phantom/ct.tar.xz", tmp_path))
    assert case.structure("CTV").volume_cc == pytest.approx(121, rel=0.02)
    assert np.median(case.image.at(case.structure("BrainStem").samples_mm())) == pytest.approx(40, abs=30)
    assert 0 < case.structure("M1").volume_cc < 0.01


def test_a_patient_plans_from_dicom_and_others_read_the_export(data, tmp_path):
    if not (shutil.which("dciodvfy") and shutil.which("plastimatch")):
        pytest.skip("needs dicom3tools and plastimatch")
    images, out = unpacked(data / "vs-001/dicom/mr.tar.bz2", tmp_path / "mr"), tmp_path / "out"
    inputs = ["--image", str(images), "--structures", str(data / "vs-001/dicom"), "--target", "TV=13"]
    assert (
        main(
            [
                "plan",
                *inputs,
                "--robustness",
                "none",
                "--max-shots",
                "4",
                "--export",
                "dicom",
                "--out",
                str(out),
            ]
        )
        == 0
    )
    summary = json.loads((out / "summary.json").read_text())
    assert summary["structures"]["TV"]["volume_cc"] == pytest.approx(3.36, rel=0.01)
    assert summary["outline"] == "structure *Skull"
    for path in out.glob("*.dcm"):
        verdict = subprocess.run(["dciodvfy", path], capture_output=True, text=True).stderr
        assert "Error" not in verdict and "\nRT" in f"\n{verdict}", verdict
    command = [
        "plastimatch",
        "convert",
        "--input",
        out / "rtdose-fine.dcm",
        "--output-dose-img",
        tmp_path / "back.nrrd",
    ]
    subprocess.run(command, check=True, capture_output=True)
    ours, theirs = read_image(out / "dose.nrrd"), read_image(tmp_path / "back.nrrd")
    assert np.abs(theirs.values - ours.values).max() < ours.values.max() / 65_000
    assert np.allclose(theirs.grid.bounds_mm, ours.grid.bounds_mm, atol=1e-3)
    again = read_case(out / "rtstruct.dcm", images)
    target = evaluate(
        again, PlanSpec(targets=[{"name": "TV", "prescription_gy": 13}]), read_dose(out / "rtdose-fine.dcm")
    )
    for key in ("coverage", "paddick", "gradient_index"):
        assert target.summary["targets"]["TV"][key] == pytest.approx(summary["targets"]["TV"][key], rel=0.01)
