"""Runs in a real child process, and what becomes of their results."""

import os
import time

import numpy as np
import pytest
import slicer

from robust_gamma_plan._slicer.scene.scene_in import read_volume
from robust_gamma_plan._slicer.views.display import slice_views
from support import slow


def shown_volumes():
    ids = {
        view.GetLayoutName(): layers.GetForegroundVolumeID() or layers.GetBackgroundVolumeID()
        for view, layers in slice_views()
    }
    return {name: slicer.mrmlScene.GetNodeByID(id_) for name, id_ in ids.items()}


@pytest.mark.rough
@pytest.mark.slow
def test_plan_check_edit_replan_compare_save_and_reload(user, contours, host, tmp_path):
    ui = user.ui
    user.type_in_table(1, 3, "Dmax <= 20 Gy; Dmean <= 1 Gy")
    first = user.plan()
    assert [row[0] for row in user.read(ui.goalTable)][:3] == ["✓ pass", "✓ pass", "✗ FAIL"]
    assert "yields to" in user.read(ui.goalTable)[2][1] and not ui.staleLabel.visible
    assert shown_volumes()["Red"] is first.node("dose")

    for role in ("sigma", "probability", "lowest", "highest", "dose"):
        user.click(getattr(ui, f"{role}Button"))
        assert set(shown_volumes().values()) == {first.node(role)}
    user.click(ui.isodoseButton)
    dose = read_volume(first.node("dose"))
    for model, level_gy in zip(first.nodes("isodoses"), (6, 12), strict=True):
        assert dose.at(slicer.util.arrayFromModelPoints(model) * (-1, -1, 1)) == pytest.approx(
            level_gy, abs=0.01
        )
    user.click(ui.shotsButton)
    assert first.node("shotShapes").GetDisplayVisibility()
    user.click(ui.spotButton)
    spot = np.array(first.stored("views")["spot_mm"])
    assert host.slices["Red"].GetSliceOffset() == pytest.approx(spot[2])
    tumour = user.session.request()[0].structure("Tumour")
    assert -0.5 < tumour.distance_mm(spot[None])[0] < 0
    for rank in (1, 0, 20):
        user.set(ui.treatmentSlider, rank)
        covered = np.mean(read_volume(shown_volumes()["Red"]).at(tumour.samples_mm()) >= 12)
        assert covered == pytest.approx(first.stored("views")["treatments"][rank]["coverage"], abs=0.02)
    user.click(ui.playButton)
    assert first.node("treatments").GetPlaybackActive()
    user.click(ui.dvhButton)
    user.click(ui.profileButton)
    first.node("profileLine").SetNthControlPointPosition(0, -20, 12, 8)
    user.wait()
    assert float(first.node("profile").GetCellText(0, 1)) == pytest.approx(
        dose.at([[20, -12, 8]])[0], abs=0.01
    )

    first.node("isocentres").SetNthControlPointPosition(0, -20.5, 12, 8)
    user.wait()
    assert "isocentres changed" in ui.staleLabel.text
    second = user.plan(ui.replanButton)
    assert [20.5, -12, 8] in second.stored("plan")["spec"]["gamma_knife"]["isocentres_mm"]
    assert second != first and not ui.staleLabel.visible
    assert not first.node("shotShapes").GetDisplayVisibility()

    ui.choicesSection.collapsed = False
    user.click(ui.compareButton)
    assert [shown_volumes()[name] for name in ("Red", "Yellow")] == [
        plan.node("wideDose") for plan in (second, first)
    ]
    red, yellow = (read_volume(plan.node("dose")) for plan in (second, first))
    green = read_volume(shown_volumes()["Green"])
    spot = green.grid.to_mm(np.rint(green.grid.to_indices(spot)))
    assert green.at([spot]) == pytest.approx(red.at([spot]) - yellow.at([spot]), abs=1e-3)
    assert ["Plan, shots", *(str(plan.summary["shots"]) for plan in (second, first))] in user.read(
        ui.comparisonTable
    )
    user.click(ui.doseButton)
    assert host.slices["Green"].GetSliceNode().GetOrientation() == "Coronal"

    tables = [user.read(table) for table in (ui.segmentTable, ui.goalTable)]
    host.save_and_reload(tmp_path / "scene.mrb")
    user.wait()
    assert [user.read(table) for table in (ui.segmentTable, ui.goalTable)] == tables
    assert (ui.planCombo.count, ui.maxShotsSpin.value, ui.staleLabel.text) == (2, 3, "")
    user.pick(ui.planCombo, "Plan 1")
    user.set(ui.treatmentSlider, 3)


