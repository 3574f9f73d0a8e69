import numpy as np
import pytest
import slicer

from robust_gamma_plan._slicer.scene.scene_in import read_volume


def type_angles(user, text):
    from host.pythonqt import real

    user.ui.gantryEdit.text = text
    real(user.ui.gantryEdit).editingFinished.emit()
    user.wait()


@pytest.mark.rough
def test_protons_with_their_beams_and_movies(user, contours):
    ui = user.ui
    assert not ui.gantryEdit.visible
    user.pick(ui.machineCombo, "Protons")
    type_angles(user, "ninety")
    assert "gantry angles" in ui.statusLabel.text
    type_angles(user, "90°")
    user.pick(ui.methodCombo, "Analytic")
    user.set(ui.rangeSpin, 3.5)
    plan = user.plan()
    assert plan.stored("plan")["spec"]["errors"]["range_sd_percent"] == 3.5
    assert (
        "Gy(RBE)" in ui.deliveryLabel.text and plan.node("spots").GetNumberOfRows() == plan.summary["spots"]
    )
    user.click(ui.shotsButton)
    assert slicer.util.arrayFromModelPoints(plan.node("shotShapes"))[:, 0].min() < -150  # the patient's left
    user.click(ui.loopButton)
    sequence = plan.node("loop").GetMasterSequenceNode()
    frames = [read_volume(sequence.GetNthDataNode(n)).values for n in range(sequence.GetNumberOfDataNodes())]
    steps = [np.abs(frame - frames[index - 1]).mean() for index, frame in enumerate(frames)]
    assert max(steps) < 0.3 * max(np.abs(frame - frames[0]).mean() for frame in frames)
    user.click(ui.playButton)
    user.pick(ui.machineCombo, "Perfexion")
    assert ui.planButton.enabled and user.session.settings.spec.robustness == "cvar"


@pytest.mark.slow
def test_imrt_with_its_fluence(user, contours):
    user.pick(user.ui.machineCombo, "Photons, IMRT")
    type_angles(user, "0 120 240")
    user.pick(user.ui.methodCombo, "Conventional")
    plan = user.plan()
    assert read_volume(plan.node("fluence-3")).values.max() > 0 and not user.ui.loopButton.visible
    user.click(user.ui.shotsButton)
    user.set(user.ui.treatmentSlider, 3)
    assert plan.node("shotShapes").GetPolyData().GetNumberOfLines() == 12


def test_a_machine_is_fitted_to_scans_and_used_until_the_kind_changes(
    user, contours, data, tmp_path, monkeypatch
):
    from PySide6 import QtGui, QtWidgets

    opened = []
    monkeypatch.setattr(
        QtWidgets.QFileDialog, "getOpenFileName", lambda *_: str(data / "6mv-microdiamond/scans.csv")
    )
    monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    monkeypatch.setattr(QtGui.QDesktopServices, "openUrl", lambda url: opened.append(url.toLocalFile()))
    user.ui.advancedSection.collapsed = False
    user.pick(user.ui.machineCombo, "Photons, IMRT")
    user.click(user.ui.fitButton)
    assert opened == [str(tmp_path / "fit.html")]
    assert user.session.request()[1].beams.machine_file == str(tmp_path / "machine.json")
    user.pick(user.ui.machineCombo, "Protons")
    user.set(user.ui.airGapSpin, 80)
    spec = user.session.request()[1]
    assert spec.beams.machine_file is None and spec.protons.air_gap_mm == 80
