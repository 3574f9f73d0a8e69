"""All that belongs to a patient comes and goes with them."""

from dataclasses import replace

import numpy as np
import pytest
import slicer
from PySide6 import QtWidgets

from dicom_files import circle, write_dose, write_series, write_structures
from robust_gamma_plan import Grid, Volume
from robust_gamma_plan._slicer.scene.identity import drawn_on
from robust_gamma_plan._slicer.scene.importing import add_segmentation, add_volume, import_dicom
from robust_gamma_plan._slicer.scene.scene_out import write_plan
from robust_gamma_plan._slicer.views.display import show_chart, slice_views
from robust_gamma_plan._slicer.views.draft import NAME
from support import small_case

ROIS = {"GTV": [circle(5, z) for z in (0, 2, 4)], "Body": [circle(25, z) for z in range(-18, 19, 2)]}
ANN = {"PatientName": "Ash^Ann", "PatientID": "A1", "StudyInstanceUID": "1.1", "FrameOfReferenceUID": "2.1"}
BOB = {
    "PatientName": "<b>Birch^Bob",
    "PatientID": "B2",
    "StudyInstanceUID": "1.2",
    "FrameOfReferenceUID": "2.2",
}
GRID = Grid.covering((-60, -60, -60), (60, 60, 60), 4)


@pytest.fixture
def export(tmp_path_factory):
    def write(who, parts=("image", "contours")):
        folder = tmp_path_factory.mktemp("export")
        if "image" in parts:
            write_series(folder, **who)
        if "contours" in parts:
            write_structures(folder / "rs.dcm", ROIS, who["FrameOfReferenceUID"], **who)
        if "dose" in parts:
            write_dose(folder / "rd.dcm", **who)
        return folder

    return write


@pytest.fixture
def bring(user, export, monkeypatch):
    """Imports as the button does, and returns the chosen image and segmentation."""

    def run(*what):
        folder, panel = export(*what), user.widget._panel
        monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(folder))
        panel.act(panel._files._import_folder)
        user.wait()
        return chosen(user)

    return run


def chosen(user):
    return user.ui.imageSelector.currentNode(), user.ui.segmentationSelector.currentNode()


def dose_node(name="Dose"):
    return add_volume(Volume(np.full(GRID.shape, 13, np.float32), GRID), name)


def plain_pair(name):
    """An image that names no patient, and contours drawn on it."""
    image, contours = dose_node(f"{name} MR"), add_segmentation(small_case().structures, f"{name} contours")
    contours.SetReferenceImageGeometryParameterFromVolumeNode(image)
    return image, contours


def add_course(user, node):
    user.ui.priorSection.collapsed = False
    user.choose(user.ui.priorSelector, node)
    user.set(user.ui.priorFractionsSpin, 10)
    user.click(user.ui.addPriorButton)


def fix_isocentres(user):
    points = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    points.AddControlPoint([0, 0, 2])
    user.choose(user.ui.isocentresSelector, points)


def register(user, *nodes):
    transform = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    for node in nodes:
        node.SetAndObserveTransformNodeID(transform.GetID())
    user.wait()


def history(user):
    """How many earlier courses and fixed isocentres a run would get."""
    case, spec = user.session.request()
    return len(case._prior_courses), len(spec.gamma_knife.isocentres_mm)


def test_importing_another_patient_ends_the_run_and_live_replanning(user, bring):
    bring(ANN)
    user.ui.liveCheck.click()
    process = user.session.process
    bring(BOB)
    assert process._child.poll() is not None and not process._folder.exists()
    assert not (user.session.process or user.ui.liveCheck.checked or user.logic.plans())
    assert "The run is cancelled" in user.ui.statusLabel.text


def test_a_plan_is_listed_and_reported_only_under_its_own_patient(user, bring, small_data):
    image, contours = bring(ANN)
    anns = write_plan(small_data, contours, image, "Ann's")
    show_chart(anns.node("dvhChart"))
    user.ui.patientEdit.text = "Ann"
    bobs = write_plan(small_data, *reversed(bring(BOB)), "Bob's")
    user.session.choose("plan", anns.record)
    user.wait()
    assert user.session.plan == bobs and (user.ui.planCombo.count, user.ui.otherCombo.count) == (1, 0)
    assert not any(one.GetPlotChartNodeID() for one in slicer.util.getNodesByClass("vtkMRMLPlotViewNode"))
    user.ui.patientEdit.text = "Bob"
    user.choose(user.ui.segmentationSelector, contours)
    assert user.session.plan == anns and user.ui.patientEdit.text == ""


