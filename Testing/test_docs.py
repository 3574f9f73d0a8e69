import re
import shlex

import pytest

import robust_gamma_plan
from dicom_files import circle, write_dose, write_series, write_structures
from robust_gamma_plan import read_spec
from robust_gamma_plan._cli.main import build_parser, main
from robust_gamma_plan._records import to_plain
from support import ROOT

REFERENCE = (ROOT / "docs/reference.md").read_text(encoding="utf-8")


def test_links_lead_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), (page.name, link)


def test_the_reference_has_a_valid_spec_and_names_every_key_and_flag(tmp_path, small_plan):
    (tmp_path / "spec.json").write_text(re.search(r"```json\n(.*?)```", REFERENCE, re.DOTALL)[1])
    spec, summary = to_plain(read_spec(tmp_path / "spec.json")), small_plan.summary
    keys = [*spec, *spec["errors"], *spec["priorities"], *spec["gamma_knife"]]
    keys += [*spec["beams"], *spec["protons"], *spec["imrt"], *spec["conformal"], *robust_gamma_plan.__all__]
    keys.remove("__version__")
    keys += [*summary, *summary["targets"]["Tumour"], *summary["structures"]["Nerve"], *summary["goals"][0]]
    keys += summary["lesions"][0]
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in re.findall(r"--[a-z-]+", command.format_usage())}
    assert [word for word in (*keys, *flags) if word not in REFERENCE] == []


@pytest.mark.slow
def test_the_how_tos_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_series(tmp_path / "ct")
    write_dose(tmp_path / "dose.dcm")
    rods = {"Tumour": (3, (0, 0), 2), "Nerve": (1.5, (8, 0), 2), "Body": (26, (0, 0), 18)}
    write_structures(
        tmp_path / "contours.dcm",
        {n: [circle(r, z, at) for z in range(-end, end + 1, 2)] for n, (r, at, end) in rods.items()},
    )
    blocks = re.findall(r"```(\w+) ?(.*)\n([^`]*)```", (ROOT / "docs/how-to.md").read_text(encoding="utf-8"))
    for kind, name, text in blocks:
        if kind == "sh":
            assert main(shlex.split(text.replace("\\\n", ""))[1:]) == 0
        else:
            (tmp_path / name).write_text(text)
    assert len(list(tmp_path.rglob("report.html"))) == 10


@pytest.mark.slow
def test_the_references_python_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", REFERENCE, re.DOTALL)[1], {})
    assert 0.94 < float(capsys.readouterr().out) < 0.97 and (tmp_path / "plan/report.html").exists()
