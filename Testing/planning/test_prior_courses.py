import json
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk
from pydicom import uid
from scipy import stats
from scipy.spatial.transform import Rotation

from dicom_files import FRAME, circle, decimals, item, ramp, save, write_dose, write_structures
from robust_gamma_plan import (
    Analysis,
    BeamSettings,
    Case,
    ErrorModel,
    Grid,
    InputError,
    LimitsError,
    PlanSpec,
    Volume,
    evaluate,
    plan,
    read_case,
    with_prior_course,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import main
from support import ball_points, small_case, small_spec, values_at

GRID = Grid.covering((-60, -60, -60), (60, 60, 60), 3)
X, Y, Z = GRID.points_mm().T.reshape(3, *GRID.shape)
STEM = Case([ellipsoid("Stem", 0, 6), ellipsoid("Far", (20, 0, 0), 4)])
STILL = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0, truncate_sd=6)


def eqd2(gy, fractions, alpha_beta=2):
    return gy * (gy / fractions + alpha_beta) / (2 + alpha_beta)


@pytest.mark.rough
def test_two_courses_are_each_converted_by_their_own_fractions_and_tissue():
    case = with_prior_course(
        with_prior_course(STEM, Volume(30 + 0 * X, GRID), 10, recovery_percent=25), Volume(8 + 0 * X, GRID), 1
    )
    goals = ["Stem: Dmean <= 54 Gy EQD2", "Far: V60Gy EQD2 <= 1 %", "Stem: Dmax <= 13 Gy"]
    spec = PlanSpec(targets=[], goals=goals, fractions=3, alpha_beta_by_structure={"far": 10}, errors=STILL)
    result = evaluate(case, spec, Volume(12 + 0 * X, GRID))
    stem, far = (0.75 * eqd2(30, 10, ab) + eqd2(8, 1, ab) + eqd2(12, 3, ab) for ab in (2, 10))
    assert [goal["nominal"] for goal in result.summary["goals"]] == pytest.approx([stem, 0, 12], rel=1e-4)
    assert [row["max_gy"] for row in result.tables["summed-eqd2"]] == pytest.approx([stem, far], rel=1e-4)
    assert values_at(
        result._all_volumes["dose-summed-eqd2"], np.array([[0, 0, 0], [21, 0, 0]])
    ) == pytest.approx([stem, far], rel=1e-4)


def test_the_registrations_error_enters_the_chance_and_the_setups_does_not():
    prior, level_gy = Volume((40 + X).clip(0), GRID), eqd2(40 + 2, 20) + 6**2 / 5 / 80 + eqd2(1, 1)
    goals, chances = [f"Stem: Dmean <= {level_gy} Gy EQD2"], []
    for error_mm, setup_mm in ((2, 0), (0, 2)):
        spec = PlanSpec(
            targets=[], goals=goals, errors=ErrorModel(setup_sd_mm=setup_mm, rotation_sd_deg=0, truncate_sd=6)
        )
        result = evaluate(
            with_prior_course(STEM, prior, 20, error_sd_mm=error_mm), spec, Volume(1 + 0 * X, GRID)
        )
        chances.append(result.summary["goals"][0]["pass_probability"])
    assert chances == pytest.approx([stats.norm.cdf(1), 1], abs=0.02)


def test_a_narrow_peak_of_the_prior_dose_is_found():
    fine = Grid.covering((-10, -10, -10), (10, 10, 10), 0.5)
    spike = np.where(np.linalg.norm(fine.points_mm() - (2, -1.5, 3), axis=1) < 0.1, 20.0, 0).reshape(
        fine.shape
    )
    spec = PlanSpec(targets=[], goals=["Stem: Dmax <= 54 Gy EQD2"], errors=STILL)
    result = evaluate(with_prior_course(STEM, Volume(spike, fine), 1), spec, Volume(2 + 0 * X, GRID))
    assert result.summary["goals"][0]["nominal"] == pytest.approx(110 + 2, rel=0.002)


