"""No click, isocentre or surface is lost, no wait is without Cancel, and each failure names its cause."""

import gc
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import slicer
from PySide6 import QtCore, QtWidgets

from dicom_files import circle, write_series, write_structures
from robust_gamma_plan._slicer.scene import derived_segments, importing, scene_in
from robust_gamma_plan._slicer.scene.scene_out import write_plan
from robust_gamma_plan._slicer.scene.waiting import Cancelled, aside, watched_by
from support import small_case

SLICER, SURFACE = "robust_gamma_plan._slicer", "Closed surface"


def finished(user):
    user.wait(lambda: user.session.process is None)
    return user.session.plan


def test_quick_steps_all_count_while_replanning_live(user, contours, monkeypatch):
    monkeypatch.setattr(f"{SLICER}.panel.progress.TYPING_PATIENCE_S", 1000)  # however slow this computer is
    spin = user.ui.confidenceSpin
    user.ui.liveCheck.click()
    user.press_ahead(spin, QtCore.Qt.Key_Down, 6)
    for _ in range(6):
        user.wait()
    assert user.session.settings.spec.confidence_percent == spin.value == 95 - 6 * spin.singleStep


@pytest.mark.rough
@pytest.mark.slow
@pytest.mark.parametrize("how", ["placed", "chosen"])
def test_a_live_plan_with_the_users_isocentres_is_not_replaced(user, contours, how):
    user.pick(user.ui.methodCombo, "Conventional")
    user.ui.liveCheck.click()
    points = finished(user).node("isocentres")
    if how == "placed":
        points.AddControlPoint([-21, 12, 8])
    else:
        user.choose(user.ui.isocentresSelector, points)
    for percent in (97, 96):
        user.set(user.ui.coverageSpin, percent)
        finished(user)
    assert slicer.mrmlScene.IsNodePresent(points) and len(user.logic.plans()) == 2


@pytest.mark.parametrize(
    ("action", "work"),
    [
        ("import", "scene.importing._read"),
        ("import", "scene.importing.as_surface"),
        ("play", "views.overlays._delivered"),
        ("compare", "views.comparison._difference"),
        ("fit", "panel.machine_file.fit_machine"),
        ("dicom", "scene.exporting.whole_dose"),
        ("derive", "scene.derived_segments._derived"),
    ],
)
def test_slow_work_shows_progress_and_cancel_leaves_nothing(
    user, shown_plan, small_data, host, tmp_path, monkeypatch, action, work
):
    def endless(*_):
        assert threading.current_thread() is not threading.main_thread()
        begun.set()
        while True:
            time.sleep(0.005)

    def cancel():
        dialog = QtWidgets.QApplication.activeModalWidget()
        if begun.is_set() and isinstance(dialog, QtWidgets.QProgressDialog):
            dialog.findChild(QtWidgets.QPushButton).click()

    ui, panel, begun, timer = user.ui, user.widget._panel, threading.Event(), QtCore.QTimer()
    write_series(tmp_path)
    write_structures(tmp_path / "rs.dcm", {"GTV": [circle(5, z) for z in (0, 2, 4)]})
    write_plan(small_data, shown_plan.node("segmentation"), None, None)
    for dialog in ("getExistingDirectory", "getOpenFileName"):
        monkeypatch.setattr(QtWidgets.QFileDialog, dialog, lambda *_: str(tmp_path))
    monkeypatch.setattr(f"{SLICER}.{work}", endless)
    ui.deriveEdit.text = "Ring = Tumour + 2 mm"
    user.wait()

    def census():
        return host.scene.GetNumberOfNodes(), host.patients(), set(tmp_path.iterdir()), user.session.names

    before = census()
    timer.timeout.connect(cancel)
    timer.start(10)
    if action == "import":
        panel.act(panel._files._import_folder)
    else:
        getattr(ui, f"{action}Button").click()
    timer.stop()
    user.wait()
    assert ui.statusLabel.text == "Cancelled." and not user.dialogs and census() == before
    assert QtWidgets.QApplication.activeModalWidget() is None


