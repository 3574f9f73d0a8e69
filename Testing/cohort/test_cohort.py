"""Real worker processes, on this machine's loopback."""

import csv
import json
import os
import signal
import threading
import time

import distributed
import numpy as np
import pytest

from robust_gamma_plan import InputError, Volume, run_cohort
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._io.images import write_nrrd
from support import small_case

SHEET = """Our cohort;;
Case;Structures;Target
../<b>one;Tumour.nrrd|Body.nrrd;Tumour=12,5
bad;Missing.nrrd;Tumour=12
=two;Tumour.nrrd | Body.nrrd;tumour=14
"""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for structure in small_case().structures:
        write_nrrd(
            Volume(structure.mask.values.astype(np.uint8), structure.mask.grid),
            folder / f"{structure.name}.nrrd",
        )
    for name in ("none", "margin"):
        (folder / f"{name}.json").write_text(
            json.dumps({"robustness": name, "gamma_knife": {"placement": "grassfire"}})
        )
    (folder / "cases.csv").write_text(SHEET)
    return folder, [folder / "none.json", folder / "margin.json"]


@pytest.mark.slow
def test_a_bad_case_and_a_killed_worker_change_nothing_else_and_a_rerun_resumes(inputs, tmp_path):
    folder, specs = inputs
    command = [
        "cohort",
        str(folder / "cases.csv"),
        "--spec",
        *map(str, specs),
        "--workers",
        "1",
        "--out",
        str(tmp_path / "a"),
    ]
    assert main(command) == 4
    table = (tmp_path / "a/cohort.csv").read_text()
    rows = list(csv.DictReader(table.splitlines()))
    assert [bool(row["error"]) for row in rows] == [False, False, True, True, False, False]
    assert rows[4]["case"] == "'=two" and "<b>" not in (tmp_path / "a/cohort.html").read_text(
        encoding="utf-8"
    )
    assert list(tmp_path.iterdir()) == [tmp_path / "a"] and float(rows[1]["coverage_probability"]) > 0.93

    killed = []
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        process_ids = client.run(os.getpid)

        def kill_a_busy_worker():
            while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
                time.sleep(0.05)
            time.sleep(0.5)
            os.kill(process_ids[busy[0]], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
            killed.append(busy[0])

        threading.Thread(target=kill_a_busy_worker, daemon=True).start()
        run_cohort(folder / "cases.csv", tmp_path / "b", specs, scheduler=cluster.scheduler_address)
        assert killed and (tmp_path / "b/cohort.csv").read_text() == table

        doses = sorted((tmp_path / "b").glob("*/*/dose.nrrd"))
        before = [path.stat().st_mtime_ns for path in doses]
        (folder / "cases.csv").write_text(SHEET.replace("=14", "=15"))
        run_cohort(folder / "cases.csv", tmp_path / "b", specs, scheduler=cluster.scheduler_address)
        kept = [path.stat().st_mtime_ns == then for path, then in zip(doses, before, strict=True)]
        assert kept == ["one" in path.parts[-3] for path in doses]


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("case,structures,imag\na,b,c", "did you mean 'image'"),
        ("case,structures\na,b\nA,c", "comes twice"),
        ("case,structures,target\na,b,T=12,5", "decimal comma"),
        ("case,image\na,b", "lists no cases"),
    ],
)
def test_a_faulty_sheet_is_refused_before_any_work(tmp_path, sheet, cause):
    (tmp_path / "cases.csv").write_text(sheet)
    with pytest.raises(InputError, match=cause):
        run_cohort(tmp_path / "cases.csv", tmp_path / "out")
    assert not (tmp_path / "out").exists()
