"""Protons and photons on TG-119 beside pyRadPlan: the CT's grid, 5 mm spots or beamlets, and its objective.

    python -m venv PEER && PEER/bin/pip install pyRadPlan==0.5.0 "pydantic<2.13"
    python Testing/benchmarks/peer.py PEER/bin/python

Only `total_s`, from the loaded case to the optimised dose in the whole body, compares like with like:
pyRadPlan stores a matrix before it optimises, and we store none. Neither side's time has imports or
sequencing, and ours has no compiling.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import BeamSettings, ErrorModel, PlanSpec, Target
from robust_gamma_plan._compute import single_threaded_blas
from robust_gamma_plan._io.images import read_image
from robust_gamma_plan._modalities.gantry.influence import BeamLookUps, SamplePoints, by_beam
from robust_gamma_plan._modalities.photon.modality import photon_beams
from robust_gamma_plan._modalities.proton.closed_form import TOLERANCE
from robust_gamma_plan._modalities.proton.modality import proton_beams
from robust_gamma_plan._modalities.proton.modes import Modes
from robust_gamma_plan._modalities.proton.moments import dose_moments
from robust_gamma_plan._optimize.first_order import FirstOrderProblem, Penalty
from robust_gamma_plan._optimize.objectives import MaxDose, UniformDose
from robust_gamma_plan._optimize.risk import NO_RISK
from robust_gamma_plan._planning.preparation import prepare
from support import tg119_case, timed

ANGLES = {"protons": [90, 270], "imrt": [0, 72, 144, 216, 288]}
OBJECTIVE = {"OuterTarget": (UniformDose, 50, 1000), "Core": (MaxDose, 25, 300), "BODY": (MaxDose, 30, 100)}
WAHLS_ERRORS = ErrorModel(setup_sd_mm=1, random_sd_mm=2, range_sd_percent=3.5)
STEPS, MOST_STEPS = 40, 600


def regions(case):
    """Each structure's voxels, less those of the structures before it."""
    points, taken, found = case.image.grid.points_mm(), np.False_, []
    for name in OBJECTIVE:
        inside = case.structure(name).contains(points)
        found.append(inside & ~taken)
        taken = taken | inside
    return points, found


def objectives(sizes, counts):
    return [
        kind(gy, np.full(n, weight / size))
        for (kind, gy, weight), size, n in zip(OBJECTIVE.values(), sizes, counts, strict=True)
    ]


def value(doses):
    """The objective over every voxel of each region, for either side."""
    sizes = [len(dose) for dose in doses]
    return sum(o.values(dose[None])[0] for o, dose in zip(objectives(sizes, sizes), doses, strict=True))


def theirs(python, modality, masks):
    with tempfile.TemporaryDirectory() as folder:
        command = [
            python,
            Path(__file__).with_name("peer_side.py"),
            modality,
            json.dumps(ANGLES[modality]),
            folder,
        ]
        subprocess.run(command, check=True, capture_output=True)
        found, dose = (
            json.loads(Path(folder, "times.json").read_text()),
            read_image(Path(folder, "dose.nrrd")).values.ravel(),
        )
    dose = dose * found["fractions"] if dose[masks[0]].mean() < 10 else dose  # it may give one fraction's
    return found | {"value": value([dose[mask] for mask in masks])}


def ours(case, modality, points, masks, wanted):
    spec = PlanSpec(
        targets=[Target("OuterTarget", 50)],
        modality=modality,
        robustness="none",
        beams=BeamSettings(gantry_deg=ANGLES[modality]),
    )

    def in_body(beams, weights):
        return BeamLookUps(beams).influence([SamplePoints(points[mask]) for mask in masks]).doses(weights)

    def influence():
        job = prepare(case, spec)
        beams = proton_beams(job) if modality == "protons" else photon_beams(job, ())
        weights = np.ones(sum(beam.is_on.sum() for beam in beams))
        return beams, weights, in_body(beams, weights)

    def optimise():
        # A voxel that open beams hardly reach cannot come near its level.
        lit = [
            points[mask][dose[0] > 0.05 * doses[0].mean()] for mask, dose in zip(masks, doses, strict=True)
        ]
        terms = objectives([mask.sum() for mask in masks], map(len, lit))
        criteria = [([Penalty(term, index) for index, term in enumerate(terms)], NO_RISK)]
        problem = FirstOrderProblem(
            BeamLookUps(beams).influence(list(map(SamplePoints, lit))), criteria, 0 * weights
        )
        found = problem.descend(weights * 50 / doses[0].mean(), STEPS)
        for _ in range(MOST_STEPS // STEPS - 1):
            if found.value > wanted:
                found = problem.descend(found, STEPS)
        return found

    influence()  # compiles
    (beams, weights, doses), influence_s = timed(influence)
    found, optimise_s = timed(optimise)
    final, final_s = timed(lambda: in_body(beams, found.weights))
    figures = {
        "weights": len(weights),
        "influence_s": influence_s,
        "optimise_s": optimise_s,
        "total_s": influence_s + optimise_s + final_s,
        "value": value([dose[0] for dose in final]),
    }
    if modality == "protons":
        modes, body = Modes(beams, WAHLS_ERRORS, "beam", TOLERANCE), points[np.any(masks, axis=0)]
        figures["sigma_s"] = timed(lambda: dose_moments(modes, by_beam(beams, found.weights), body))[1]
    return figures


def main(python=None):
    case = tg119_case()
    points, masks = regions(case)
    for modality in ANGLES:
        peer = theirs(python, modality, masks) if python else {"value": 0}
        with single_threaded_blas():
            own = ours(case, modality, points, masks, peer["value"])
        for key, value in own.items():
            print(
                f"{modality:8} {key:12} {value:9.2f}",
                f"  pyRadPlan {peer[key]:9.2f}" if python and key in peer else "",
                flush=True,
            )
    print(f"Our peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
