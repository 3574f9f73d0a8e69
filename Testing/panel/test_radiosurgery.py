import numpy as np
import pytest
import slicer
from PySide6 import QtWidgets

from robust_gamma_plan import Grid, Volume
from robust_gamma_plan._anatomy import derived as lattice
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._slicer.process.exchange import load_case, save_case
from robust_gamma_plan._slicer.scene.derived_segments import with_exact
from robust_gamma_plan._slicer.scene.importing import _add_surfaces, add_segmentation
from robust_gamma_plan._slicer.scene.node_batch import node_batch
from robust_gamma_plan._slicer.scene.scene_in import read_scene, read_volume
from support import small_case, small_spec

GRID = Grid.covering((-60, -60, -60), (60, 60, 60), 4)


def ramp_node():
    with node_batch(slicer.mrmlScene) as batch:
        batch.open_folder("Earlier", None)
        return batch.volume(
            "Earlier", Volume((GRID.points_mm()[:, 0] + 20).clip(0).reshape(GRID.shape), GRID)
        )


@pytest.mark.parametrize("is_surface", [False, True])
def test_a_derived_segment_follows_its_source(user, is_surface):
    case = small_case()
    node = _add_surfaces(case, "Contours") if is_surface else add_segmentation(case.structures, "Contours")
    user.wait()
    for text in ("Nerve = Tumour + 1 mm", "Around = Tumour + 1 mm", "Around = Tumour + 2 mm"):
        user.ui.deriveEdit.text = text
        user.click(user.ui.deriveButton)
    assert len(user.dialogs) == 1 and "drawn segment" in user.dialogs[0]
    assert user.ui.derivedLabel.text == "Around = Tumour + 2 mm"
    drawn, grown = (
        np.ptp(read_scene(node).structure(name).bounds_mm, axis=0) for name in ("Tumour", "Around")
    )
    assert grown - drawn == pytest.approx([4, 4, 4], abs=0.4)
    assert read_scene(node).structure("Tumour").volume_cc == pytest.approx(0.25, rel=0.05)
    if not is_surface:
        other = add_segmentation([ellipsoid("Tumour", 0, 6)], "Other").GetSegmentation().GetNthSegment(0)
        kind = "Binary labelmap"
        node.GetSegmentation().GetNthSegment(0).GetRepresentation(kind).DeepCopy(
            other.GetRepresentation(kind)
        )
        user.session.derive(user.session.settings.derived)
        assert read_scene(node).structure("Around").volume_cc == pytest.approx(np.pi / 750 * 8**3, rel=0.03)


@pytest.mark.slow
def test_a_sheet_of_shots_on_top_of_a_registered_course_turning_about_a_point(
    user, contours, tmp_path, monkeypatch
):
    ui, earlier = user.ui, ramp_node()
    shift = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    shift.SetMatrixTransformToParent(
        slicer.util.vtkMatrixFromArray(np.eye(4) + np.eye(4, 4, 3) * -10)
    )  # to the left
    earlier.SetAndObserveTransformNodeID(shift.GetID())
    centre = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    centre.AddControlPoint([-20, 12, 38])
    ui.priorSection.collapsed = ui.advancedSection.collapsed = ui.robustnessSection.collapsed = False
    user.choose(ui.priorSelector, earlier)
    user.set(ui.priorFractionsSpin, 10)
    user.click(ui.addPriorButton)
    user.choose(ui.centreSelector, centre)
    ui.perAxisCheck.click()
    user.set(ui.yawSpin, 1)
    ui.bedCheck.click()
    (tmp_path / "s.csv").write_text("l_mm,p_mm,s_mm,collimator,minutes\n20,-12,8,8,7")
    monkeypatch.setattr(QtWidgets.QFileDialog, "getOpenFileName", lambda *_: str(tmp_path / "s.csv"))
    plan = user.plan(ui.shotSheetButton)
    assert plan.stored("plan")["spec"]["errors"]["rotation_sd_deg"] == [0.3, 0.3, 1]
    assert ["Off centre (mm)", "30"] in user.read(ui.indexTable) and not ui.staleLabel.visible
    now_gy, summed_gy = (
        read_volume(plan.node(role)).at([[20, -12, 8]])[0] for role in ("dose", "dose-summed-eqd2")
    )
    assert summed_gy == pytest.approx(30 * 5 / 4 + now_gy * (now_gy + 2) / 4, rel=0.01)
    user.click(ui.summedButton)
    user.click(ui.bedButton)
    user.click(ui.removePriorButton)
    assert "earlier courses" in ui.staleLabel.text


@pytest.mark.rough
def test_the_logic_takes_shots_and_earlier_courses(user, contours, tmp_path):
    (tmp_path / "s.csv").write_text("l_mm,p_mm,s_mm,collimator,minutes\n20,-12,8,4,1\n27.5,-12,8,4,1")
    spec = small_spec(
        derived=["Both = Tumour - 1 mm + Nerve"], targets=[{"name": "Both", "prescription_gy": 1}]
    )
    plan = user.logic.evaluateShots(
        contours, spec, tmp_path / "s.csv", priorCourses=[{"node": ramp_node(), "fractions": 10}]
    )
    assert plan.summary["prior_courses"][0]["fractions"] == 10
    assert plan.node("lesions table").GetNumberOfRows() == 2 and plan.node("lesions chart")


def test_a_run_gets_a_derived_structure_and_not_its_voxels(user, tmp_path, monkeypatch):
    monkeypatch.setattr(lattice, "MOST_TESTED", 4000)  # which gives a trunk's voxels
    node = add_segmentation(
        [ellipsoid("Brain", 0, 20, spacing_mm=0.5), ellipsoid("Met", 5, 1.5, spacing_mm=0.15)], "Contours"
    )
    user.wait()
    made = user.session.derive(("Normal = Brain - Met",))
    save_case(with_exact(read_scene(node), made), tmp_path / "case.npz")
    normal = load_case(tmp_path / "case.npz").structure("Normal")
    for radius_mm, is_normal in ((1.4, False), (1.6, True)):
        assert (normal.contains(5 + radius_mm * np.vstack([np.eye(3), -np.eye(3)])) == is_normal).all()
