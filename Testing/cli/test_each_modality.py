"""Each modality from files to files and through an audit. `run.py minima` runs this on the oldest NumPy."""

import json

import numpy as np
import pytest

from robust_gamma_plan import Volume
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._io.folder import RESULT_FILES
from robust_gamma_plan._io.images import write_nrrd

FLAGS = {
    "gamma-knife": "--random-sd 0.2 --fractions 3",
    "protons": "--modality protons --gantry 90 --robustness analytic",
    "imrt": "--modality imrt --gantry 0,120,240 --robustness margin",
    "conformal": "--modality conformal --gantry 0,120,240 --robustness none",
}


@pytest.mark.parametrize("modality", FLAGS)
def test_a_plan_covers_its_target_and_its_export_is_audited(tmp_path, monkeypatch, modality):
    monkeypatch.chdir(tmp_path)
    for shape in (ellipsoid("Tumour", (8, -5, 3), (4, 5, 4.5), 1), ellipsoid("Body", 0, (50, 55, 45), 3)):
        write_nrrd(
            Volume(shape.mask.values.astype(np.uint8), shape.mask.grid), tmp_path / f"{shape.name}.nrrd"
        )
    (tmp_path / "spec.json").write_text(json.dumps({"scenarios": 16, "analysis": {}}))
    case = "--structures Tumour.nrrd Body.nrrd --target Tumour=18"
    assert main(f"plan {case} {FLAGS[modality]} --spec spec.json --export dicom --out plan".split()) == 0
    assert main(f"evaluate {case} --dose plan/rtdose.dcm --out audit".split()) == 0
    for folder in (tmp_path / "plan", tmp_path / "audit"):
        assert json.loads((folder / "summary.json").read_text("utf-8"))["targets"]["Tumour"]["coverage"] > 0.9
        # --force would take a result that is not known by name for the user's file, and keep it.
        assert [path.name for path in folder.iterdir() if not RESULT_FILES.fullmatch(path.name)] == []
