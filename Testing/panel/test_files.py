import shutil

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import slicer
from PySide6 import QtWidgets

from dicom_files import FRAME, circle, item, of_plan, ramp, write_dose, write_series, write_structures
from robust_gamma_plan import PlanSpec, read_case, write_result
from robust_gamma_plan._slicer.scene.scene_in import read_scene, read_volume
from robust_gamma_plan._slicer.scene.scene_out import plans_in
from robust_gamma_plan._slicer.views.display import slice_views

ROIS = {
    "GTV": [circle(radius, z, (3, -2)) for z in range(-6, 7, 2) for radius in (8, 3)],
    "Cochlea": [circle(2, z, (-12, 5)) for z in (0, 2)],
}


@pytest.mark.rough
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


@pytest.mark.slow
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
    user.ui.importButton.menu().actions()[1].trigger()
    user.wait()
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


def test_the_external_contour_the_modality_and_the_position_come_through_an_import(
    user, tmp_path, monkeypatch
):
    write_series(tmp_path, Modality="MR", PatientPosition="FFS")
    rois = ROIS | {
        name: [circle(radius, z) for z in range(-18, 19, 2)]
        for name, radius in (("Skin", 20), ("Kontur", 25))
    }
    external = [item(ReferencedROINumber=4, RTROIInterpretedType="EXTERNAL")]
    write_structures(tmp_path / "rs.dcm", rois, RTROIObservationsSequence=external)
    monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    user.click(user.ui.importButton)
    user.session.node("segmentation").GetSegmentation().GetNthSegment(3).SetName("Renamed")
    user.wait()
    case, spec = user.session.request()
    assert (spec.body, case._source.body_name, case._source.image_modality) == ("Renamed", "Renamed", "MR")
    assert (case.patient_position, user.ui.positionCombo.currentText) == ("FFS", "As the image says (FFS)")
    user.pick(user.ui.positionCombo, "HFS")
    case = user.session.request()[0]
    assert case.patient_position == "HFS" and case._source.is_position_known
    assert "but the image says FFS" in case._source.warnings[-1]

    user.choose(user.ui.imageSelector, slicer.util.addVolumeFromArray(np.zeros((4, 4, 4), "i2")))
    source = user.session.request()[0]._source
    assert (source.image_modality, source.is_position_known) == ("", False)


def test_a_failed_import_tells_why_in_a_dialog(user, tmp_path, monkeypatch):
    monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    user.click(user.ui.importButton)
    assert "holds no CT" in user.dialogs[0]


def test_the_exported_dose_reaches_down_to_two_percent(user, shown_plan, tmp_path, monkeypatch):
    monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    user.click(user.ui.dicomButton)
    dose = pydicom.dcmread(tmp_path / "RobustGammaPlan-1/rtdose.dcm").pixel_array
    assert max(dose.take([0, -1], axis).max() for axis in range(3)) < 0.021 * dose.max()
