"""What a dose's RTPLAN and REG say, and one dose on two grids. Expected values are worked out by hand."""

import json
import shutil

import numpy as np
import pytest
from pydicom import uid

from dicom_files import FRAME, item, of_plan, ramp, save, write_dose
from dicom_plans import write_plan_file
from robust_gamma_plan import (
    Case,
    ErrorModel,
    Grid,
    InputError,
    PlanSpec,
    Structure,
    Target,
    Volume,
    evaluate,
    read_dose,
    with_prior_course,
)
from robust_gamma_plan._anatomy.source import Source
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._io.dicom.plan import read_plan_shots
from robust_gamma_plan._io.images import write_nrrd
from robust_gamma_plan._io.registration import read_registration

STILL = ErrorModel(setup_sd_mm=(0, 0, 0), rotation_sd_deg=0)


@pytest.fixture(autouse=True)
def few_scenarios(monkeypatch):
    """No chance is asserted here."""
    monkeypatch.setattr("robust_gamma_plan._evaluate.job.FRESH_SCENARIOS", 8)


def ball(name, centre_mm=(0, 0, 0), radius_mm=4):
    grid = Grid.covering(np.subtract(centre_mm, radius_mm), np.add(centre_mm, radius_mm), 1)
    inside = np.linalg.norm(grid.points_mm() - centre_mm, axis=1) <= radius_mm
    return Structure(name, Volume(inside.reshape(grid.shape), grid))


def volume(gy_at, half_mm, spacing_mm):
    grid = Grid.covering([-half_mm] * 3, [half_mm] * 3, spacing_mm)
    return Volume(gy_at(grid.points_mm()).reshape(grid.shape).astype(np.float32), grid)


def said(dose):
    return " ".join(dose.source.warnings)


def spec_of(**more):
    return PlanSpec(**{"targets": (), "goals": ["Stem: Dmean <= 99 Gy EQD2"], "errors": STILL} | more)


def eqd2(gy, fractions):
    return pytest.approx(gy * (gy / fractions + 2) / 4, rel=0.005)


@pytest.fixture
def study(tmp_path):
    """20 Gy at the origin, in 8 fractions."""
    write_dose(tmp_path / "study/rd", share=2, **of_plan("1.5"))
    write_plan_file(tmp_path / "study/rp", "1.5", {1: (8, [1, 2])}, {"Stem": 18})
    write_plan_file(tmp_path / "study/another", "1.6", {1: (3, [1])})
    return tmp_path / "study"


def test_the_plan_is_found_beside_its_dose_and_no_other_is_taken(study, tmp_path):
    archive = shutil.make_archive(tmp_path / "packed", "zip", study)
    for place in (study, archive, f"{archive}/rd"):
        assert read_dose(place).source.course.fractions == 8
    (study / "broken").write_bytes((study / "rp").read_bytes()[:-9])
    assert read_dose(study / "rd").source.course.prescriptions_gy == {"Stem": 18}
    (study / "rp").unlink()
    result = evaluate(Case([ball("Stem")]), spec_of(), read_dose(study / "rd"))
    assert result.spec.fractions == 1 and "judged as a single fraction" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("in_spec", "given", "used", "warning"),
    [(1, None, 8, "as its RTPLAN says"), (4, None, 4, "RTPLAN says 8"), (1, 1, 1, "RTPLAN says 8")],
)
def test_the_plan_gives_the_fractions_unless_the_user_does(study, in_spec, given, used, warning):
    result = evaluate(Case([ball("Stem")]), spec_of(fractions=in_spec), read_dose(study), fractions=given)
    assert result.summary["goals"][0]["nominal"] == eqd2(20, used) and result.summary["fractions"] == used
    assert warning in " ".join(result.warnings) and "as in Stem=18" in " ".join(result.warnings)


