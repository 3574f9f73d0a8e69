import csv
import json
from xml.etree import ElementTree

import pytest

from robust_gamma_plan import ErrorModel, GammaKnifeSettings, InputError, trade_offs
from robust_gamma_plan._cli import options
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._io.trade_off_table import trade_off_table
from support import small_case, small_spec

FEW = GammaKnifeSettings(isocentres_mm=[(18, -12, 8), (22, -12, 8), (20, -12, 6.5), (20, -12, 9.5)])


def column(found, name):
    table = trade_off_table(found)
    return [row[table.header.index(name)] for row in table.rows]


@pytest.mark.slow
def test_the_command_gives_plans_from_fastest_to_most_conformal(tmp_path, monkeypatch):
    monkeypatch.setattr(options, "read_case", lambda *_, **__: small_case())
    flags = ["--structures", "-", "--target", "Tumour=14", "--robustness", "none", "--out", str(tmp_path)]
    assert main(["trade-offs", "speed", *flags]) == 0
    rows = list(csv.DictReader((tmp_path / "trade-offs.csv").read_text().splitlines()))
    minutes = [float(row["beam_on_min"]) for row in rows]
    assert minutes == sorted(minutes) and minutes[0] < 0.6 * minutes[-1]
    assert float(rows[0]["paddick"]) < float(rows[-1]["paddick"])
    assert json.loads((tmp_path / "plan-5/summary.json").read_text())["shots"] == int(rows[4]["shots"])
    assert "1: fastest" in ElementTree.parse(tmp_path / "trade-offs.svg").getroot().itertext()


@pytest.mark.slow
def test_surer_plans_treat_more():
    found = trade_offs(small_case(), small_spec(gamma_knife=FEW), "robustness")
    assert column(found, "coverage_probability")[1:] == pytest.approx([0.51, 0.81, 0.955, 0.99], abs=0.025)
    assert column(found, "prescription_volume_cc") == sorted(column(found, "prescription_volume_cc"))


@pytest.mark.slow
def test_under_unequal_errors_the_robust_plan_beats_the_best_margin():
    errors = ErrorModel(setup_sd_mm=(0.25, 0.25, 0.9))
    found = trade_offs(small_case(), small_spec(errors=errors), "margin")
    assert [plan.spec.robustness for plan in found.plans] == ["cvar", "margin"]
    # Two standard errors of room above 95 %, and as much again either way in the report's own draw.
    assert column(found, "coverage_probability") == pytest.approx([0.96] * 2, abs=0.01)
    robust_cc, margin_cc = column(found, "prescription_volume_cc")
    assert robust_cc < 0.95 * margin_cc


def test_an_unknown_kind_is_refused():
    with pytest.raises(InputError, match="did you mean 'speed'"):
        trade_offs(small_case(), small_spec(), "sped")
