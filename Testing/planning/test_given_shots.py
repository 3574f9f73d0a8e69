import json
from dataclasses import replace

import numpy as np
import pytest
from pydicom import uid

from dicom_files import FRAME, circle, decimals, item, save, write_dose, write_structures
from robust_gamma_plan import (
    Case,
    GammaKnifeSettings,
    InputError,
    PlanSpec,
    Target,
    evaluate_shots,
    plan,
    plan_from_shots,
    recompute_dose,
    write_result,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._io.shot_sheet import read_shots
from robust_gamma_plan._modalities.gamma_knife.bed import bed_gy, protraction, repair_matrix
from support import small_case, small_spec, values_at

FRAME_OF_HEAD = [[1, 0, 0, 100], [0, -1, 0, 100], [0, 0, -1, 100], [0, 0, 0, 1]]
SPHERE = Case([ellipsoid("Body", 0, 80, spacing_mm=1), ellipsoid("Spot", 0, 1, spacing_mm=0.2)])


def typed(tmp_path, text):
    (tmp_path / "shots.csv").write_text(text, "utf-8")
    return tmp_path / "shots.csv"


def spec_of(**settings):
    return PlanSpec(
        targets=[Target("Spot", 10)], gamma_knife=GammaKnifeSettings(lps_to_leksell=FRAME_OF_HEAD, **settings)
    )


@pytest.mark.parametrize(("minutes", "known_gy"), [(0, 70.30), (20, 60.26), (35, 55.35), (60, 49.83)])
@pytest.mark.parametrize("shots", [1, 7])
def test_the_bed_of_12_gy_at_an_even_rate_is_millar_and_hopewells(minutes, known_gy, shots):
    parts = np.arange(1, shots + 1) / np.arange(1, shots + 1).sum()
    factor = protraction(parts[:, None], repair_matrix(minutes * parts, 0 * parts))
    assert bed_gy(12, factor) == pytest.approx(known_gy, abs=0.01)


@pytest.mark.rough
def test_a_printout_gives_the_calibrated_dose_and_its_gap_lowers_the_bed(tmp_path):
    text = (
        "Patient: none\nShot;X;Y;Z;Gamma;Collimator;Time (min);Gap (min)\nA1;100,0;100;100;90;16;2,0;30\n"
        "A2;100;100;100;110°;16 16 16 16 16 16 16 16;2:00;\nTotal;;;;;;4"
    )
    result = evaluate_shots(SPHERE, spec_of(dose_rate_gy_per_min=3, bed=True), typed(tmp_path, text))
    assert values_at(result.dose, np.zeros((1, 3))) == pytest.approx(12, rel=0.003)
    times = np.append(np.arange(0.005, 2, 0.01), np.arange(32.005, 34, 0.01))
    left = (
        sum(
            share * 0.5 ** (np.abs(times - times[:, None]) / half)
            for share, half in ((1, 11.4), (0.98, 129.6))
        )
        / 1.98
    )
    known_gy = 12 + 144 * left.mean() / 2.47
    assert result.summary["lesions"][0]["bed_median_gy"] == pytest.approx(known_gy, rel=0.01)
    assert values_at(result._all_volumes["dose-bed-repair"], np.zeros((1, 3))) == pytest.approx(
        known_gy, rel=0.01
    )
    write_result(result, tmp_path / "out")
    assert [shot.gamma_angle_deg for shot in result.shots] == [90, 110]
    assert recompute_dose(tmp_path / "out/plan.json").values == pytest.approx(result.dose.values, abs=0.03)


@pytest.mark.rough
def test_leksell_y_is_anterior_and_a_guessed_dose_rate_fails_the_verdict(tmp_path):
    result = evaluate_shots(
        SPHERE, spec_of(), typed(tmp_path, "X,Y,Z,Sectors,Time (s)\n101,102,97,4 4 B B 4 4 8 8,120")
    )
    assert result.shots[0].position_mm == (1, -2, 3) and result.shots[0].sectors_mm == (
        4,
        4,
        0,
        0,
        4,
        4,
        8,
        8,
    )
    assert any("No dose rate" in text for text in result.summary["verdict"]["findings"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("X,Y,Z,Collimator,Time\n100,100,100,8,2", "no unit"),
        ("X,Y,Z,Collimator,minutes\n100,100,100,14,2", "does not fit the machine"),
        ("X,Y,Z,Collimator,minutes\n100,100,100,8 8 8,2", "does not fit the machine"),
        ("X,Y,Z,minutes\n100,100,100,2", "lacks a collimator"),
        ("X,Y,Z,Collimator,minutes\n0,0,0,8,2", "outside the head"),
        ("X,Y,Z,Collimator,minutes\n100,100,100,8,2,5", "more cells"),
        ("X,Y,Z,Collimator,minutes,minutes_per_fraction\n100,100,100,8,6,2", "number of fractions"),
        ("X,Y,Z,Collimator,minutes,Gamma\n100,100,100,8,6,80", "gamma angle"),
        ("Shot,X,Y,Z,Collimator,minutes\n1,100,100,100,8,6\n1,100,100,100,8,6", "comes twice"),
    ],
)
def test_a_sheet_that_is_unclear_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        evaluate_shots(SPHERE, spec_of(), typed(tmp_path, text))


@pytest.mark.rough
def test_a_sheet_starts_a_robust_plan_that_is_shown_beside_it(tmp_path):
    result = plan_from_shots(
        small_case(), small_spec(), typed(tmp_path, "l_mm,p_mm,s_mm,collimator,minutes\n20,-12,8,8,7")
    )
    (chances,) = [row for row in result.tables["comparison"] if row["figure"] == "coverage_probability"]
    assert chances["given_plan"] < 0.9 and chances["new_plan"] >= 0.95


def write_plan(path, places, unit="MINUTE"):
    beams = [
        item(
            BeamNumber=number,
            PrimaryDosimeterUnit=unit,
            ControlPointSequence=[
                item(IsocenterPosition=decimals(place), CumulativeMetersetWeight=0),
                item(CumulativeMetersetWeight=1),
            ],
        )
        for number, place in enumerate(places, 1)
    ]
    times = [item(ReferencedBeamNumber=n, BeamMeterset=1.5 * n) for n in range(1, len(places) + 1)]
    groups = [item(NumberOfFractionsPlanned=1, ReferencedBeamSequence=times)]
    return save(
        path,
        uid.RTPlanStorage,
        Modality="RTPLAN",
        FrameOfReferenceUID=FRAME,
        BeamSequence=beams,
        FractionGroupSequence=groups,
    )


@pytest.mark.rough
def test_an_rtplan_gives_places_and_times_and_says_that_it_has_no_sectors(tmp_path):
    path = write_plan(tmp_path / "rp.dcm", [(18, -12, 8), (22, -12, 8)])
    assert [(shot.position_mm, shot.minutes) for shot in read_shots(path).shots] == [
        ((18, -12, 8), 1.5),
        ((22, -12, 8), 3),
    ]
    with pytest.raises(InputError, match=r"2 shots, 4.5 min\) holds positions and times but no sectors"):
        evaluate_shots(small_case(), small_spec(), path)
    result = plan_from_shots(small_case(), replace(small_spec(), robustness="none"), path)
    assert result.summary["targets"]["Tumour"]["coverage"] >= 0.98 and "no sectors" in result.warnings[0]


@pytest.mark.rough
def test_the_command_takes_the_centre_of_rotation_and_the_times_from_an_rtplan(tmp_path, capsys):
    write_structures(tmp_path / "rs.dcm", {"Met": [circle(4, z) for z in range(-3, 4)]})
    flags = [
        "evaluate",
        "--dose",
        write_dose(tmp_path / "rd.dcm"),
        "--structures",
        tmp_path / "rs.dcm",
        "--target",
        "Met=1",
    ]
    flags = [*map(str, flags), "--rotation-sd", "1,1,1", "--out", str(tmp_path / "out"), "--rotation-centre"]
    two, one = (
        str(write_plan(tmp_path / f"{n}.dcm", places))
        for n, places in enumerate([np.eye(2, 3), [(30, 40, 0)] * 2])
    )
    assert main([*flags, two]) == 2 and "2 isocentres" in capsys.readouterr().err
    assert main([*flags, one, "--shots", one]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (
        summary["lesions"][0]["distance_mm"] == pytest.approx(50, abs=0.1) and summary["beam_on_min"] == 4.5
    )


@pytest.mark.parametrize(("today", "used"), [(None, 1.8), pytest.param(1.5, 1.5, marks=pytest.mark.slow)])
@pytest.mark.rough
def test_a_replan_keeps_the_sheets_dose_rate_unless_it_has_its_own(tmp_path, today, used):
    sheet = typed(tmp_path, "l_mm,p_mm,s_mm,collimator,minutes,Dose rate\n20,-12,8,8,10,1.8")
    spec = small_spec(
        robustness="none", gamma_knife=GammaKnifeSettings(dose_rate_gy_per_min=today, max_shots=2)
    )
    result = plan_from_shots(small_case(), spec, sheet)
    (row,) = (row for row in result.tables["comparison"] if row["figure"] == "dose_rate_gy_per_min")
    assert (row["given_plan"], row["new_plan"]) == (1.8, used)
    write_result(result, tmp_path / "out")
    assert read_shots(tmp_path / "out/shots.csv").dose_rate_gy_per_min == used
    again = plan(small_case(), small_spec(robustness="none"), start=result)
    assert any(f"was for {used} Gy/min, but these times are for 3" in text for text in again.warnings)


@pytest.mark.parametrize("title", ["Angle", "Gap", "Gap (h)", "Dose rate (cGy/min)"])
def test_a_column_that_matters_is_never_passed_over(tmp_path, title):
    with pytest.raises(InputError, match="is not understood"):
        read_shots(typed(tmp_path, f"X,Y,Z,Helmet,Time (min),{title}\n100,100,100,8,1,70"))


def test_longer_titles_are_understood(tmp_path):
    text = "X,Y,Z,Helmet,Time (min),Gamma Angle (degrees),Gap after (min),Weight\n100,100,100,8,1,70,30,1"
    (shot,) = read_shots(typed(tmp_path, text)).shots
    assert (shot.gamma_angle_deg, shot.gap_min) == (70, 30)