@pytest.mark.slow
def test_a_plan_goes_out_of_date_with_its_contours_or_settings(user, contours, shown_plan):
    user.set(user.ui.confidenceSpin, 90)
    assert "settings changed" in user.ui.staleLabel.text
    user.set(user.ui.confidenceSpin, 95)
    assert not user.ui.staleLabel.visible
    user.click(user.ui.editButton)
    editor = slicer.mrmlScene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")
    assert (user.module, editor.GetSegmentationNode()) == ("SegmentEditor", contours)
    labels = contours.GetSegmentation().GetNthSegment(0).GetRepresentation("Binary labelmap")
    np.asarray(labels.GetPointData().GetScalars())[0] = 1
    labels.Modified()
    user.go_to("RobustGammaPlan")
    assert "contours changed" in user.ui.staleLabel.text and "#666666" in user.ui.verdictLabel.styleSheet
    assert user.plan(user.ui.replanButton).record.GetName() == "Plan 2" and not user.ui.staleLabel.visible


@pytest.mark.parametrize("how", ["cancel", "crash", *slow("delete", "close", "quit")])
def test_an_interrupted_run_leaves_no_process_file_or_node(user, contours, how):
    user.click(user.ui.planButton)
    assert not user.ui.planButton.enabled
    process = user.session.process
    user.wait(lambda: user.ui.progressBar.value > 0)
    began = time.monotonic()
    {
        "cancel": lambda: user.click(user.ui.cancelButton),
        "delete": lambda: slicer.mrmlScene.RemoveNode(contours),
        "close": lambda: slicer.mrmlScene.Clear(0),
        "quit": user.widget.cleanup,
        "crash": process._child.kill,
    }[how]()
    user.wait(lambda: user.session.process is None)
    assert time.monotonic() - began < 5
    assert process._child.returncode not in (None, 0)
    assert not process._folder.exists() and user.logic.plans() == []
    assert {"cancel": "Cancelled", "delete": "deleted", "crash": "killed"}.get(
        how, ""
    ) in user.ui.statusLabel.text


@pytest.mark.slow
def test_what_the_planner_refuses_is_shown(user, contours):
    user.type_in_table(1, 3, "limit Dmax <= 0 Gy")
    assert user.plan() is None
    assert "Nothing deliverable keeps 'Nerve: Dmax <= 0 Gy in 95 %'" in user.ui.statusLabel.text


@pytest.mark.slow
def test_a_trade_off_is_picked_from_its_table(user, contours):
    ui = user.ui
    ui.choicesSection.collapsed = False
    user.pick(ui.methodCombo, "Conventional")
    assert user.plan(ui.tradeOffButton).record.GetName() == "balanced"
    user.click_row(ui.tradeOffTable, 0)
    assert (ui.planCombo.currentText, ui.planCombo.count) == ("fastest", 5)
    assert user.session.node("tradeOffs").GetNodeReference("chart").GetNumberOfPlotSeriesNodes() == 1


def test_the_panel_plans_on_what_stock_slicer_has(user, contours, tmp_path, monkeypatch, leeway):
    for name in ("numba", "matplotlib", "threadpoolctl", "tqdm", "slicer", "vtk"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    chance = user.plan().summary["targets"]["Tumour"]["coverage_probability"]
    assert chance == pytest.approx(0.955, abs=0.012 + leeway)


@pytest.mark.slow
def test_the_self_test_passes(host):
    from RobustGammaPlan import RobustGammaPlanLogic, RobustGammaPlanTest

    RobustGammaPlanTest().test_the_synthetic_head_is_covered()
    assert len(RobustGammaPlanLogic().plans()) == 1


def test_a_real_patient_takes_one_click(user, host, data):
    host.logics["Volumes"].AddArchetypeVolume(str(data / "vs-001/mr.nrrd"), "MR")
    host.logics["Segmentations"].LoadSegmentationFromFile(str(data / "vs-001/labels.seg.nrrd"))
    user.wait()
    summary = user.plan().summary
    assert [row[:2] for row in user.read(user.ui.goalTable)][:2] == [
        ["✓ pass", "Tumour: 98 % gets 12 Gy"],
        ["✓ pass", "Cochlea: Dmean <= 4 Gy in 95 %"],
    ]
    assert summary["targets"]["Tumour"]["paddick"] > 0.8
