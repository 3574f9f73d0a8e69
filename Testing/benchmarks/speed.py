"""How the Gamma Knife's time grows with scenarios and voxels, and the kernels beside their ceilings.

python Testing/benchmarks/speed.py
"""

import sys
import tracemalloc
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.timed_runs import FILES, SPEC
from robust_gamma_plan import Case, Volume, plan, read_case
from robust_gamma_plan._anatomy.gather import gather
from robust_gamma_plan._compute import map_blocks, single_threaded_blas
from robust_gamma_plan._modalities.gamma_knife.dose import DoseEngine
from robust_gamma_plan._modalities.gamma_knife.machine import read_machine
from support import small_case, small_spec, timed, water_of

BEAM_FLOPS, GATHER_FLOPS = 44, 47  # counted in the loops


def scaling():
    case = read_case(*FILES)
    values = case.image.values.repeat(2, 0).repeat(2, 1).repeat(3, 2)
    finer = Case(
        case.structures, Volume(values, case.image.grid.rescaled((1 / 2, 1 / 2, 1 / 3), values.shape))
    )
    for name, pair in {
        "300 and 3,000 scenarios": [(small_case(), small_spec(scenarios=count)) for count in (300, 3000)],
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
    isocentre, points = engine.aim(np.zeros(3), water_of(small_case())), rng.uniform(0, 15, (100_000, 3))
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
    for part in (kernels, scaling):
        part()
