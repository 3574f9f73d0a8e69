"""Flags that name files, given more than once."""

import json

import pytest

from dicom_files import circle, of_plan, ramp, write_dose, write_series, write_structures
from robust_gamma_plan._cli.main import build_parser, main
from robust_gamma_plan._cli.options import request_from_flags


@pytest.fixture(autouse=True)
def contours(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_structures(tmp_path / "rs", {"Rod": [circle(6, z, (2, 5)) for z in (-2, 0, 2)]})


@pytest.mark.rough
def test_two_doses_are_summed_and_two_sheets_are_both_read(tmp_path):
    for beam, share in ((1, 0.45), (2, 0.25)):
        write_dose(tmp_path / f"beam{beam}", share=share, **of_plan("1.5", beam))
        (tmp_path / f"{beam}.csv").write_text(f"Rod: Dmean <= {beam}0 Gy")
    words = "evaluate --structures rs --dose beam1 --dose beam2 --goals 1.csv --goals 2.csv --out out"
    assert main(words.split()) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["structures"]["Rod"]["mean_gy"] == pytest.approx(0.7 * ramp((2, 5, 0)) / 50, abs=0.01)
    assert [goal["goal"] for goal in summary["goals"]] == ["Rod: Dmean <= 10 Gy", "Rod: Dmean <= 20 Gy"]


@pytest.mark.parametrize("command", ["plan", "evaluate --dose rd", "trade-offs speed"])
def test_a_second_image_or_spec_replaces_the_first_with_a_warning(tmp_path, command):
    for name, count in (("a", 3), ("b", 4)):
        write_series(tmp_path / name, heights=range(0, 2 * count, 2))
        (tmp_path / f"{name}.json").write_text(json.dumps({"seed": count}))
    words = "--structures rs --image a --image b --spec a.json --spec b.json --patient-position ffs --out out"
    case, spec = request_from_flags(build_parser().parse_args(f"{command} {words}".split()))
    assert (case.image.grid.shape[2], spec.seed, case.patient_position) == (4, 4, "FFS")
    assert [warning.split()[0] for warning in case._source.warnings] == ["--image", "--spec"]
