import numpy as np
import pytest
import slicer

from robust_gamma_plan import InputError, Target
from robust_gamma_plan._slicer.scene import scene_out
from robust_gamma_plan._slicer.scene.importing import add_segmentation
from robust_gamma_plan._slicer.scene.scene_in import read_volume
from support import small_case, small_spec


@pytest.fixture
def logic(host):
    from RobustGammaPlan import RobustGammaPlanLogic

    return RobustGammaPlanLogic()


@pytest.fixture
def contours(host):
    return add_segmentation(small_case().structures, "Contours")


def census(scene):
    return scene.GetSubjectHierarchyNode().GetNumberOfItems(), {node.GetID() for node in scene.GetNodes()}


def test_a_plan_follows_slicerrts_conventions(host, contours, small_plan, small_data):
    nodes = scene_out.write_plan(small_data, contours, None, None)
    hierarchy, dose = host.scene.GetSubjectHierarchyNode(), nodes.node("dose")
    assert np.array_equal(read_volume(dose).values, small_plan.dose.values)
    assert slicer.util.arrayFromMarkupsControlPoints(nodes.node("isocentres")).mean(axis=0) == pytest.approx(
        [-20, 12, 8], abs=2
    )
    assert dose.GetAttribute("DicomRtImport.DoseVolume") == "1"
    assert nodes.node("sigma").GetAttribute("DicomRtImport.DoseVolume") is None
    study = hierarchy.GetItemAncestorAtLevel(hierarchy.GetItemByDataNode(dose), "Study")
    assert hierarchy.GetItemAttribute(study, "DicomRtImport.DoseUnitName") == "GY"
    table = nodes.nodes("dvh")[0]
    assert [table.GetColumnName(i) for i in (0, 1)] == ["Dose", "Volume"]
    assert [table.GetCellText(0, i) for i in (0, 1)] == ["0", "100"]
    assert (
        contours.GetSegmentation().GetSegment(table.GetAttribute("DoseVolumeHistogram.SegmentID")).GetName()
        == "Tumour"
    )
    assert nodes.node("dvhChart").GetNumberOfPlotSeriesNodes() == 9
    assert nodes.node("shots").GetNumberOfRows() == len(small_plan.shots)


@pytest.mark.rough
def test_plans_coexist_and_leave_the_inputs_alone(host, logic, contours):
    points = host.scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    points.AddControlPoint(-20, 12, 8)
    watched = (contours, contours.GetSegmentation(), points)
    stamps = [thing.GetMTime() for thing in watched]
    for dose_gy in (10, 20):
        logic.plan(contours, small_spec(targets=[Target("Tumour", dose_gy)]), isocentresNode=points)
    low, high = logic.plans()
    assert [nodes.record.GetName() for nodes in (low, high)] == ["Plan 1", "Plan 2"]
    assert read_volume(high.node("dose")).values.max() == pytest.approx(
        2 * read_volume(low.node("dose")).values.max(), rel=0.02
    )
    assert high.node("isocentres").GetNumberOfControlPoints() == 1
    assert [thing.GetMTime() for thing in watched] == stamps


def test_a_failure_leaves_nothing_behind(host, logic, contours, small_data, monkeypatch):
    before = census(host.scene)
    with pytest.raises(InputError):
        logic.plan(contours, small_spec(targets=[Target("Other", 12)]))
    monkeypatch.setattr(scene_out, "_add_dvh", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        scene_out.write_plan(small_data, contours, None, None)
    assert census(host.scene) == before
