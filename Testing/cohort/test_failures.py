"""Clusters that fail, each started here on the loopback."""

import os
import time
from types import SimpleNamespace

import distributed
import psutil
import pytest

from robust_gamma_plan import InputError, run_cohort
from robust_gamma_plan._cohort import cluster, runs

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None}


@pytest.fixture
def sheet(tmp_path):
    (tmp_path / "cases.csv").write_text("case,structures\nfirst,a\nfatal,b\nlast,c")
    return tmp_path / "cases.csv"


def test_a_scheduler_without_workers_is_given_up(sheet, tmp_path):
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as empty,
        pytest.raises(InputError, match=r"no worker for 0\.2 s, with 0 of 3"),
    ):
        run_cohort(sheet, tmp_path / "out", scheduler=empty.scheduler_address, wait_s=0.2)


@pytest.mark.slow
def test_a_crash_of_a_worker_with_several_threads_costs_one_run(sheet, tmp_path, monkeypatch):
    def attempt(run, out):
        if run.case == "fatal":
            os._exit(1)
        time.sleep(0.5)
        return "It ran."

    monkeypatch.setattr(cluster, "attempt", attempt)
    with distributed.LocalCluster(n_workers=1, threads_per_worker=4, **LOOPBACK) as own:
        rows = run_cohort(sheet, tmp_path / "out", scheduler=own.scheduler_address)
    assert [row["error"][:15] for row in rows] == ["It ran.", "Its worker died", "It ran."]


@pytest.mark.parametrize(("free_gb", "workers"), [(1, 1), (10, 3), (500, 16)])
def test_local_workers_fit_the_memory(monkeypatch, free_gb, workers):
    monkeypatch.setenv("RGP_THREADS", "16")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=free_gb * 2**30))
    monkeypatch.setattr(distributed.system, "memory_limit", lambda: 2**40)
    assert cluster._affordable_workers() == workers


def test_a_fault_keeps_its_traceback_until_it_is_mended(sheet, tmp_path, monkeypatch):
    def faulty_reader(*_):
        return 1 / 0

    run, log = runs.read_runs(sheet, [])[0], tmp_path / "first/default.error.txt"
    with monkeypatch.context() as patch:
        patch.setattr(runs, "read_case", faulty_reader)
        assert "first/default.error.txt" in runs.attempt(run, tmp_path)
    assert "in faulty_reader" in log.read_text()
    assert "unexpectedly" not in runs.attempt(run, tmp_path) and not log.exists()
