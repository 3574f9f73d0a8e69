"""The density column, and the matter as a volume."""

import numpy as np
import pydicom
import pytest

from dicom_files import item, rectangle, write_structures
from robust_gamma_plan._slicer.scene.importing import import_dicom
from robust_gamma_plan._slicer.scene.scene_in import read_volume
from robust_gamma_plan._slicer.views.display import slice_views

DOSE, DENSITY = 2, 4


def slab(left, right, front, back, half_mm):
    return [rectangle(left, right, front, back, z) for z in range(1 - half_mm, half_mm, 2)]


@pytest.mark.rough
def test_overrides_survive_a_new_name_count_when_ignored_and_are_shown(user, tmp_path):
    rois = {
        "Tumour": slab(-3, 3, -3, 3, 4),
        "Body": slab(-30, 30, -30, 30, 30),
        "Frame pad": slab(-20, 20, -40, -30, 20),
        "Cyst": slab(10, 24, -10, 10, 10),
    }
    write_structures(tmp_path / "rs.dcm", rois)
    dataset = pydicom.dcmread(tmp_path / "rs.dcm")
    density = item(ROIPhysicalProperty="REL_ELEC_DENSITY", ROIPhysicalPropertyValue=1.4)
    pad = item(ReferencedROINumber=dataset.StructureSetROISequence[2].ROINumber, RTROIInterpretedType="BOLUS")
    pad.ROIPhysicalPropertiesSequence = [density]
    dataset.RTROIObservationsSequence = [pad]
    dataset.save_as(tmp_path / "rs.dcm")
    segmentation = import_dicom(tmp_path)[1].GetSegmentation()
    segmentation.GetNthSegment(2).SetName("Frame cushion")
    user.wait()
    assert user.read(user.ui.segmentTable)[2][1::3] == ["Ignore", "(1.4)"]
    user.type_in_table(3, DENSITY, "steel")
    assert not user.ui.planButton.enabled
    user.type_in_table(3, DENSITY, "0,5")
    user.type_in_table(0, DOSE, "12")
    user.set(user.ui.maxShotsSpin, 1)
    user.session.change_spec(robustness="none")
    plan = user.plan()
    assert [(one["structure"], one["origin"]) for one in plan.summary["density_overrides"]] == [
        ("Frame cushion", "RTSTRUCT"),
        ("Cyst", "given"),
    ]
    user.click(user.ui.densityButton)
    assert slice_views()[0][1].GetBackgroundVolumeID() == plan.node("density").GetID()
    shown = read_volume(plan.node("density")).at(np.array([[0, -35.0, 0], [17, 0, 0], [-15, 0, 0]]))
    assert shown == pytest.approx([1.4, 0.5, 1], abs=0.01)
