"""What performance.py times inside one process, from the loaded case to the judged plan.

Each prints JSON. A small plan comes first, so that no time has imports or the loading of kernels in it.
"""

import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.thesis_solver import dense_slsqp, thesis_problem
from robust_gamma_plan import BeamSettings, PlanSpec, Target, plan, read_case, read_dose
from robust_gamma_plan._slicer.process.launcher import Places, PlanProcess, Request
from support import DATA, metastases, small_case, small_spec, tg119_case, timed, values_at

FILES = DATA / "vs-001/labels.seg.nrrd", DATA / "vs-001/mr.nrrd"
SPEC = PlanSpec(targets=[Target("Tumour", 13)], goals=["Cochlea: Dmean <= 4 Gy"])
EDITED = replace(SPEC, goals=["Cochlea: Dmean <= 3 Gy"])
ANGLES = {"protons": [90, 270], "imrt": [0, 72, 144, 216, 288]}


def planned(case, spec, **settings):
    """With its three doses in hand."""
    result = plan(case, spec, **settings)
    assert all(volume.values.size for volume in (result.dose, result.expected_dose, result.dose_sigma))
    return result


def warm_then_timed(case, spec):
    plan(small_case(), small_spec(modality=spec.modality, robustness=spec.robustness))
    return timed(lambda: planned(case, spec))


def baseline():
    problem = thesis_problem()
    return {"seconds": timed(lambda: dense_slsqp(problem, np.ones(48)))[1]}


def vs_001():
    return {"seconds": warm_then_timed(read_case(*FILES), SPEC)[1]}


def replan():
    case, fresh = read_case(*FILES), read_case(*FILES)
    first = plan(case, SPEC)
    warm, seconds = timed(lambda: planned(case, EDITED, start=first))
    cold, cold_s = timed(lambda: planned(fresh, EDITED))
    paddick, cold_paddick = (one.summary["targets"]["Tumour"]["paddick"] for one in (warm, cold))
    return {"seconds": seconds, "cold_s": cold_s, "paddick": paddick, "cold_paddick": cold_paddick}


def first_dose():
    """As the panel asks for it, with the case sent anew."""

    def until(condition):
        while not condition():
            time.sleep(0.01)

    def shown():
        process.ask(Request(case, EDITED, start=start))
        until(lambda: process.preview() or not process.is_running)

    case = read_case(*FILES)
    with tempfile.TemporaryDirectory() as folder:
        process = PlanProcess(Places(Path(folder), Path(tempfile.gettempdir())))
        process.ask(Request(case, SPEC))
        until(lambda: not process.is_running)
        start = process.answer().plans[0].plan
        seconds = timed(shown)[1]
        process.close()
    return {"seconds": seconds}


def lesions(count):
    case, targets = metastases(int(count))
    return {"seconds": warm_then_timed(case, PlanSpec(targets=targets))[1]}


def tg119_figures(case, dose):
    target, core = (
        values_at(dose, case.structure(name).voxel_centres_mm()) for name in ("OuterTarget", "Core")
    )
    return ", ".join(f"{gy:.1f}" for gy in (*np.percentile(target, (5, 90)), np.percentile(core, 90)))


def tg119(modality):
    """Conventional, as pyRadPlan's is; but ours is also deliverable, calibrated and judged."""
    case, spec = (
        tg119_case(),
        PlanSpec(
            targets=[Target("OuterTarget", 50)],
            goals=["OuterTarget: D10% <= 55 Gy", "Core: D10% <= 25 Gy"],
            coverage_percent=95,
            modality=modality,
            robustness="none",
            fractions=25,
            beams=BeamSettings(gantry_deg=ANGLES[modality]),
        ),
    )
    result, seconds = warm_then_timed(case, spec)
    return {"seconds": seconds, "angles": ANGLES[modality], "gy": tg119_figures(case, result.dose)}


def tg119_dose(path):
    return {"gy": tg119_figures(tg119_case(), read_dose(path))}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1].replace("-", "_")](*sys.argv[2:])))
