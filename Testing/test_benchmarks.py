"""Every benchmark still runs to its figures, roughly and on a part of its cases. No time is asserted."""

import json
import re
import runpy
import sys
from functools import cache, partial

import numpy as np
import pytest

from benchmarks import (
    cohort,
    hard_cases,
    head_and_neck,
    navigation,
    performance,
    photons,
    protons,
    speed,
    thesis_solver,
    timed_runs,
)
from benchmarks.monte_carlo import compare, mcsquare
from support import ROOT, metastases, small_case, small_spec

pytestmark = [pytest.mark.slow, pytest.mark.rough]

FOLDER = ROOT / "Testing/benchmarks"
# The scripts that run whole, and a part of what each prints last.
WHOLE = {"analytic_dvhs": "3mm volume", "measured_beams": "plan06, both"}
# These run in other people's environments.
FOREIGN = {"peer_side", "ompmc_side"}
IN_FULL = {"five_metastases"}  # by planning/test_real_prescriptions.py


@pytest.fixture
def printed(capsys):
    def read():
        text = capsys.readouterr().out
        assert "nan" not in text.split()
        return text

    return read


@pytest.fixture
def few_lesions(monkeypatch):
    for module in (hard_cases, timed_runs):
        monkeypatch.setattr(module, "metastases", lambda count: metastases(min(count, 3)))


def test_no_benchmark_is_left_out():
    imported = {name for name, value in globals().items() if str(FOLDER) in getattr(value, "__file__", "")}
    assert {path.stem for path in FOLDER.rglob("*.py")} == imported | set(WHOLE) | FOREIGN | IN_FULL
    for path in FOLDER.rglob("*.py"):
        compile(path.read_text(encoding="utf-8"), path, "exec")


@pytest.mark.parametrize("name", WHOLE)
def test_a_whole_script(data, monkeypatch, printed, name):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    assert WHOLE[name] in printed()


@pytest.mark.parametrize(
    ("part", "last"),
    [("conventional", "vs-001"), ("sparing", "mean, sparing 1"), ("margins", "robust / best margin")],
)
def test_the_cohort(data, monkeypatch, printed, part, last):
    monkeypatch.setattr(sys, "argv", ["cohort", part, "vs-002"])
    getattr(cohort, part)()
    assert "vs-002" in (text := printed()) and last in text


def test_the_hard_cases(data, few_lesions, printed):
    hard_cases.main()
    assert printed().count("CPU s") == 6


def test_the_sliders(printed):
    navigation.compare(small_case(), small_spec(goals=["Nerve: Dmean <= 9 Gy"]), shares=(0.5,))
    assert float(re.search(r"within ([\d.]+) %", printed())[1]) < 5


def test_a_head_and_neck(data, printed):
    head_and_neck.score(data / "head-and-neck/pt-201", "protons")
    assert "The reference meets" in printed()


@pytest.mark.parametrize(("module", "plans"), [(photons, 1), (protons, 3)], ids=["photons", "protons"])
def test_tg119(data, printed, module, plans):
    module.tg119()
    assert printed().count("core D10") == plans


def test_the_kernels_and_the_scaling(data, monkeypatch, printed):
    monkeypatch.setattr(speed, "small_spec", lambda scenarios: small_spec(scenarios=scenarios // 30))
    speed.kernels()
    speed.scaling()
    assert "interpolations a second" in (text := printed()) and "at the peak" in text


def test_the_two_solvers_of_the_thesis_problem(monkeypatch, printed):
    monkeypatch.setattr(thesis_solver, "SCENARIOS", 12)
    thesis_solver.main()
    assert "times faster" in printed()


def test_the_table_of_performance(data, few_lesions, monkeypatch, printed):
    """Each timed part runs once and in this process, and each command in a process of its own."""

    @cache
    def timed_here(name, *arguments):
        found = json.loads(json.dumps(getattr(timed_runs, name.replace("-", "_"))(*arguments)))
        return performance.Run(found["seconds"], 0, found)

    monkeypatch.setattr(thesis_solver, "SCENARIOS", 12)
    monkeypatch.setattr(performance, "inside", lambda *words, **_: partial(timed_here, *words))
    monkeypatch.setattr(performance, "in_turn", lambda *works, **_: [work() for work in works])
    performance.gamma_knife()
    performance.head_and_neck_imrt()
    assert printed().count("\n|") >= 8


def test_our_side_of_the_comparison_with_pyradplan(data):
    assert len(timed_runs.tg119("protons")["gy"].split(",")) == 3
    # The CT stands in for the other planner's dose.
    assert performance.inside("tg119-dose", data / "tg119/ct.nrrd")().found["gy"].count(",") == 2


@pytest.mark.parametrize("name", ["shallow", "tumour in lung"])
def test_a_plan_is_handed_to_monte_carlo(monkeypatch, printed, name):
    """An even dose stands in for the answers of MCsquare and ompMC."""

    def simulate(python, machine, layers, stopping, voxel_mm, isocentre_mm, shifter_at_mm, protons):
        energies = [one for one in machine.energies if one.mev in layers]
        assert f"{len(layers) + 2} energies" in mcsquare.beam_library(machine, energies)
        text = mcsquare.plan_text(layers, isocentre_mm, (shifter_at_mm, machine.range_shifter_mm))
        assert text.count("####RangeShifterSetting") == len(layers) and shifter_at_mm > 0
        return np.full(stopping.shape, 50.0)

    monkeypatch.setattr(mcsquare, "simulate", simulate)
    monkeypatch.setattr(compare, "ompmc", lambda python, density, **_: np.ones(density.shape))
    compare.compare("python", name)
    assert "95 % of voxels within" in printed()