def test_an_image_alone_is_the_patient_everywhere(user, bring):
    _, anns = bring(ANN)
    image, contours = bring(BOB, ["image"])
    assert contours is None and image.GetName() == "CT (B2)"
    assert {layers.GetBackgroundVolumeID() for _, layers in slice_views()} == {image.GetID()}
    user.click(user.ui.editButton)
    editor = slicer.mrmlScene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")
    assert editor.GetSourceVolumeNode() is image and editor.GetSegmentationNode() is not anns


def test_revised_contours_keep_the_courses_and_the_doses_but_end_live_replanning(user, bring):
    image, first = bring(ANN)
    user.type_in_table(0, 2, "17")
    add_course(user, dose_node())
    fix_isocentres(user)
    user.ui.liveCheck.click()
    same_image, revised = bring(ANN, ["contours"])
    assert same_image is image and revised is not first and not user.ui.liveCheck.checked
    for node in (revised, first):
        user.choose(user.ui.segmentationSelector, node)
        assert history(user) == (1, 1) and user.session.request()[1].targets[0].prescription_gy == 17


@pytest.mark.parametrize("selector", ["image", "segmentation"])
@pytest.mark.parametrize("other", [BOB, ANN | {"FrameOfReferenceUID": "2.3"}, ANN | {"PatientID": "A2"}])
def test_choosing_another_patient_puts_all_away_until_the_first_is_back(user, bring, export, selector, other):
    anns, box = bring(ANN), getattr(user.ui, f"{selector}Selector")
    user.type_in_table(0, 2, "17")
    add_course(user, dose_node())
    fix_isocentres(user)
    user.session.change_spec(errors=replace(user.session.settings.spec.errors, rotation_centre_mm=(1, 2, 3)))
    others, index = import_dicom(export(other))[:2], ("image", "segmentation").index(selector)
    user.choose(box, others[index])
    spec = user.session.request()[1]
    assert chosen(user) == others and history(user) == (0, 0) and spec.errors.rotation_centre_mm is None
    assert spec.targets[0].prescription_gy != 17 and user.ui.priorSelector.currentNode() is None
    assert "earlier courses, isocentres" in user.ui.statusLabel.text
    user.choose(box, anns[index])
    assert chosen(user) == anns and history(user) == (1, 1)
    assert user.session.request()[1].targets[0].prescription_gy == 17
    assert anns[1].GetDisplayVisibility() and not others[1].GetDisplayVisibility()


def test_contours_in_doubt_are_another_patients_and_the_scene_keeps_both(user, contours, host, tmp_path):
    add_course(user, dose_node())
    fix_isocentres(user)
    user.choose(user.ui.segmentationSelector, add_segmentation(small_case().structures, "Other"))
    assert history(user) == (0, 0) and "Put away" in user.ui.statusLabel.text
    host.save_and_reload(tmp_path / "scene.mrb")
    user.wait()
    user.choose(user.ui.segmentationSelector, slicer.util.getNode("Contours"))
    assert history(user) == (1, 1)


def test_isocentres_do_not_outlive_their_patients_contours(user, contours):
    fix_isocentres(user)
    slicer.mrmlScene.RemoveNode(contours)
    user.wait()
    add_segmentation(small_case().structures, "Next")
    user.wait()
    assert history(user) == (0, 0)


def test_a_dose_of_another_study_leaves_the_patient_as_they_are(user, bring):
    anns = bring(ANN)
    assert bring(ANN | {"FrameOfReferenceUID": "2.3"}, ["dose"]) == anns
    assert user.session.node("dose") is None and "is not chosen" in user.ui.statusLabel.text


def test_the_patient_is_named_and_has_one_place_in_the_tree(user, bring, host, small_data):
    assert user.session.patient_text == ""
    nodes = [*bring(ANN), *bring(ANN, ["image", "contours", "dose"]), user.session.node("dose")]
    assert user.session.patient_text == "Ash, Ann (A1)" and len({one.GetName() for one in nodes}) == 5
    nodes += [write_plan(small_data, nodes[1], nodes[0], None).node("dose") for _ in range(2)]
    hierarchy = host.scene.GetSubjectHierarchyNode()
    studies = {hierarchy.GetItemAncestorAtLevel(hierarchy.GetItemByDataNode(one), "Study") for one in nodes}
    assert studies == {hierarchy.GetItemByUID("DICOM", "1.1")}
    bring(BOB)
    assert host.patients() == ["Ash, Ann (A1)", user.session.patient_text]
    assert user.session.patient_text == "<b>Birch, Bob (B2)"


