import shutil

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import slicer
import vtk
from PySide6 import QtWidgets

from dicom_files import FRAME, circle, of_plan, ramp, write_dose, write_series, write_structures
from robust_gamma_plan import PlanSpec, read_case, write_result
from robust_gamma_plan._slicer.scene.scene_in import read_scene, read_volume
from robust_gamma_plan._slicer.scene.scene_out import plans_in
from robust_gamma_plan._slicer.views.display import slice_views

ROIS = {
    "GTV": [circle(radius, z, (3, -2)) for z in range(-6, 7, 2) for radius in (8, 3)],
    "Cochlea": [circle(2, z, (-12, 5)) for z in (0, 2)],
}


def test_import_audit_report_and_export(user, tmp_path, monkeypatch):
    def answer(dialog, path):
        monkeypatch.setattr(QtWidgets.QFileDialog, dialog, lambda *_: str(path))

    write_series(tmp_path / "in")
    write_dose(tmp_path / "in/dose.dcm")
    files = read_case(
        write_structures(tmp_path / "in/rs.dcm", ROIS | {"Body": [circle(25, z) for z in range(-18, 19, 2)]})
    )
    answer("getExistingDirectory", tmp_path / "in")
    user.click(user.ui.importButton)
    for ours, theirs in zip(user.session.request()[0].structures, files.structures, strict=True):
        assert ours.volume_cc == pytest.approx(theirs.volume_cc, rel=0.015)
    (tmp_path / "goals.csv").write_text("cochlea;Dmean <= 11,5 Gy")
    answer("getOpenFileName", tmp_path / "goals.csv")
    user.click(user.ui.goalSheetButton)
    audit = user.plan(user.ui.evaluateButton)
    assert audit.summary["goals"][0]["nominal"] == pytest.approx(ramp((-12, 5, 1)) / 50, abs=0.01)
    assert [row[0] for row in user.read(user.ui.goalTable)] == ["✗ FAIL", "✓ pass"]
    for button in ("sigma", "isodose", "profile", "spot", "play", "dvh"):
        user.click(getattr(user.ui, f"{button}Button"))
    user.logic.evaluate(user.session.node("segmentation"), PlanSpec(targets=()), user.session.node("dose"))
    user.wait()
    user.click(user.ui.compareButton)
    assert user.ui.comparisonTable.visible and not user.ui.shotsButton.enabled

    answer("getSaveFileName", tmp_path / "report.html")
    user.click(user.ui.reportButton)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "1 of 2 goals not met" in page and "Secret" not in page
    answer("getExistingDirectory", tmp_path)
    user.click(user.ui.dicomButton)
    dose = pydicom.dcmread(tmp_path / "RobustGammaPlan-1/rtdose.dcm")
    assert (dose.FrameOfReferenceUID, dose.PatientID) == (FRAME, "ID4711")


def test_planar_contours_are_taken_as_they_come(host):
    mesh, points, lines = vtk.vtkPolyData(), vtk.vtkPoints(), vtk.vtkCellArray()
    for polygon in ROIS["GTV"]:
        ids = [points.InsertNextPoint(point) for point in polygon * (-1, -1, 1)]
        lines.InsertNextCell(len(ids) + 1, [*ids, ids[0]])
    mesh.SetPoints(points)
    mesh.SetLines(lines)
    node, segment = host.scene.AddNewNodeByClass("vtkMRMLSegmentationNode"), slicer.vtkSegment()
    node.GetSegmentation().SetSourceRepresentationName("Planar contour")
    segment.AddRepresentation("Planar contour", mesh)
    node.GetSegmentation().AddSegment(segment, "GTV")
    (ring,) = read_scene(node).structures
    assert ring.volume_cc == pytest.approx(np.pi * 55 * 14 / 1000, rel=0.003)
    assert ring.centre_mm == pytest.approx((3, -2, 0), abs=0.03)


def test_the_exported_scene_opens_with_its_overlays(host, small_plan, tmp_path):
    write_result(small_plan, tmp_path / "out", export=["mrb"])
    assert host.scene.ReadFromMRB(str(tmp_path / "out/scene.mrb"), True, slicer.vtkMRMLMessageCollection())
    (plan,) = plans_in(host.scene)
    assert np.array_equal(read_volume(plan.node("dose")).values, small_plan.dose.values)
    assert {layers.GetBackgroundVolumeID() for _, layers in slice_views()} == {plan.node("dose").GetID()}
    assert plan.node("isodoses").GetDisplayVisibility() and "</html>" in plan.node("report").GetText()
    tumour = read_scene(plan.node("segmentation")).structure("Tumour")
    assert tumour.volume_cc == pytest.approx(
        small_plan.summary["structures"]["Tumour"]["volume_cc"], rel=0.015
    )


def test_a_zip_of_beam_doses_and_a_folder_of_masks_are_imported(user, tmp_path, monkeypatch):
    write_structures(tmp_path / "in/rs.dcm", ROIS)
    for beam, share in ((1, 0.2), (2, 0.7)):
        write_dose(tmp_path / f"in/{beam}.dcm", share=share, **of_plan("1.5", beam))
    archive = shutil.make_archive(tmp_path / "export", "zip", tmp_path / "in")
    monkeypatch.setattr(QtWidgets.QFileDialog, "getOpenFileName", lambda *_: archive)
    user.click(user.ui.importFileButton)
    dose = read_volume(user.session.node("dose"))
    assert dose.at(np.array([[4.0, -3, 6]])) == pytest.approx(0.9 * ramp((4, -3, 6)) / 50, abs=1e-3)
    assert list(user.session.names.values()) == list(ROIS)

    (tmp_path / "masks").mkdir()
    sitk.WriteImage(
        sitk.GetImageFromArray(np.pad(np.ones((9, 10, 12), "u1"), 2)), tmp_path / "masks/PTV.nii.gz"
    )
    monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "masks"))
    user.click(user.ui.importButton)
    assert read_scene(user.session.node("segmentation")).structure("PTV").volume_cc == pytest.approx(
        1.08, rel=0.03
    )
    assert user.session.node("dose") is None
