"""The papers' examples, at a small size. What is expected is each paper's own finding."""

import re
import runpy
import sys

import pytest

from support import ROOT

EXAMPLES = ROOT / "docs/examples"


@pytest.fixture
def rows(monkeypatch, capsys):
    """Runs an example, and gives the numbers of each row that it prints."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, "--small", *arguments])
        monkeypatch.syspath_prepend(EXAMPLES)
        runpy.run_path(str(EXAMPLES / f"{name}.py"))
        lines = capsys.readouterr().out.splitlines()
        return {
            line[:26].strip(): list(map(float, re.findall(r"\d*\.?\d+(?:e[+-]\d+)?", line[26:])))
            for line in lines
        }

    return run


def test_they_use_only_the_public_interface():
    for script in EXAMPLES.glob("*.py"):
        assert not re.search(r"\._[a-z]", script.read_text(encoding="utf-8")), script.name


@pytest.mark.slow
def test_the_gamma_knife_thesis(rows):
    found = rows("gamma_knife_thesis", "DVH")
    conventional, minimax = found["DVH none"], found["DVH worst-case"]
    assert conventional[0] < minimax[0] and minimax[3] < conventional[3]


@pytest.mark.slow
def test_fredriksson(rows):
    found = rows("fredriksson")
    assert found["expected"][1] < found["worst-case"][1] and found["worst-case"][3] < found["expected"][3]


@pytest.mark.slow
def test_lim(rows):
    found = rows("lim")
    assert found["8 and 4"][0] >= found["18 and 14"][0] and found["three-phase"][2] > 0.9 * 60


@pytest.mark.slow
def test_chu(rows):
    found = rows("chu")
    assert found["Rectum: V50Gy <= 30 %"][0] < found["Rectum: V50Gy <= 30 %"][2]


@pytest.mark.slow
def test_wahl(rows):
    found = rows("wahl")
    assert found["expected_dose"][0] >= 99 and found["dose_sigma"][0] >= 99 and found["Toeplitz"][1] > 0
