import json
from dataclasses import replace

import pytest

from robust_gamma_plan import Case, ErrorModel, InputError, PlanSpec, Target, with_protocol
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import build_parser
from robust_gamma_plan._cli.options import request_from_flags
from robust_gamma_plan._spec.protocols import BY_NAME
from support import ROOT, goal_of

RADII_MM = {"Brainstem met": 4, "Brain_Stem": 8, "OpticNrv_L": 4, "Cochlea R": 1.5, "Gallbladder": 4}
CASE = Case([ellipsoid(name, (20 * n, 0, 0), radius) for n, (name, radius) in enumerate(RADII_MM.items())])
SPEC = PlanSpec(targets=[Target("brainstem_met", 24)], goals=["Gallbladder: Dmean <= 1 Gy"])


def test_tg101_gives_each_organ_its_limits_and_a_tiny_one_its_true_maximum():
    spec = with_protocol(CASE, SPEC, "tg101-3")
    assert spec.fractions == 3
    assert spec.goals == (
        "Brain_Stem: D0.5cc <= 18 Gy",
        "Brain_Stem: D0.035cc <= 23.1 Gy",
        "OpticNrv_L: D0.2cc <= 15.3 Gy",
        "OpticNrv_L: D0.035cc <= 17.4 Gy",
        "Cochlea R: Dmax <= 17.1 Gy",  # 0.014 cc
        "Gallbladder: Dmean <= 1 Gy",
    )
    assert with_protocol(CASE, SPEC, "schwannoma").goals_at_confidence and not spec.goals_at_confidence


@pytest.mark.parametrize(
    ("name", "fractions", "words"),
    [
        ("tg101", 1, "did you mean"),
        ("tg101-5", 3, "course of 5, not 3"),
        ("prostate", 45, "No structure is named"),
    ],
)
def test_a_protocol_that_does_not_fit_is_refused(name, fractions, words):
    with pytest.raises(InputError, match=words):
        with_protocol(CASE, PlanSpec(targets=(), fractions=fractions), name)


@pytest.fixture
def asked(tmp_path):
    def request(*flags, command="plan"):
        contours = ROOT / "RobustGammaPlan/Resources/Sample/synthetic-head.seg.nrrd"
        common = ["--structures", str(contours), "--out", str(tmp_path / "out")]
        target = [] if "--target" in flags else ["--target", "Tumour=25"]
        return request_from_flags(build_parser().parse_args([command, *common, *target, *map(str, flags)]))

    return request


def test_the_command_takes_a_protocol_and_names_the_organs_that_it_misses(asked):
    case, spec = asked("--protocol", "TG101-5")
    assert spec.fractions == 5 and spec.goals[-1] == "Cochlea: D0.035cc <= 25 Gy"
    assert "goals for optic are left out" in case._source.warnings[-1]
    with pytest.raises(InputError, match="course of 5, not 1"):
        asked("--protocol", "tg101-5", "--fractions", "1")


@pytest.mark.parametrize(
    ("protocol", "key", "names", "others"),
    [
        (
            "lung-sbrt",
            "SpinalCord",
            ["SpinalCord", "spinal cord", "Cord"],
            ["SpinalCord_PRV05", "Cord+3mm", "VocalCord"],
        ),
        (
            "lung-sbrt",
            "Lungs",
            ["Lungs", "Lungs-GTV", "Lung_Total", "Both lungs - ITV"],
            ["Lung_L", "Lungs-PTV", "PTV_Lung"],
        ),
        ("lung-sbrt", "Esophagus", ["Esophagus", "OESOPHAGUS"], ["Esophagus_PRV", "zEsophagus"]),
        (
            "spine-sbrt",
            "BrachialPlex",
            ["BrachialPlex_L", "Rt brachial plexus", "BrachialPlexs"],
            ["SacralPlex"],
        ),
        (
            "head-and-neck",
            "Parotid",
            ["Parotid_L", "LeftParotid", "Parotids", "Parotid gland (R)"],
            ["Parotid_L-PTV", "Parotid_opt"],
        ),
        ("head-and-neck", "Brainstem", ["Brain Stem"], ["Brainstem_PRV03", "Brain"]),
        ("prostate-60", "Femur_Head", ["Femur_Head_L", "Right femoral head", "Femur_R"], ["A_Femoral_L"]),
        ("prostate-60", "Bladder", ["Bladder"], ["Gallbladder", "Bladder_Wall", "Bladder-PTV"]),
        ("tg101-1", "brainstem", ["Brainstem_PRV", "Brainstem"], ["Brain"]),  # as it always has
    ],
)
def test_organs_are_known_by_name_and_their_helpers_are_not(protocol, key, names, others):
    assert [BY_NAME[protocol].key_for(name) for name in names + others] == [key] * len(names) + [None] * len(
        others
    )


def test_every_goal_can_be_read():
    for protocol in BY_NAME.values():
        for goals in protocol.goals.values():
            assert all(goal_of(f"Organ: {text}").at_most for text in goals.split("; "))


def lung(target, cc=22, **settings):
    radius_mm = (750 * cc / 3.14159) ** (1 / 3)
    case = Case([ellipsoid(target, (0, 0, 0), radius_mm, 1), ellipsoid("Cord", (50, 0, 0), 4)])
    return with_protocol(case, PlanSpec(targets=[Target(target, 54)], **settings), "lung-sbrt")