def test_the_command_tells_a_given_single_fraction_from_the_default(study, tmp_path):
    mask = ball("Stem").mask
    write_nrrd(Volume(mask.values.astype(np.uint8), mask.grid), tmp_path / "Stem.nrrd")
    flags = ["evaluate", "--dose", study, "--structures", tmp_path / "Stem.nrrd", "--target", "Stem=17"]
    flags += ["--prior-dose", study, "--fractions", 1, "--setup-sd", 0, "--rotation-sd", 0]
    assert main([*map(str, flags), "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["fractions"], summary["prior_courses"][0]["fractions"]) == (1, 8)
    assert "Stem is judged at 17 Gy, as given, but the RTPLAN prescribes 18 Gy." in summary["warnings"]


def test_an_earlier_course_has_its_plans_fractions(study):
    case = Case([ball("Stem")])
    contradicted = with_prior_course(case, study, 5)
    assert contradicted._prior_courses[0].fractions == 5
    assert "RTPLAN says 8" in " ".join(contradicted._source.warnings)
    (study / "rp").unlink()
    with pytest.raises(InputError, match="give their number"):
        with_prior_course(case, study)


def test_the_plan_tells_which_parts_a_dose_lacks(tmp_path):
    write_plan_file(tmp_path / "rp", "1.5", {1: (20, [1, 2]), 2: (6, [2])})
    paths = [
        write_dose(tmp_path / f"{group}-{beam}", share=0.5, **of_plan("1.5", beam, group=group))
        for group, beam in ((1, 1), (1, 2), (2, 2))
    ]
    whole, first = read_dose(paths), read_dose(paths[0])
    assert whole.at([[0, 0, 0]]) == pytest.approx(15) and whole.source.course.fractions == 26
    assert not said(whole) and first.source.course.fractions == 20
    assert "lacks beam 2 of fraction group 1, fraction group 2" in said(first)


@pytest.mark.parametrize(
    ("marks", "scale", "warning"),
    [
        ({"DoseSummationType": "FRACTION"}, None, "one whole fraction group"),
        ({"DoseSummationType": "FRACTION_SESSION"}, None, "a single fraction"),
        ({"DoseUnits": "RELATIVE"}, 2, "that of a beam"),
    ],
)
def test_a_part_of_a_plan_is_called_what_it_is(tmp_path, marks, scale, warning):
    assert warning in said(read_dose(write_dose(tmp_path / "rd", **of_plan("1.5", 1) | marks), scale=scale))


def test_a_shot_in_two_fraction_groups_has_the_time_of_both(tmp_path):
    points = [item(CumulativeMetersetWeight=weight, IsocenterPosition=[1, 2, 3]) for weight in (0, 1)]
    groups = [
        item(
            NumberOfFractionsPlanned=n, ReferencedBeamSequence=[item(ReferencedBeamNumber=1, BeamMeterset=t)]
        )
        for n, t in ((3, 2.5), (2, 4))
    ]
    beam = item(BeamNumber=1, PrimaryDosimeterUnit="MINUTE", ControlPointSequence=points)
    path = save(
        tmp_path / "rp",
        uid.RTPlanStorage,
        Modality="RTPLAN",
        BeamSequence=[beam],
        FractionGroupSequence=groups,
    )
    assert [shot.minutes for shot in read_plan_shots(path).shots] == [3 * 2.5 + 2 * 4]


@pytest.mark.parametrize(("kind", "is_doubted"), [(uid.RTPlanStorage, True), (uid.RTIonPlanStorage, False)])
def test_an_effective_dose_that_is_not_of_ions_may_be_in_eqd2(tmp_path, kind, is_doubted):
    marks = of_plan("1.5") | {"DoseType": "EFFECTIVE"}
    marks["ReferencedRTPlanSequence"][0].ReferencedSOPClassUID = kind
    case = with_prior_course(Case([ball("Stem")]), write_dose(tmp_path / "rd", **marks), 5)
    assert ("in EQD2 already" in " ".join(case._source.warnings)) == is_doubted


def test_an_organ_on_the_last_slice_of_a_prior_dose_is_known_and_one_past_it_is_not():
    prior, now = volume(lambda p: np.full(len(p), 12), 12, 3), volume(lambda p: np.full(len(p), 2), 30, 3)
    found = []
    for half_mm in (12, 18):
        rod = volume(lambda p: np.hypot(p[:, 0], p[:, 2]) < 5, half_mm, 3)
        case = with_prior_course(Case([Structure("Stem", Volume(rod.values > 0, rod.grid))]), prior, 3)
        result = evaluate(case, spec_of(goals=["Stem: Dmax <= 99 Gy EQD2"]), now)
        found.append(result.summary["goals"][0]["nominal"])
    assert found == [pytest.approx(2 + 12 * 6 / 4), None]


def test_each_face_of_a_prior_dose_is_judged_by_itself():
    """It is cut at its top, and has faded to 0.1 Gy at its bottom."""
    prior = volume(lambda p: np.where(p[:, 2] > 0, 12, 0.1), 12, 3)
    case = with_prior_course(Case([ball("Below", (0, 0, -20)), ball("Above", (0, 0, 20))]), prior, 1)
    spec = spec_of(goals=[f"{name}: Dmax <= 99 Gy EQD2" for name in ("Below", "Above")])
    goals = evaluate(case, spec, volume(lambda p: np.full(len(p), 2), 30, 6)).summary["goals"]
    assert [goal["nominal"] for goal in goals] == [pytest.approx(2 + 0.1 * 2.1 / 4, abs=1e-3), None]


def test_a_prior_dose_in_eqd2_is_not_converted_again(study, tmp_path):
    earlier = write_dose(tmp_path / "earlier", share=3, DoseType="EFFECTIVE")
    mask = ball("Stem").mask
    write_nrrd(Volume(mask.values.astype(np.uint8), mask.grid), tmp_path / "Stem.nrrd")
    flags = ["evaluate", "--dose", study, "--structures", tmp_path / "Stem.nrrd", "--out", tmp_path / "out"]
    flags += ["--prior-dose", earlier, "--prior-fractions", "EQD2", "--prior-recovery", 50]
    flags += ["--goal", "Stem: Dmean <= 99 Gy EQD2", "--setup-sd", 0, "--rotation-sd", 0]
    assert main([*map(str, flags)]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["goals"][0]["nominal"] == pytest.approx(30 / 2 + 20 * (20 / 8 + 2) / 4, rel=0.002)
    assert "converted twice" not in " ".join(summary["warnings"])
    assert "given in EQD2" in (tmp_path / "out/report.html").read_text()


def test_an_isodose_may_cross_the_edge_of_the_fine_dose():
    def cone(points_mm):
        return np.maximum(24 - np.linalg.norm(points_mm, axis=1), 0)

    spec = spec_of(targets=[Target("Tip", 16)], goals=())
    found = evaluate(Case([ball("Tip")]), spec, [volume(cone, 10, 1), volume(cone, 26, 2)]).summary
    assert found["targets"]["Tip"]["gradient_index"] == pytest.approx((16 / 8) ** 3, rel=0.03)


def peak(points_mm):
    """A cone on a slope. Its tip lies between the wide grid's nodes."""
    return ramp(points_mm) / 100 + np.maximum(20 - 4 * np.linalg.norm(points_mm - (2, 2, 2), axis=1), 0)


def test_a_fine_dose_counts_where_it_reaches_and_a_wide_one_elsewhere(tmp_path):
    fine, wide = volume(peak, 10, 0.5), volume(peak, 40, 4)
    write_nrrd(fine, tmp_path / "a.nrrd")
    write_nrrd(wide, tmp_path / "b.nrrd")
    case = Case([ball("Tip", (2, 2, 2), 3), ball("Far", (25, 0, 10)), ball("Out", (44, 0, 0))])
    spec = spec_of(targets=[Target("Tip", 10)], goals=())
    for dose in (read_dose([tmp_path / "a.nrrd", tmp_path / "b.nrrd"]), [wide, fine]):
        found = evaluate(case, spec, dose).summary["structures"]
        assert found["Tip"]["max_gy"] == pytest.approx(25.12, abs=0.05)
        assert found["Far"]["mean_gy"] == pytest.approx(5.55, abs=0.01) and found["Out"]["mean_gy"] is None


def test_a_boost_on_a_finer_grid_is_still_summed(tmp_path):
    boost, wide = volume(lambda p: 0.8 * peak(p), 10, 1), volume(peak, 40, 4)
    write_nrrd(boost, tmp_path / "a.nrrd")
    write_nrrd(wide, tmp_path / "b.nrrd")
    assert read_dose([tmp_path / "a.nrrd", tmp_path / "b.nrrd"]).at([[-8, 0, 0]]) == pytest.approx(1.8 * 4.92)
    with pytest.raises(InputError, match="two grids of the same dose"):
        evaluate(Case([ball("Stem")]), spec_of(), [boost, wide])


def test_two_grids_of_one_plan_are_one_dose_and_those_of_two_plans_are_summed(tmp_path):
    wide = write_dose(tmp_path / "one/wide", **of_plan("1.5"))
    write_dose(tmp_path / "one/fine", step=1, **of_plan("1.5"))
    dose = read_dose(tmp_path / "one")
    assert dose.at([[0, 0, 0], [0, 0, 20]]) == pytest.approx([10, 11.2]) and len(dose.finer) == 1
    other = write_dose(tmp_path / "other", step=1, **of_plan("1.6"))
    assert read_dose([wide, other]).at([[0, 0, 0]]) == pytest.approx(20)


@pytest.mark.parametrize(
    ("entries", "earlier_uid", "todays", "shift_mm", "doubts"),
    [
        ([(FRAME, "7.1", 6), (FRAME, "7.2", 0)], FRAME, "7.2", 6, 0),
        ([(FRAME, "7.1", 6), (FRAME, "7.2", 0)], FRAME, "7.1", -6, 0),
        ([(FRAME, "7.1", 6), (FRAME, "7.2", 0)], FRAME, None, 6, 1),
        ([(FRAME, "7.1", 6), (FRAME, "7.2", 2)], FRAME, "7.2", 4, 0),
        ([(FRAME, "7.1", 6)], FRAME, None, 6, 1),
        ([(FRAME, "7.2", 0), ("9.9", "7.1", 6)], FRAME, None, 0, 1),
        ([(None, "7.1", 6), (None, "7.2", 0)], "9.9", None, 6, 1),
        ([(None, "7.1", 6), (None, "7.2", 0)], FRAME, "7.1", -6, 0),
        ([(None, "7.1", 6), (None, "7.2", 0)], FRAME, "7.2", 6, 1),
        ([(None, "7.1", 6), (None, "7.2", 0)], FRAME, None, 6, 2),
        ([(None, "7.1", 6)], "9.9", None, 6, 1),
    ],
)
def test_a_registration_goes_from_the_earlier_images_to_todays(
    tmp_path, entries, earlier_uid, todays, shift_mm, doubts
):
    def entry(frame_uid, image_uid, along_s_mm):
        matrix = np.eye(4)
        matrix[2, 3] = along_s_mm
        step = item(FrameOfReferenceTransformationMatrix=matrix.ravel().tolist())
        return item(
            MatrixRegistrationSequence=[item(MatrixSequence=[step])],
            ReferencedImageSequence=[item(ReferencedSOPInstanceUID=image_uid)],
            **({"FrameOfReferenceUID": frame_uid} if frame_uid else {}),
        )

    listed = {"FrameOfReferenceUID": FRAME, "RegistrationSequence": [entry(*one) for one in entries]}
    path = save(tmp_path / "reg", uid.SpatialRegistrationStorage, Modality="REG", **listed)
    present = Source(frame_uid=FRAME, images=((uid.CTImageStorage, todays),) if todays else ())
    matrix, warnings = read_registration(path, Source(frame_uid=earlier_uid), present)
    assert matrix[:3, 3] == pytest.approx((0, 0, shift_mm)) and len(warnings) == doubts
