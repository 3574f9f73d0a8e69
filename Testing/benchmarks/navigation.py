"""The sliders on `vs-001`: how soon they are ready, how quick they are, and how true their preview is.

RGP_NO_NUMBA=1 python Testing/benchmarks/navigation.py
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.timed_runs import FILES, SPEC
from robust_gamma_plan import plan, read_case
from robust_gamma_plan._compute import single_threaded_blas
from robust_gamma_plan._planning.drafting import drafted
from robust_gamma_plan._planning.navigation.navigator import Navigator
from robust_gamma_plan._planning.pipeline import judged
from robust_gamma_plan._planning.preparation import prepare
from robust_gamma_plan._planning.reached import reached
from robust_gamma_plan._slicer.process.slider_data import SliderData
from support import timed


def quiet(*_):
    pass


def compare(case, spec, shares=(0.25, 0.75)):
    """Each slider is moved to these shares of its span, and that mixture is kept."""
    cold_s = timed(lambda: plan(case, spec))[1]
    job = prepare(case, spec)
    first = drafted(job, quiet)
    navigator, anchors_s = timed(lambda: Navigator(first, quiet))
    print(
        f"{len(navigator.anchors) - 1} anchors in {anchors_s:.1f} s, or {anchors_s / cold_s:.1f} cold plans"
    )
    mixtures, moves_s, worst = navigator.mixtures, [], 0
    start, data, previews_s = mixtures.first, SliderData.of(navigator), []
    print("Confidence:", *mixtures.confidences)
    for index, (low, high) in enumerate(mixtures.spans(mixtures.confidence)):
        print(f"{mixtures.figures[index].label}: {low:.3g} to {high:.3g}")
        for bound in (low + share * (high - low) for share in shares):
            mixture, seconds = timed(partial(mixtures.moved, start, {index: bound}, start.confidence, index))
            kept = navigator.kept(mixture.weights, job)
            true = np.array([reached(job, one.goal, kept.field, kept.delivery) for one in mixtures.figures])
            moves_s.append(seconds)
            previews_s.append(timed(partial(data.preview, mixture))[1])
            worst = max(worst, np.abs(true / mixture.values - 1).max())
            print(
                f"  at {bound:.3g}: preview {mixture.values.round(3)}, kept {true.round(3)};",
                f"{len(kept.delivery)} parts for {len(first.delivery)};",
                *judged(kept, quiet).summary["verdict"]["findings"],
            )
    print(f"A move takes {1000 * np.median(moves_s):.0f} ms, and {1000 * max(moves_s):.0f} at most.", end=" ")
    print(f"Its dose and DVHs take {1000 * max(previews_s):.0f} ms more.", end=" ")
    print(f"A kept plan is within {100 * worst:.1f} % of its preview.")


if __name__ == "__main__":
    with single_threaded_blas():
        compare(read_case(*FILES), SPEC)