def test_reading_new_contours_is_off_the_main_thread(user, monkeypatch):
    threads, rasterised = set(), scene_in._rasterised
    monkeypatch.setattr(
        scene_in, "_rasterised", lambda mesh: threads.add(threading.current_thread()) or rasterised(mesh)
    )
    importing._add_surfaces(small_case(), "Contours")
    user.wait()
    assert user.ui.planButton.enabled and threads and threading.main_thread() not in threads


def test_work_aside_gives_its_result_or_error_and_unwinds_when_cancelled():
    begun, unwound = threading.Event(), []

    def endless():
        try:
            begun.set()
            while True:
                time.sleep(0.005)
        except Exception:
            return "swallowed"
        finally:
            unwound.append(True)

    with watched_by(lambda *_: not begun.is_set()):
        assert aside("", gc.isenabled) is False and gc.isenabled()
        with pytest.raises(ZeroDivisionError):
            aside("", lambda: 1 / 0)
        with pytest.raises(Cancelled):
            aside("", endless)
    assert unwound


def test_deriving_keeps_the_3d_surfaces_and_is_not_repeated(user, contours, monkeypatch):
    segmentation = contours.GetSegmentation()
    contours.CreateClosedSurfaceRepresentation()
    drawn = segmentation.GetNthSegment(0).GetRepresentation(SURFACE)
    for margin_mm in (1, 3):
        user.session.derive((f"Around = Tumour + {margin_mm} mm",))
        surfaces = [segmentation.GetNthSegment(n).GetRepresentation(SURFACE) for n in range(4)]
        assert all(one and one.GetNumberOfCells() for one in surfaces) and surfaces[0] is drawn
        grown_mm = np.subtract(surfaces[3].GetBounds(), drawn.GetBounds())[1::2]
        assert grown_mm == pytest.approx([margin_mm] * 3, abs=0.5)
    monkeypatch.delattr(derived_segments, "_derived")
    assert list(user.session.derive(user.session.settings.derived)) == ["Around"]


def test_the_sample_can_be_painted_all_over_its_image(user, host):
    user.click(user.ui.sampleButton)
    image, ours, theirs = user.session.node("image"), [0.0] * 6, [0.0] * 6
    canvas = host.paintable(user.session.node("segmentation"), image)
    canvas.GetBounds(ours)
    image.GetRASBounds(theirs)
    assert ours == pytest.approx(theirs, abs=1.5) and canvas.GetSpacing() == pytest.approx([0.5] * 3)


def test_a_script_in_the_working_folder_is_not_imported(user, contours, tmp_path, monkeypatch):
    """Not rough, whose start-up file would import the real `random` first."""
    (tmp_path / "random.py").write_text("raise ImportError('a script of the user')")
    monkeypatch.chdir(tmp_path)
    user.click(user.ui.planButton)
    user.wait(lambda: user.ui.progressBar.value > 0 or user.session.process is None)
    assert not user.dialogs


def test_a_missing_interpreter_is_named(user, contours, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "PythonSlicer"))
    monkeypatch.setattr(slicer.app, "temporaryPath", str(tmp_path))
    user.click(user.ui.planButton)
    assert "PythonSlicer (" in user.dialogs[0] and "disk" not in user.dialogs[0]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (
            "2025-01-01T10:00:00,1 ERROR: No matching distribution found for numba\n",
            "No matching distribution",
        ),
        ("Retrying after connection broken by 'X'\nERROR: No matching distribution", "cannot be reached"),
        ("", "exit status 1"),
    ],
)
def test_a_failed_install_of_numba_tells_its_cause(user, monkeypatch, log, cause):
    def fail(words):
        Path(words[words.index("--log") + 1]).write_text(log)
        raise subprocess.CalledProcessError(1, "pip")

    monkeypatch.setattr(slicer.util, "pip_install", fail)
    user.ui.numbaButton.click()
    assert cause in user.dialogs[0]