@pytest.mark.rough
def test_beyond_a_cut_prior_dose_the_sum_is_unknown_and_no_plan_is_made():
    cut = Volume(np.full((5, 5, 5), 30.0), Grid.covering((-4, -4, -4), (4, 4, 4), 2))
    spec = PlanSpec(targets=[], goals=["Stem: Dmax <= 90 Gy EQD2"], errors=STILL)
    summary = evaluate(with_prior_course(STEM, cut, 10), spec, Volume(2 + 0 * X, GRID)).summary
    assert summary["goals"][0]["nominal"] is None and not summary["verdict"]["passes"]
    with pytest.raises(InputError, match="beyond the grid of prior dose 1"):
        plan(with_prior_course(small_case(), cut, 10), small_spec(goals=["Nerve: Dmax <= 90 Gy EQD2"]))


def test_a_limit_that_is_broken_already_is_refused_at_once():
    with pytest.raises(LimitsError, match=r"alone break .* 60 Gy EQD2"):
        plan(
            with_prior_course(small_case(), Volume(60 + 0 * X, GRID), 30),
            small_spec(limits=["Nerve: Dmax <= 54 Gy EQD2"]),
        )


@pytest.mark.parametrize(
    ("modality", "metric"),
    [
        ("gamma-knife", "Dmax"),
        pytest.param("gamma-knife", "Dmean", marks=pytest.mark.slow),
        pytest.param("imrt", "Dmax", marks=pytest.mark.slow),
    ],
)
@pytest.mark.few_scenarios
def test_the_sum_steers_the_plan_point_by_point(modality, metric):
    """The nerve's front has had much, and its back nothing."""
    prior, level_gy = Volume((-12 * (Y + 12)).clip(0, 36), GRID), 42 if metric == "Dmax" else 11.5
    beams = BeamSettings(spacing_mm=2.5) if modality == "imrt" else BeamSettings()
    spec = small_spec(
        limits=[f"Nerve: {metric} <= {level_gy} Gy EQD2"], robustness="none", modality=modality, beams=beams
    )
    # Sparing would take a mean well under its limit.
    result = plan(with_prior_course(small_case(), prior, 18), replace(spec, sparing=float(metric == "Dmax")))
    # The nerve is its voxels. The ellipsoid behind them is 0.1 mm longer, which is over 1 Gy of prior dose.
    mask, rng = small_case().structure("Nerve").mask, np.random.default_rng(4)
    voxels = rng.choice(np.argwhere(mask.values), 40_000)
    points = mask.grid.to_mm(voxels + rng.uniform(-0.5, 0.5, voxels.shape))
    doses = values_at(result.wide_dose, points)
    summed = eqd2(doses, 1) + eqd2(values_at(prior, points), 18)
    found_gy = summed.max() if metric == "Dmax" else summed.mean()
    assert 0.85 * level_gy < found_gy <= level_gy
    assert found_gy <= 1.005 * result.summary["goals"][0]["nominal"]
    assert result.summary["targets"]["Tumour"]["coverage"] >= 0.98
    if metric == "Dmax":  # more than the 4 Gy that are left at the front
        assert doses.max() > 5.5


TURN = np.vstack(
    [np.column_stack([Rotation.from_rotvec([0.1, -0.2, 0.3]).as_matrix(), (4, -3, 2)]), (0, 0, 0, 1)]
)


def write_reg(path, frames):
    def registered(frame, matrices):
        steps = [item(FrameOfReferenceTransformationMatrix=decimals(one)) for one in matrices]
        return item(FrameOfReferenceUID=frame, MatrixRegistrationSequence=[item(MatrixSequence=steps)])

    items = [registered(*pair) for pair in frames.items()]
    return save(
        path,
        uid.SpatialRegistrationStorage,
        Modality="REG",
        FrameOfReferenceUID=next(iter(frames)),
        RegistrationSequence=items,
    )


@pytest.fixture
def studies(tmp_path):
    write_structures(tmp_path / "rs.dcm", {"Stem": [circle(4, z) for z in range(-3, 4)]})
    write_dose(tmp_path / "now.dcm", share=0.01)
    write_dose(tmp_path / "then.dcm", FrameOfReferenceUID="9.9")
    return tmp_path