@pytest.mark.parametrize(
    ("cc", "r50", "percent"), [(1, 5.9, 50), (22, 4.5, 54), (42, 4.15, 60), (200, 2.9, 77)]
)
def test_a_lung_ptv_gets_rtogs_bounds_for_its_volume(cc, r50, percent):
    bounds = [goal_of(text, prescription_gy=100).bound for text in lung("PTV", cc).goals[:2]]
    assert bounds == pytest.approx([r50, percent], rel=0.005)


def test_errors_count_once_in_a_ptvs_margin_or_in_a_robust_plan():
    ptv, itv = lung("PTV_5400"), lung("ITV")
    assert (ptv.robustness, ptv.errors) == ("none", ErrorModel(setup_sd_mm=0, rotation_sd_deg=0))
    assert (itv.robustness, itv.errors.setup_sd_mm) == ("cvar", (1.5, 1.5, 1.5))
    assert itv.goals == ("Cord: D0.035cc <= 18 Gy rank 1",)
    assert (itv.modality, itv.style, itv.coverage_percent, itv.fractions) == ("imrt", "stereotactic", 95, 3)
    assert lung("PTV", robustness="worst-case").errors == itv.errors


def test_the_specs_own_settings_win():
    own = {
        "errors": ErrorModel(setup_sd_mm=2),
        "modality": "protons",
        "coverage_percent": 99,
        "style": "conventional",
    }
    spec = lung("PTV", goals=["ptv: R50 <= 6"], **own)
    assert replace(spec, **own) == spec and spec.robustness == "cvar"
    assert [text for text in spec.goals if "R50" in text] == ["ptv: R50 <= 6"]


def test_the_first_prostate_keeps_its_goals_and_gets_the_thesiss_shifts():
    case = Case([ellipsoid("CTV", (0, 0, 0), 5), ellipsoid("Femoral head L", (50, 0, 0), 4)])
    spec = with_protocol(case, PlanSpec(targets=[Target("CTV", 82.8)]), "prostate")
    assert spec.goals == ("Femoral head L: Dmax <= 50 Gy",) and spec.modality == "imrt"
    assert len(spec.errors.random_moves) == 7 and spec.errors.setup_sd_mm == (0, 0, 0)


def test_trigeminal_neuralgia_needs_no_organ_and_limits_only_a_gamma_knifes_shots():
    case, spec = Case([ellipsoid("Nerve", (0, 0, 0), 1.5)]), PlanSpec(targets=[Target("Nerve", 80)])
    found = with_protocol(case, spec, "trigeminal")
    assert (found.prescribe, found.gamma_knife.max_shots, found.errors) == ("maximum", 1, ErrorModel())
    assert with_protocol(case, replace(spec, modality="imrt"), "trigeminal").gamma_knife.max_shots is None


def test_flags_and_a_file_win_even_with_a_default_and_the_user_is_told(asked, tmp_path):
    (tmp_path / "spec.json").write_text(json.dumps({"errors": {"rotation_sd_deg": 0.3}, "style": None}))
    flags = "--protocol", "lung-sbrt", "--coverage", 98, "--random-sd", 0, "--spec", tmp_path / "spec.json"
    case, spec = asked(*flags)
    assert spec.errors == ErrorModel(setup_sd_mm=1.5, rotation_sd_deg=0.3) and spec.coverage_percent == 98
    sets, _, stay = case._source.warnings[0].partition("Your own")
    assert "modality imrt, style stereotactic, setup SD 1.5 mm." in sets and "coverage 98 %" in stay
    case, spec = asked("--protocol", "spine-sbrt", "--modality", "gamma-knife")
    assert spec.modality == "gamma-knife" and "cannot treat" in case._source.warnings[1]


def test_an_audit_takes_the_errors_and_no_machine(asked):
    _, spec = asked("--protocol", "head-and-neck", command="evaluate")
    assert (spec.modality, spec.style, spec.errors.setup_sd_mm) == ("gamma-knife", "conventional", (1, 1, 1))


def test_a_derived_ptv_is_a_ptv(asked):
    case, spec = asked("--protocol", "lung-sbrt", "--derive", "PTV = Tumour + 2 mm", "--target", "PTV=54")
    assert spec.goals[0].startswith("PTV: R50") and "margin is taken to hold" in case._source.warnings[0]


def test_levels_take_their_dose_from_their_names():
    names = "PTV70", "PTV_5940", "CTV2_56Gy", "PTV_High", "PTV1", "PTV_Low"
    assert list(map(BY_NAME["head-and-neck"].dose_for, names)) == [70, 59.4, 56, 70, 70, None]


def test_python_warns_of_a_critical_organ_that_is_not_found():
    case = Case([ellipsoid("PTV", 0, 5), ellipsoid("ThecalSac", (0, 12, 0), 4)])
    with pytest.warns(UserWarning) as caught:
        with_protocol(case, PlanSpec(targets=[Target("PTV", 16)]), "spine-sbrt")
    assert "Nothing bounds the dose to SpinalCord, CaudaEquina" in str(caught[0].message)


def test_a_ptv_does_not_hold_the_range_error_of_protons():
    case, spec = Case([ellipsoid("PTV", 0, 5)]), PlanSpec(targets=[Target("PTV", 54)], modality="protons")
    found = with_protocol(case, spec, "lung-sbrt")
    assert found.robustness == spec.robustness and found.errors.setup_sd_mm == (0, 0, 0)


@pytest.mark.parametrize(
    ("name", "gy"), [("PTV_High", 70), ("PTV_57_6", 57.6), ("PTV2", None), ("PTV_N", None), ("PTV576", None)]
)
def test_a_level_whose_name_is_unclear_gets_no_dose(name, gy):
    assert BY_NAME["head-and-neck"].dose_for(name) == gy
