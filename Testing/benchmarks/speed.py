"""The Gamma Knife's times: the command on vs-001, replans, scaling, and the kernels beside their ceilings.

python Testing/benchmarks/speed.py
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import Case, PlanSpec, Target, Volume, plan, read_case
from robust_gamma_plan._anatomy.gather import gather
from robust_gamma_plan._anatomy.outline import head_outline
from robust_gamma_plan._compute import map_blocks, single_threaded_blas
from robust_gamma_plan._modalities.gamma_knife.dose import DoseEngine
from robust_gamma_plan._modalities.gamma_knife.machine import read_machine
from support import DATA, metastases, small_case, small_spec, timed

FILES = DATA / "vs-001/labels.seg.nrrd", DATA / "vs-001/mr.nrrd"
SPEC = PlanSpec(targets=[Target("Tumour", 13)], goals=["Cochlea: Dmean <= 4 Gy"])
BEAM_FLOPS, GATHER_FLOPS = 32, 47  # counted in the loops


def command():
    """The least of three runs, taken in turn."""
    settings, seconds = {"two threads": {"RGP_THREADS": "2"}, "one thread": {"RGP_THREADS": "1"}}, {}
    for name in [*settings] * 3 + ["no Numba"]:
        with tempfile.TemporaryDirectory() as folder:
            words = [
                "plan",
                "--structures",
                FILES[0],
                "--image",
                FILES[1],
                "--target",
                "Tumour=13",
                "--goal",
                *SPEC.goals,
            ]
            words = [sys.executable, "-m", "robust_gamma_plan", *words, "--out", folder]
            environment = os.environ | settings.get(name, {"RGP_NO_NUMBA": "1"})
            (_, _, usage), took = timed(
                lambda w=words, e=environment: os.wait4(
                    subprocess.Popen(w, env=e, stdout=subprocess.DEVNULL).pid, 0
                )
            )
            seconds[name] = min(seconds.get(name, (np.inf, 0)), (took, usage.ru_maxrss >> 10))
    for name, (took, megabytes) in seconds.items():
        print(f"vs-001 from command to files, {name}: {took:.1f} s, {megabytes} MB", flush=True)


def replans():
    case = read_case(*FILES)
    first, grown = (
        plan(case, SPEC),
        replace(case, structures=[case.structures[0].expanded(0.2), case.structures[1]]),
    )
    for name, (own, spec) in {
        "goal": (case, replace(SPEC, goals=["Cochlea: Dmean <= 3 Gy"])),
        "confidence": (case, replace(SPEC, confidence_percent=90)),
        "contour": (grown, SPEC),
    }.items():
        for kind, start in (("warm", first), ("cold", None)):
            result, seconds = timed(lambda own=own, spec=spec, start=start: plan(own, spec, start=start))
            target = result.summary["targets"]["Tumour"]
            print(
                f"new {name}, {kind}: {seconds:.1f} s, Paddick {target['paddick']:.3f}, gradient "
                f"index {target['gradient_index']:.2f}",
                flush=True,
            )


def scaling():
    case, (few, few_targets), (many, many_targets) = read_case(*FILES), metastases(2), metastases(20)
    values = case.image.values.repeat(2, 0).repeat(2, 1).repeat(3, 2)
    finer = Case(
        case.structures, Volume(values, case.image.grid.rescaled((1 / 2, 1 / 2, 1 / 3), values.shape))
    )
    for name, pair in {
        "300 and 3,000 scenarios": [(small_case(), small_spec(scenarios=count)) for count in (300, 3000)],
        "2 and 20 targets": [(few, PlanSpec(targets=few_targets)), (many, PlanSpec(targets=many_targets))],
        "1 and 12 times the voxels": [(case, SPEC), (finer, SPEC)],
    }.items():
        seconds = [timed(lambda asked=asked: plan(*asked))[1] for asked in pair]
        print(f"{name}: {seconds[0]:.1f} and {seconds[1]:.1f} s", flush=True)
    for count in (300, 3000):
        tracemalloc.start()
        plan(small_case(), small_spec(scenarios=count))
        print(f"{count} scenarios: {tracemalloc.get_traced_memory()[1] >> 20} MB of arrays at the peak")
        tracemalloc.stop()


def kernels():
    rng, engine = np.random.default_rng(0), DoseEngine(read_machine(), 3)
    square, long = np.ones((700, 700), np.float32), np.ones(40_000_000, np.float32)
    isocentre, points = engine.aim(np.zeros(3), head_outline(small_case())), rng.uniform(0, 15, (100_000, 3))
    cloud, moves = np.ones((30, 30, 30), np.float32), np.tile(np.eye(3, 4), (300, 1, 1))

    def best(work):
        return min(timed(work)[1] for _ in range(5))

    with single_threaded_blas():
        peak = 20 * 2 * 700**3 / best(lambda: map_blocks(lambda _: square @ square, 20, 1))
        bandwidth = long.nbytes / best(
            lambda: map_blocks(lambda part: long[part] @ long[part], len(long), 5_000_000)
        )
        print(
            f"Ceilings: {peak / 1e9:.0f} GFLOP/s in a float32 matrix product, {bandwidth / 1e9:.0f} "
            "GB/s from memory"
        )
        beams = 576 * len(points) / best(lambda: engine.sector_rates([isocentre], points))
        reads = (
            300
            * len(points)
            / best(
                lambda: map_blocks(lambda part: gather(cloud, moves, points[part]).shape, len(points), 2500)
            )
        )
    for name, rate, flops in (("beam sums", beams, BEAM_FLOPS), ("interpolations", reads, GATHER_FLOPS)):
        print(
            f"{rate / 1e6:.0f} million {name} a second: {rate * flops / peak:.0%} of the first ceiling",
            flush=True,
        )


if __name__ == "__main__":
    for part in (kernels, command, replans, scaling):
        part()