def test_the_plans_of_plain_files_share_one_patient(user, contours, host, small_data):
    for _ in range(2):
        write_plan(small_data, contours, None, None)
    assert host.patients() == ["Contours"]


@pytest.mark.rough
def test_an_audit_is_tied_to_its_dose(user, contours):
    ui, dose = user.ui, dose_node()
    user.choose(ui.doseSelector, dose)
    audit = user.plan(ui.evaluateButton)
    user.choose(ui.doseSelector, audit.node("sigma"))
    assert "is not a dose" in user.dialogs[0] and ui.doseSelector.currentNode() is dose
    user.choose(ui.doseSelector, audit.node("lowest"))
    assert not ui.staleLabel.visible
    shift = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    shift.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(np.eye(4) + np.eye(4, 4, 3)))
    user.wait()
    dose.SetAndObserveTransformNodeID(shift.GetID())
    user.wait()
    assert "audited dose changed" in ui.staleLabel.text
    again = user.plan(ui.replanButton)
    assert again.record.GetName() == "Audit of Dose 2" and not ui.staleLabel.visible
    user.choose(ui.doseSelector, audit.node("lowest"))
    slicer.mrmlScene.RemoveNode(dose)
    user.wait()
    user.click(ui.replanButton)
    assert "is gone" in user.dialogs[1] and user.session.process is None


@pytest.mark.rough
def test_a_draft_is_in_no_list_and_cancelling_it_leaves_no_empty_chart(user, contours, host):
    (layout,) = slicer.util.getNodesByClass("vtkMRMLLayoutNode")
    layout.SetViewArrangement(layout.SlicerLayoutFourUpView)
    user.click(user.ui.planButton)
    user.wait(lambda: layout.GetViewArrangement() != layout.SlicerLayoutFourUpView)
    (draft,) = [one for one in slicer.util.getNodesByClass("vtkMRMLVolumeNode") if one.GetName() == NAME]
    for selector in (user.ui.imageSelector, user.ui.priorSelector, user.ui.doseSelector):
        with pytest.raises(AssertionError, match="not in the list"):
            user.choose(selector, draft)
    assert host.patients() == []
    user.click(user.ui.cancelButton)
    assert layout.GetViewArrangement() == layout.SlicerLayoutFourUpView


def test_a_course_cannot_be_added_twice(user, shown_plan, export):
    folder = export(ANN, ["dose"])
    pairs = [[dose_node()] * 2, [import_dicom(folder)[2] for _ in range(2)]]
    for count, pair in enumerate([*pairs, map(shown_plan.node, ("wideDose", "dose"))], 1):
        for node in pair:
            add_course(user, node)
        assert len(user.session.settings.priors) == len(user.dialogs) == count
        assert "would count twice" in user.dialogs[-1]


@pytest.mark.parametrize(("name", "kept"), [("Birch^Bob", (0, 0)), ("ASH^ANN^^", (1, 1))])
def test_one_id_with_two_names_is_two_patients(user, bring, name, kept):
    register(user, *bring(ANN | {"PatientID": "ANON"}))
    add_course(user, dose_node())
    fix_isocentres(user)
    bring(BOB | {"PatientID": "ANON", "PatientName": name})
    assert history(user) == kept


@pytest.mark.parametrize("is_registered", [False, True])
def test_a_plans_nodes_are_no_inputs_of_another_patient(user, bring, small_data, is_registered):
    ui, plan = user.ui, write_plan(small_data, *reversed(bring(ANN)), None)
    dose, points, bobs = plan.node("dose"), plan.node("isocentres"), bring(BOB)
    if is_registered:
        register(user, dose, points)
    add_course(user, dose)
    for box, node in ((ui.doseSelector, dose), (ui.imageSelector, dose), (ui.isocentresSelector, points)):
        user.choose(box, node)
    assert len(user.dialogs) == 4 and all("another patient, Ash, Ann (A1)" in one for one in user.dialogs)
    assert chosen(user) == bobs and history(user) == (0, 0) and ui.doseSelector.currentNode() is None
    assert {layers.GetBackgroundVolumeID() for _, layers in slice_views()} == {bobs[0].GetID()}


