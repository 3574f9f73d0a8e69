"""The table of docs/performance.md, in about a quarter of an hour. Leave the machine idle meanwhile.

    python -m venv PEER && PEER/bin/pip install pyRadPlan==0.5.0 "pydantic<2.13"
    python Testing/benchmarks/performance.py [PEER/bin/python]

Each time is the least of a few runs, each in a new process. The two sides of a ratio take turns.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks import head_and_neck
from benchmarks.timed_runs import FILES, SPEC
from support import DATA, timed

HERE = Path(__file__).parent


class Run(NamedTuple):
    seconds: float
    megabytes: int
    found: dict


def run(*words, threads=2, numba=True, stderr=None):
    """A script that prints JSON last gives its own time; any other process is timed whole."""
    environment = os.environ | {"RGP_THREADS": str(threads), "RGP_NO_NUMBA": "" if numba else "1"}
    with tempfile.TemporaryFile() as output:
        (_, status, usage), seconds = timed(
            lambda: os.wait4(subprocess.Popen(words, env=environment, stdout=output, stderr=stderr).pid, 0)
        )
        assert status == 0, words
        output.seek(0)
        last = output.read().splitlines()[-1]
    found = json.loads(last) if last.startswith(b"{") else {}
    return Run(found.get("seconds", seconds), usage.ru_maxrss >> 10, found)


def inside(*words, **settings):
    return lambda: run(sys.executable, HERE / "timed_runs.py", *words, **settings)


def command(*flags, **settings):
    def once():
        with tempfile.TemporaryDirectory() as folder:
            return run(sys.executable, "-m", "robust_gamma_plan", "plan", *flags, "--out", folder, **settings)

    return once


def in_turn(*works, times=3):
    rounds = [[work() for work in works] for _ in range(times)]
    return [min(own, key=lambda one: one.seconds) for own in zip(*rounds, strict=True)]


def row(measure, first, second, note=""):
    print(f"| {measure} | {first / second:.2f} | {first:.1f} s over {second:.1f} s{note} |", flush=True)


def gamma_knife():
    flags = "--structures", FILES[0], "--image", FILES[1], "--target", "Tumour=13", "--goal", *SPEC.goals
    ours, plain, baseline = in_turn(command(*flags), command(*flags, numba=False), inside("baseline"))
    row("`vs-001`, command to files, over the dense baseline", ours.seconds, baseline.seconds)
    (replan,) = in_turn(inside("replan"))
    note = "; Paddick {paddick:.3f} and {cold_paddick:.3f}".format(**replan.found)
    row("A replan after a new goal, over a cold plan", replan.seconds, replan.found["cold_s"], note)
    (live,) = in_turn(inside("first-dose"))
    print(f"| To its first dose, through the warm process | {live.seconds:.1f} s | |", flush=True)
    two, one, stock = in_turn(inside("vs-001"), inside("vs-001", threads=1), inside("vs-001", numba=False))
    row("Without Numba, over with it", stock.seconds, two.seconds)
    row("The same, command to files", plain.seconds, ours.seconds)
    row("One thread over two", one.seconds, two.seconds)
    many, few, alone = in_turn(
        inside("lesions", "20"), inside("lesions", "2"), inside("lesions", "20", threads=1), times=2
    )
    row("The same, 20 lesions", alone.seconds, many.seconds)
    row("20 lesions over 2", many.seconds, few.seconds, f"; {many.megabytes} MB")


def head_and_neck_imrt():
    masks, ct, spec = head_and_neck.inputs(DATA / "head-and-neck/pt-201", "imrt")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.json").write_text(json.dumps(spec))
        (ours,) = in_turn(
            command("--structures", *masks, "--image", ct, "--spec", f"{folder}/spec.json"), times=2
        )
    print(
        f"| `pt-201`, conventional IMRT, command to files | {ours.seconds:.0f} s | {ours.megabytes} MB |",
        flush=True,
    )


def beside_pyradplan(python):
    for modality in ("protons", "imrt"):
        with tempfile.TemporaryDirectory() as folder:
            (ours,) = in_turn(inside("tg119", modality), times=2)
            theirs = run(
                python,
                HERE / "peer_side.py",
                modality,
                json.dumps(ours.found["angles"]),
                folder,
                stderr=subprocess.DEVNULL,
            )
            judged = inside("tg119-dose", f"{folder}/dose.nrrd")()
        note = f"; D95, D10 and the core's D10: {judged.found['gy']} and {ours.found['gy']} Gy"
        row(f"TG-119, {modality}: pyRadPlan over ours", theirs.seconds, ours.seconds, note)


if __name__ == "__main__":
    print(__doc__.splitlines()[-1], "", "| Measure | Figure | From |", "|---|---|---|", sep="\n")
    gamma_knife()
    head_and_neck_imrt()
    for python in sys.argv[1:]:
        beside_pyradplan(python)