@pytest.mark.parametrize("kind", ["reg", "reversed reg", "tfm", "matrix"])
def test_each_kind_of_registration_takes_the_earlier_study_to_todays(studies, kind):
    back, shift = np.linalg.inv(TURN), np.eye(4)
    shift[:3, 3] = TURN[:3, 3]
    sitk.WriteTransform(sitk.AffineTransform(back[:3, :3].ravel(), back[:3, 3]), studies / "r.tfm")
    registration = {
        "reg": write_reg(
            studies / "a.dcm", {FRAME: [np.eye(4)], "9.9": [np.linalg.inv(shift) @ TURN, shift]}
        ),
        "reversed reg": write_reg(studies / "b.dcm", {"9.9": [np.eye(4)], FRAME: [back]}),
        "tfm": studies / "r.tfm",
        "matrix": TURN,
    }[kind]
    case, then = (
        with_prior_course(read_case(studies / "rs.dcm"), studies / "then.dcm", 5, registration=registration),
        ball_points(0, 8, 20),
    )
    assert values_at(case._prior_courses[0].dose, then @ TURN[:3, :3].T + TURN[:3, 3]) == pytest.approx(
        ramp(then) / 50, abs=1e-3
    )


@pytest.mark.rough
def test_the_command_refuses_another_frame_until_it_is_registered(studies, capsys):
    flags = [
        "evaluate",
        "--dose",
        studies / "now.dcm",
        "--structures",
        studies / "rs.dcm",
        "--prior-dose",
        studies / "then.dcm",
    ]
    flags = [
        *map(str, flags),
        "--goal",
        "Stem: Dmax <= 99 Gy EQD2",
        "--alpha-beta",
        "Stem=3",
        "--out",
        str(studies / "out"),
    ]
    assert main(flags) == 2 and "give their number" in capsys.readouterr().err
    assert main([*flags, "--prior-fractions", "5"]) == 2 and "give a registration" in capsys.readouterr().err
    other = write_reg(studies / "other.dcm", {FRAME: [np.eye(4)], "7.7": [TURN]})
    assert main([*flags, "--prior-fractions", "5", "--prior-registration", str(other)]) == 2
    own = write_reg(studies / "own.dcm", {FRAME: [np.eye(4)], "9.9": [TURN]})
    assert (
        main([*flags, "--prior-fractions", "5", "--prior-registration", str(own), "--prior-error", "1,0.5"])
        == 0
    )
    assert json.loads((studies / "out/summary.json").read_text())["prior_courses"][0]["error_sd_deg"] == 0.5
    assert (studies / "out/dvh-summed-eqd2.csv").exists() and "3 Gy in Stem" in (
        studies / "out/report.html"
    ).read_text()


def test_unequal_fractions_are_each_converted_by_themselves():
    """In a ramp, each fraction's dose is normal, and its expected square holds its variance."""
    errors = ErrorModel(setup_sd_mm=0, random_sd_mm=2, rotation_sd_deg=0, truncate_sd=6)
    goals = ["Dot: Dmean <= 90 Gy EQD2"]
    spec = PlanSpec(targets=[], fractions=5, goals=goals, errors=errors, analysis=Analysis())
    result = evaluate(Case([ellipsoid("Dot", 0, 0.5, 0.1)]), spec, Volume((30 + 4 * X).clip(0), GRID))
    variance = (4 * 2 / 5) ** 2
    assert result.tables["statistics"][0]["expected"] == pytest.approx(
        eqd2(30, 5) + 5 * variance / 4, rel=0.005
    )


@pytest.mark.rough
def test_a_prior_dose_that_ends_while_high_is_warned_of():
    grid = Grid.covering((-10, -10, -10), (10, 10, 10), 2)
    case = with_prior_course(STEM, Volume(np.full(grid.shape, 30.0), grid), 10)
    result = evaluate(case, PlanSpec(targets=[], errors=STILL), Volume(12 + 0 * X, GRID))
    assert any("too low there, as in part of Far." in text for text in result.warnings)


@pytest.mark.parametrize(("fractions", "matrix"), [("3", None), (np.nan, None), (3, [[1, 0], [1]])])
def test_what_is_no_number_is_bad_input(fractions, matrix):
    with pytest.raises(InputError):
        with_prior_course(STEM, Volume(30 + 0 * X, GRID), fractions, registration=matrix)