def test_a_plan_in_another_frame_is_an_earlier_course_while_it_is_registered(user, bring, small_data):
    dose = write_plan(small_data, *reversed(bring(ANN)), None).node("dose")
    user.choose(user.ui.doseSelector, dose)
    bring(ANN | {"FrameOfReferenceUID": "2.3"})
    add_course(user, dose)
    assert "under a transform" in user.dialogs[0] and user.session.node("dose") is None
    register(user, dose)
    add_course(user, dose)
    assert history(user) == (1, 0) and len(user.dialogs) == 1
    dose.SetAndObserveTransformNodeID(None)
    user.wait()
    assert not user.ui.planButton.enabled and "under a transform" in user.ui.statusLabel.text


def test_a_plan_of_plain_files_is_not_audited_under_other_contours(user, shown_plan):
    user.choose(user.ui.segmentationSelector, add_segmentation(small_case().structures, "Other"))
    user.choose(user.ui.doseSelector, shown_plan.node("dose"))
    assert "another patient" in user.dialogs[0] and user.session.node("dose") is None


def test_the_image_of_a_patient_who_is_put_away_brings_them_back(user, bring):
    plain = plain_pair("A")
    user.wait()
    add_course(user, dose_node())
    fix_isocentres(user)
    bobs = bring(BOB)
    user.choose(user.ui.segmentationSelector, plain[1])
    user.choose(user.ui.imageSelector, bobs[0])
    assert chosen(user) == bobs and history(user) == (0, 0)
    user.choose(user.ui.imageSelector, plain[0])
    assert chosen(user) == plain and history(user) == (1, 1)


def test_contours_drawn_on_another_image_do_not_join_an_image_alone(user, bring):
    image, _ = bring(ANN, ["image"])
    add_course(user, dose_node())
    plain = plain_pair("B")
    user.wait()
    assert chosen(user) == plain and history(user) == (0, 0) and "Put away" in user.ui.statusLabel.text
    user.choose(user.ui.imageSelector, image)
    user.click(user.ui.editButton)
    assert drawn_on(user.session.node("segmentation")) is image and len(user.session.settings.priors) == 1


def test_contours_in_doubt_do_not_get_the_name_of_the_last_patients_image(user, bring):
    image, anns = bring(ANN)
    user.choose(user.ui.segmentationSelector, add_segmentation(small_case().structures, "Other"))
    assert chosen(user)[0] is image and user.ui.patientLabel.text == "Unnamed patient"
    user.choose(user.ui.segmentationSelector, anns)
    assert user.ui.patientLabel.text == "Ash, Ann (A1)"


def test_a_patient_who_is_put_away_outlives_their_contours(user, bring):
    image, contours = bring(ANN)
    user.type_in_table(0, 2, "17")
    add_course(user, dose_node())
    bring(BOB)
    slicer.mrmlScene.RemoveNode(contours)
    user.wait()
    assert bring(ANN, ["contours"])[0] is image and history(user) == (1, 0)
    assert user.session.request()[1].targets[0].prescription_gy == 17


def test_an_image_in_doubt_does_not_inherit_the_courses_of_deleted_contours(user, bring):
    _, anns = bring(ANN)
    other = add_segmentation(small_case().structures, "Other")
    user.choose(user.ui.segmentationSelector, other)
    add_course(user, dose_node())
    bring(BOB)
    slicer.mrmlScene.RemoveNode(other)
    user.wait()
    user.choose(user.ui.segmentationSelector, anns)
    assert history(user) == (0, 0)


@pytest.mark.parametrize(
    ("whose", "is_registered", "count"),
    [
        (BOB, True, 1),
        (BOB | {"PatientID": "A1"}, True, 1),
        (ANN | {"PatientID": "A2"}, False, 1),
        (ANN | {"FrameOfReferenceUID": "2.3"}, True, 0),
    ],
)
def test_a_course_of_another_id_or_name_gets_one_warning(user, bring, export, whose, is_registered, count):
    bring(ANN)
    dose = import_dicom(export(whose, ["dose"]))[2]
    if is_registered:
        register(user, dose)
    add_course(user, dose)
    assert user.ui.statusLabel.text.count("another patient ID") == count
    assert sum("another patient ID" in one for one in user.session.request()[0]._source.warnings) == count
