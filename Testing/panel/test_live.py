"""The warm process, the draft of a plan in the making, and replanning after each edit."""

import numpy as np
import pytest
import slicer

from robust_gamma_plan._slicer.process.worker import with_known_parts
from robust_gamma_plan._slicer.scene.scene_in import read_volume
from robust_gamma_plan._slicer.scene.scene_out import folder_of
from robust_gamma_plan._slicer.views.display import slice_views
from robust_gamma_plan._slicer.views.draft import NAME
from support import small_case


def drafts():
    return [node for node in slicer.mrmlScene.GetNodes() if (node.GetName() or "").startswith(NAME)]


def finished(user):
    user.wait(lambda: user.session.process is None)
    return user.session.plan


@pytest.mark.rough
def test_a_draft_is_shown_until_the_plan_takes_its_place(user, contours):
    user.click(user.ui.planButton)
    user.wait(drafts)
    dose, table = (
        next(n for n in drafts() if n.IsA(kind)) for kind in ("vtkMRMLVolumeNode", "vtkMRMLTableNode")
    )
    assert slice_views()[0][1].GetBackgroundVolumeID() == dose.GetID() and not user.logic.plans()
    assert not any(node.GetSaveWithScene() for node in drafts())
    inside_gy = read_volume(dose).at(small_case().structure("Tumour").samples_mm())
    levels, percents = (slicer.util.arrayFromTableColumn(table, name) for name in ("Dose (Gy)", "Tumour"))
    assert np.interp(np.median(inside_gy), levels, percents) == pytest.approx(50, abs=8)
    assert np.median(inside_gy) > 12
    dose = finished(user).node("dose")
    assert not drafts() and slice_views()[0][1].GetBackgroundVolumeID() == dose.GetID()


@pytest.mark.slow
def test_a_cancelled_draft_leaves_no_node(user, contours):
    user.click(user.ui.planButton)
    user.wait(drafts)
    user.click(user.ui.cancelButton)
    kinds = {node.GetClassName() for node in slicer.mrmlScene.GetNodes()}
    assert not drafts() and not {kind for kind in kinds if "Volume" in kind or "Legend" in kind}
    assert slice_views()[0][1].GetBackgroundVolumeID() is None


@pytest.mark.slow
def test_a_scene_saved_during_a_run_has_no_trace_of_the_draft(user, contours, host, tmp_path):
    user.click(user.ui.planButton)
    user.wait(drafts)
    host.save_and_reload(tmp_path / "scene.mrb")
    assert not drafts() and not slicer.mrmlScene.GetSubjectHierarchyNode().GetItemByName(NAME)


@pytest.mark.slow
def test_edits_replan_in_one_process_and_leave_one_plan(user, contours):
    ui = user.ui
    ui.liveCheck.click()
    process = user.session.process
    child = process._child
    assert finished(user).record.GetName() == "Live plan"
    nodes = slicer.mrmlScene.GetNumberOfNodes()

    user.set(ui.confidenceSpin, 70)
    first = user.session.run
    user.set(ui.confidenceSpin, 80)
    assert first and user.session.run is not first
    plan = finished(user)
    assert plan.summary["targets"]["Tumour"]["coverage_probability"] == pytest.approx(0.82, abs=0.02)
    assert user.logic.plans() == [plan] and not ui.staleLabel.visible
    assert slicer.mrmlScene.GetNumberOfNodes() == nodes and process._child is child

    slicer.mrmlScene.GetSubjectHierarchyNode().SetItemName(folder_of(plan), "Mine")
    user.go_to("SegmentEditor")
    labels = contours.GetSegmentation().GetNthSegment(0).GetRepresentation("Binary labelmap")
    np.asarray(labels.GetPointData().GetScalars())[0] = 1
    labels.Modified()
    user.wait(lambda: user.session.process)
    volumes_cc = [one.summary["structures"]["Tumour"]["volume_cc"] for one in (plan, finished(user))]
    assert volumes_cc[0] < volumes_cc[1] and len(user.logic.plans()) == 2

    assert child.poll() is None
    slicer.mrmlScene.Clear(0)
    assert child.poll() is not None and not process._folder.exists() and not ui.liveCheck.checked


@pytest.mark.slow
def test_an_edit_that_cannot_be_planned_is_told_once_and_without_a_dialog(user, contours):
    user.type_in_table(1, 3, "limit Dmax <= 0 Gy")
    user.ui.liveCheck.click()
    assert user.session.process and finished(user) is None
    user.wait()
    assert "Nothing deliverable" in user.ui.statusLabel.text and not (user.dialogs or user.session.process)


@pytest.mark.slow
def test_deleting_the_patient_ends_the_idle_process(user, contours):
    user.pick(user.ui.methodCombo, "Conventional")
    user.click(user.ui.planButton)
    process = user.session.process
    finished(user)
    slicer.mrmlScene.RemoveNode(contours)
    user.wait()
    assert process._child.poll() is not None and not process._folder.exists()


def test_only_what_is_unchanged_is_kept_from_the_last_case():
    known = small_case()
    tumour, nerve, *rest = known.structures
    case = type(known)([tumour.expanded(0.5), type(nerve)(nerve.name, nerve.mask, nerve.colour), *rest])
    assert with_known_parts(case, known).structures[:2] == (case.structures[0], nerve)
