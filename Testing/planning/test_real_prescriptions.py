"""Real cases, at the planner's full sizes, within what a clinic can deliver."""

import re
import sys

import pytest

from benchmarks import five_metastases, photons

pytestmark = pytest.mark.slow


def test_five_metastases_keep_a_goal_on_time(data, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["five_metastases"])
    five_metastases.main([("none", 90)])
    assert 0 < int(re.findall(r"Score [\d.]+; (\d+) min", capsys.readouterr().out)[-1]) <= 90


def test_a_breast_takes_no_more_mu_than_modulated_tangents_should(data):
    summary = photons.breast((310, 130), "none")
    assert summary["monitor_units"] / 25 < 600 and summary["verdict"]["passes"]
