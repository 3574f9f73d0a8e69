"""One plan of each modality, from files to files. `run.py minima` runs this on the oldest NumPy."""

import json
import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from robust_gamma_plan import PlanResult, Volume, write_result
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli import plan_command
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._io.folder import RESULT_FILES
from robust_gamma_plan._io.images import write_nrrd
from startup.variations import roughen

pytestmark = pytest.mark.rough

CASE = "--structures Tumour.nrrd Nerve.nrrd Body.nrrd --target Tumour=18"
FLAGS = {
    "gamma-knife": "--random-sd 0.2 --fractions 3 --bed",
    "gamma-knife-4c": "--robustness none --max-shots 2",
    "protons": "--gantry 90 --robustness analytic",
    "imrt": "--gantry 0,120,240 --robustness margin",
    "conformal": "--gantry 0,120,240 --robustness none",
}


class Planned(NamedTuple):
    folder: Path
    result: PlanResult


@pytest.fixture(scope="module", params=FLAGS)
def planned(request, tmp_path_factory):
    """The command's inputs and its folder `plan`, and the result that it wrote there."""
    folder, modality, results = tmp_path_factory.mktemp("modality"), request.param, []
    for shape in (
        ellipsoid("Tumour", (8, -5, 3), (4, 5, 4.5), 1),
        ellipsoid("Nerve", (8, 8, 3), 2, 1),
        ellipsoid("Body", 0, (50, 55, 45), 3),
    ):
        write_nrrd(Volume(shape.mask.values.astype(np.uint8), shape.mask.grid), folder / f"{shape.name}.nrrd")
    goals = ["Nerve: Dmean <= 90 Gy EQD2"] if modality == "gamma-knife" else []
    (folder / "spec.json").write_text(json.dumps({"scenarios": 16, "analysis": {}, "goals": goals}))

    def kept(result, *arguments, **settings):
        results.append(result)
        return write_result(result, *arguments, **settings)

    with pytest.MonkeyPatch.context() as patch:
        roughen(patch.setattr)
        patch.setattr(plan_command, "write_result", kept)
        patch.chdir(folder)
        words = f"plan {CASE} --modality {modality} {FLAGS[modality]} --spec spec.json --export dicom"
        assert main([*words.split(), "--out", "plan"]) == 0
    return Planned(folder, *results)


def test_a_plan_covers_its_target_and_its_export_is_audited(planned, monkeypatch):
    monkeypatch.chdir(planned.folder)
    assert main(f"evaluate {CASE} --dose plan/rtdose.dcm --out audit".split()) == 0
    for folder in (Path("plan"), Path("audit")):
        assert json.loads((folder / "summary.json").read_text("utf-8"))["targets"]["Tumour"]["coverage"] > 0.9
        # --force would take a result that is not known by name for the user's file, and keep it.
        assert [path.name for path in folder.iterdir() if not RESULT_FILES.fullmatch(path.name)] == []


def test_a_plan_can_be_pickled(planned):
    """Programs hand results to other processes."""
    result = planned.result
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary == result.summary and np.array_equal(copy.dose_sigma.values, result.dose_sigma.values)
