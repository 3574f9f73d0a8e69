"""The widgets under a user's hands."""

import pytest
from PySide6 import QtCore
from PySide6.QtTest import QTest

from host.pythonqt import real


def test_a_refresh_spares_what_is_being_typed_and_an_open_list(user, shown_plan):
    ui = user.ui
    user.click(ui.playButton)
    for spin in (ui.leftSpin, ui.coverageSpin):
        spin.selectAll()
        QTest.keyClicks(real(spin), "7")
    combo = real(ui.segmentationSelector)._combo
    combo.showPopup()
    shown_plan.node("treatments").SetSelectedItemNumber(5)
    user.wait()
    assert ui.treatmentSlider.value == 5 and combo.view().isVisible()
    assert (ui.leftSpin.cleanText, ui.coverageSpin.cleanText) == ("7", "7")
    combo.hidePopup()
    QTest.keyClick(real(ui.leftSpin), QtCore.Qt.Key_Return)
    assert user.session.settings.spec.errors.setup_sd_mm[0] == 7


def test_the_wheel_scrolls_the_panel_and_changes_no_control(user, contours):
    ui, before = user.ui, user.session.settings
    role = ui.segmentTable.cellWidget(0, 1)
    for widget in (role, ui.protocolCombo, ui.machineCombo, ui.coverageSpin, ui.cautionSlider):
        assert not user.scroll_over(widget)
    assert user.session.settings == before


def test_a_tall_panel_leaves_its_room_at_the_bottom(user, contours):
    tops = []
    for height in (2000, 3000):
        user.window.setFixedHeight(height)
        user.wait()
        tops.append(user.ui.errorCombo.y)
    assert tops[0] == tops[1]


@pytest.mark.parametrize(
    ("metric", "at", "relation", "confidence", "rank", "text"),
    [
        ("Mean", 0, "at most", 0, "Usual", "Dmean <= 4.5 Gy"),
        ("Dose to the hottest cc", 0.035, "at most", 90, "2", "D0.035cc <= 4.5 Gy in 90 % rank 2"),
        ("% that", 12, "at least", 0, "5", "V12Gy >= 4.5 % rank 5"),
        ("cc that", 8, "at most", 0, "Hard", "limit V8Gy <= 4.5 cc"),
    ],
)
def test_a_goal_is_entered_without_its_syntax(user, contours, metric, at, relation, confidence, rank, text):
    ui = user.ui
    ui.goalSection.collapsed = False
    user.type_in_table(1, 3, "Dmax <= 9 Gy")
    for combo, choice in (
        (ui.goalSegmentCombo, "Nerve"),
        (ui.metricCombo, metric),
        (ui.relationCombo, relation),
        (ui.rankCombo, rank),
    ):
        user.pick(combo, choice)
    ui.metricSpin.value, ui.boundSpin.value, ui.goalConfidenceSpin.value = at, 4.5, confidence
    user.click(ui.addGoalButton)
    assert user.read(ui.segmentTable)[1][3] == f"Dmax <= 9 Gy; {text}" and ui.planButton.enabled


def test_default_goals_and_the_confidence_of_organ_goals_reach_the_spec(user, contours):
    ui = user.ui
    assert user.session.request()[1].goals_at_confidence
    for check in (ui.goalsAtConfidenceCheck, ui.hotSpotCheck):
        check.click()
    user.set(ui.coldSpotSpin, 90)
    spec = user.session.request()[1]
    assert list(vars(spec.default_goals).values()) == [90, None, None, 0, None, None]
    assert not spec.goals_at_confidence
    ui.hotSpotCheck.click()
    assert user.session.settings.spec.default_goals.hot_spot_percent is None


def test_a_protocol_for_other_fractions_gets_a_warning(user):
    user.click(user.ui.sampleButton)
    user.pick(user.ui.protocolCombo, "TG-101 limits, 5")
    user.set(user.ui.fractionsSpin, 1)
    assert "for a course of 5, not 1" in user.ui.statusLabel.text


def test_contouring_starts_from_an_image_alone(user, host):
    image = host.scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode")
    user.choose(user.ui.imageSelector, image)
    user.click(user.ui.editButton)
    editor = host.scene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")
    assert editor.GetSourceVolumeNode() is image
    assert editor.GetSegmentationNode() is user.session.node("segmentation") is not None
