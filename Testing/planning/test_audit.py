import json
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy.stats import norm

from dicom_files import circle, write_dose, write_structures
from robust_gamma_plan import (
    Case,
    ErrorModel,
    Grid,
    InputError,
    PlanSpec,
    Target,
    Volume,
    evaluate,
    write_result,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import main
from support import small_case

GRID = Grid((21, 17, 13), (20, -20, -18), np.diag([-2, 2.5, 3]))
RAMP = Volume(20 + 0.5 * GRID.points_mm()[:, 2].reshape(GRID.shape), GRID)
BALL = ellipsoid("Ball", (0, 0, 0), 6)


def test_a_ramp_gives_the_closed_form_chance():
    spec = PlanSpec(
        targets=(), goals=["Ball: Dmean <= 20.5 Gy"], errors=ErrorModel(setup_sd_mm=1, rotation_sd_deg=0)
    )
    result = evaluate(Case([BALL]), spec, RAMP)
    assert result.summary["goals"][0]["pass_probability"] == pytest.approx(norm.cdf(1), abs=0.005)
    assert result.dose_sigma.at(np.zeros((1, 3))) == pytest.approx(0.5, rel=0.03)
    assert "3 mm dose grid is too coarse for Ball" in result.warnings[0]


def test_an_audit_of_our_own_dose_repeats_the_plans_figures(small_plan):
    result = evaluate(small_case(), small_plan.spec, small_plan.dose)
    assert result.summary["targets"]["Tumour"]["coverage_probability"] == pytest.approx(
        small_plan.summary["targets"]["Tumour"]["coverage_probability"], abs=0.002
    )
    for key in ("coverage", "paddick", "gradient_index"):
        assert result.summary["targets"]["Tumour"][key] == pytest.approx(
            small_plan.summary["targets"]["Tumour"][key], rel=0.005
        )
    assert any("of Body lies outside the dose grid" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("dose", "centre", "cause"),
    [
        (RAMP, 19, "outside the dose grid"),
        (Volume(100 * RAMP.values, GRID), 0, "cannot be Gy"),
        (Volume(np.nan * RAMP.values, GRID), 0, "NaN"),
    ],
)
def test_a_dose_that_cannot_be_judged_is_refused(dose, centre, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(Case([ellipsoid("T", (centre, 0, 0), 6)]), PlanSpec(targets=[Target("T", 12)]), dose)


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.found, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.found.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.rough
def test_names_stay_text_and_the_page_stands_alone(tmp_path):
    name = '=<script src="x">é&amp;</svg>'
    spec = PlanSpec(targets=[Target(name, 12)], goals=[f"{name}: Dmean <= 4 Gy"])
    result = evaluate(Case([ellipsoid(name, (0, 0, 0), 6)]), spec, RAMP)
    write_result(result, tmp_path / "out", patient="<u>Ünal</u>", export=["dicom"])
    page = Tags((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert not {"script", "u", "link", "a"} & {tag for tag, _ in page.found}
    assert [attrs["src"][:10] for _, attrs in page.found if "src" in attrs] == ["data:image"] * 6
    assert name in page.text and "<u>Ünal</u>" in page.text and "1 of 2 goals not met" in page.text
    assert (tmp_path / "out/dvh.csv").read_text(encoding="utf-8").splitlines()[1].startswith("\"'=")


@pytest.mark.rough
def test_the_command_audits_dicom_with_a_sheet_and_names_no_one(tmp_path):
    write_dose(tmp_path / "in/Secret.dcm")
    write_structures(tmp_path / "in/rs.dcm", {"Rod": [circle(8, z) for z in range(-6, 7, 2)]})
    (tmp_path / "goals.csv").write_text("Structure;Goal\nrod;Dmean <= 9,5 Gy\n")
    folder, out = str(tmp_path / "in"), tmp_path / "out"
    flags = ["--target", "Rod=9", "--goals", str(tmp_path / "goals.csv"), "--out", str(out)]
    assert main(["evaluate", "--dose", folder, "--structures", folder, *flags]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert summary["goals"][0]["nominal"] == pytest.approx(10, abs=0.01)
    assert summary["checksums"]["dose"] in (out / "report.html").read_text(encoding="utf-8")
    assert not any(word in path.read_bytes() for path in out.iterdir() for word in (b"Secret", b"ID4711"))
