import pytest

from robust_gamma_plan import Case, InputError, PlanSpec, Target, with_protocol
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import build_parser
from robust_gamma_plan._cli.options import request_from_flags
from support import ROOT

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


def test_the_command_takes_a_protocol_and_names_the_organs_that_it_misses(tmp_path):
    def request(*flags):
        contours = ROOT / "RobustGammaPlan/Resources/Sample/synthetic-head.seg.nrrd"
        common = [
            "plan",
            "--structures",
            str(contours),
            "--target",
            "Tumour=25",
            "--out",
            str(tmp_path / "out"),
        ]
        return request_from_flags(build_parser().parse_args([*common, *flags]))

    case, spec = request("--protocol", "TG101-5")
    assert spec.fractions == 5 and spec.goals[-1] == "Cochlea: D0.035cc <= 25 Gy"
    assert "goals for optic are left out" in case._source.warnings[-1]
    with pytest.raises(InputError, match="course of 5, not 1"):
        request("--protocol", "tg101-5", "--fractions", "1")
