import numpy as np
import pytest
from PySide6 import QtWidgets

from robust_gamma_plan import read_case, read_dose
from support import ball_points, values_at


@pytest.mark.slow
def test_the_panel_exports_the_dose_that_was_judged(user, shown_plan, small_plan, tmp_path, monkeypatch):
    monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    user.click(user.ui.dicomButton)
    folder = tmp_path / "RobustGammaPlan-1"
    dose, points = read_dose(folder / "rtdose.dcm"), ball_points((20, -12, 8), 6, 2000)
    assert values_at(dose, points) == pytest.approx(values_at(small_plan.dose, points), abs=0.05)
    assert dose.grid.clearance_mm(np.array([(-70, -85, -75), (70, 85, 75)])).min() >= 0
    assert (folder / "rtdose-fine.dcm").exists()
    assert read_case(folder / "rtstruct.dcm")._source.roi_types == {"Tumour": "PTV", "Body": "EXTERNAL"}
