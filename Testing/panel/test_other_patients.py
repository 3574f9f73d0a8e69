"""Nothing of one patient, or of one node, passes silently to the next."""

import os

import numpy as np
import pytest
import slicer
from PySide6 import QtWidgets

from dicom_files import circle, write_series, write_structures
from robust_gamma_plan._slicer.process.launcher import FOLDER_PREFIX
from robust_gamma_plan._slicer.views.display import slice_views


def add(kind):
    return slicer.mrmlScene.AddNewNodeByClass(f"vtkMRML{kind}Node")


def test_deleting_a_chosen_node_does_not_choose_its_neighbour(user, contours):
    frame, _ = add("LinearTransform"), add("LinearTransform")
    user.choose(user.ui.frameSelector, frame)
    slicer.mrmlScene.RemoveNode(frame)
    user.wait()
    assert user.session.node("frame") is None and user.ui.frameSelector.currentNode() is None


def test_a_scene_imported_over_another_keeps_its_choices(user, contours, tmp_path):
    user.choose(user.ui.frameSelector, add("LinearTransform"))
    path, messages = str(tmp_path / "scene.mrb"), slicer.vtkMRMLMessageCollection()
    assert slicer.mrmlScene.WriteToMRB(path, None, messages)
    assert slicer.mrmlScene.ReadFromMRB(path, False, messages)
    user.wait()
    assert user.ui.frameSelector.currentNode() is user.session.node("frame") is not None


def test_another_patient_gets_neither_the_frame_nor_the_name(user, contours, tmp_path, monkeypatch):
    ui = user.ui
    user.choose(ui.frameSelector, add("LinearTransform"))
    ui.patientEdit.text = "The first"
    write_series(tmp_path)
    monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    user.click(ui.importButton)
    assert (user.session.node("frame"), ui.patientEdit.text) == (None, "")
    ui.patientEdit.text = "The second"
    slicer.mrmlScene.Clear(0)
    assert ui.patientEdit.text == ""


def test_nothing_of_the_last_patients_plan_stays_on_show(user, shown_plan, tmp_path, monkeypatch):
    ui, earlier = user.ui, user.session.node("segmentation")
    user.choose(ui.imageSelector, slicer.util.addVolumeFromArray(np.zeros((4, 4, 4), "i2")))
    shown_plan.record.SetNodeReferenceID("image", user.session.node("image").GetID())
    user.pick(ui.positionCombo, "FFP")
    for button in (ui.isodoseButton, ui.playButton):
        user.click(button)
    assert all(layers.GetForegroundVolumeID() for _, layers in slice_views())
    write_series(tmp_path)
    write_structures(tmp_path / "rs.dcm", {"GTV": [circle(5, z) for z in (0, 2, 4)]})
    monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    user.click(ui.importButton)
    shown = {(layers.GetBackgroundVolumeID(), layers.GetForegroundVolumeID()) for _, layers in slice_views()}
    assert shown == {(user.session.node("image").GetID(), None)}
    assert not (shown_plan.node("isodoses").GetDisplayVisibility() or earlier.GetDisplayVisibility())
    assert not shown_plan.node("treatments").GetPlaybackActive()
    assert not ui.verdictLabel.visible and user.session.request()[0].patient_position == "HFS"


def test_rows_do_not_pass_to_another_segment_of_the_same_id(user):
    first, second, twin = nodes = [add("Segmentation") for _ in range(3)]
    for node, name in zip(nodes, ("GTV", "Cochlea", "GTV"), strict=True):
        node.GetSegmentation().AddEmptySegment("Segment_1", name)
    user.choose(user.ui.segmentationSelector, first)
    user.type_in_table(0, 2, "20")
    for node, row in ((twin, ["GTV", "Target", "20"]), (second, ["Cochlea", "Organ", ""])):
        user.choose(user.ui.segmentationSelector, node)
        assert user.read(user.ui.segmentTable)[0][:3] == row


def test_the_sample_is_chosen_though_segment_editor_left_an_empty_segmentation(user):
    user.choose(user.ui.segmentationSelector, add("Segmentation"))
    user.click(user.ui.sampleButton)
    assert user.ui.planButton.enabled


@pytest.mark.slow
def test_a_run_leaves_the_views_to_another_module_and_no_files_behind(user, contours, tmp_path, monkeypatch):
    monkeypatch.setattr(slicer.app, "temporaryPath", str(tmp_path))
    for name, age_days in (("crashed", 2), ("running", 0)):
        log = tmp_path / f"{FOLDER_PREFIX}{name}/log.txt"
        log.parent.mkdir()
        log.touch()
        os.utime(log, (log.stat().st_mtime - 86_400 * age_days,) * 2)
    user.pick(user.ui.methodCombo, "Conventional")
    user.click(user.ui.planButton)
    assert user.session.process._folder.parent == tmp_path
    user.widget.exit()
    user.wait(lambda: user.session.process is None)
    dose = user.session.plan.node("dose").GetID()
    assert slice_views()[0][1].GetBackgroundVolumeID() != dose
    user.widget.enter()
    assert slice_views()[0][1].GetBackgroundVolumeID() == dose
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and path.suffix not in ("", ".txt")]
    slicer.mrmlScene.Clear(0)
    assert [path.name for path in tmp_path.iterdir()] == [f"{FOLDER_PREFIX}running"]
