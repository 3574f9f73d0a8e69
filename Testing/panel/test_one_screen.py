"""What a newcomer sees in 900 px, and what its labels say."""

import json

import pytest
import slicer
from PySide6 import QtCore, QtWidgets

from host.pythonqt import real
from host.widgets import ctkCollapsibleButton, qMRMLNodeComboBox
from robust_gamma_plan._report.colours import NEUTRAL_COLOUR, PASS_COLOUR
from robust_gamma_plan._slicer.scene.importing import add_segmentation
from robust_gamma_plan._spec.protocols import BY_NAME
from support import ellipsoid, water_head

DOSE = 2
CONTROLS = (
    QtWidgets.QAbstractButton,
    QtWidgets.QAbstractSpinBox,
    QtWidgets.QComboBox,
    QtWidgets.QLineEdit,
    QtWidgets.QPlainTextEdit,
    QtWidgets.QSlider,
    QtWidgets.QTableWidget,
    qMRMLNodeComboBox,
)


def is_in_sight(widget):
    widget = real(widget)
    return widget.isVisible() and widget.visibleRegion().boundingRect().height() == widget.height() > 0


def holders(widget):
    while widget := widget.parentWidget():
        yield widget


def unfolded_controls(user):
    """A table counts as one."""
    return [
        widget.objectName()
        for widget in user.window.findChildren(QtWidgets.QWidget)
        if isinstance(widget, CONTROLS)
        and widget.isVisible()
        and not any(
            isinstance(one, CONTROLS) or (isinstance(one, ctkCollapsibleButton) and one.collapsed)
            for one in holders(widget)
        )
    ]


def with_target_of(user, radius_mm):
    target = ellipsoid("PTV", (0, 0, 0), (radius_mm,) * 3)
    user.choose(user.ui.segmentationSelector, add_segmentation((target, water_head()), "Contours"))


def test_an_empty_scene_has_few_controls_and_no_verdict(user):
    assert len(unfolded_controls(user)) <= 12
    assert user.ui.patientLabel.text == "No patient" and not user.ui.verdictLabel.visible
    assert all(map(is_in_sight, (user.ui.importButton, user.ui.sampleButton, user.ui.planButton)))


def test_a_plan_is_seen_whole_in_900_px_and_about_twenty_controls(user, shown_plan):
    ui = user.ui
    user.unfold(ui.goalTable)
    assert user.window.height() == 900 and len(unfolded_controls(user)) <= 21
    needed = (
        "patientLabel segmentTable robustnessLabel planButton verdictLabel goalTable doseButton dvhButton"
    )
    assert [name for name in needed.split() if not is_in_sight(getattr(ui, name))] == []
    user.pick(ui.machineCombo, "Protons")
    assert len(unfolded_controls(user)) <= 23 and "gantryEdit" in unfolded_controls(user)


def test_plan_progress_and_the_verdict_stay_in_sight_within_slicers_own_scroll_area(user, shown_plan):
    ui, outer = user.ui, QtWidgets.QScrollArea()
    user.window.setMinimumSize(0, 0)
    outer.setWidgetResizable(True)
    outer.setWidget(user.window)
    outer.resize(600, 600)
    outer.show()
    for folded in (ui.jsonEdit, ui.leftSpin, ui.indexTable):
        user.unfold(folded)
    ui.progressBar.visible = ui.cancelButton.visible = True
    user.unfold(ui.progressBar)
    bar = ui.scrollArea.verticalScrollBar()
    assert bar.maximum > 500 and outer.verticalScrollBar().maximum() == 0
    for place in (0, bar.maximum):
        bar.value = place
        pinned = ui.patientLabel, ui.planButton, ui.progressBar, ui.cancelButton, ui.verdictLabel
        assert all(map(is_in_sight, pinned))
    user.window.setParent(None)  # or it would go with the scroll area


def test_the_fractions_are_beside_the_protocols_dose_and_above_the_tables(user, contours):
    fractions, protocol, table = map(
        real, (user.ui.fractionsSpin, user.ui.protocolCombo, user.ui.segmentTable)
    )
    user.unfold(table)
    assert protocol.y() <= fractions.geometry().center().y() <= protocol.geometry().bottom()
    assert 0 < table.y() - fractions.geometry().bottom() < fractions.height()
    assert fractions.text() == "in 1 fraction"
    user.set(user.ui.fractionsSpin, 5)
    assert fractions.text() == "in 5 fractions"


def test_one_sentence_tells_the_robustness_that_is_folded_away(user, contours):
    ui = user.ui
    assert ui.robustnessLabel.text == (
        "Cover 98 % of each target in 95 % of treatments, under errors (SD) of 0.3 mm and 0.3°."
    )
    user.pick(ui.errorCombo, "Mask")
    user.set(ui.superiorSpin, 1.1)
    user.set(ui.confidenceSpin, 90)
    assert ui.robustnessLabel.text.endswith(
        "in 90 % of treatments, under errors (SD) of 0.8/0.8/1.1 mm, 0.5° and 0.25 mm in each fraction."
    )
    for combo, choice, words in (
        (ui.methodCombo, "Margin", "by a margin"),
        (ui.methodCombo, "Conventional", "as if there were no errors"),
        (ui.errorCombo, "Prostate, seven", "under listed moves."),
        (ui.errorCombo, "None", "with no errors simulated"),
        (ui.machineCombo, "Protons", "% of the range"),
    ):
        user.pick(combo, choice)
        assert words in ui.robustnessLabel.text


def test_the_only_lesion_has_no_table_but_keeps_its_figures(user, shown_plan):
    titles = [row[0] for row in user.read(user.ui.indexTable)]
    assert not user.ui.lesionTable.visible and len(set(titles)) == len(titles)
    assert {"Paddick", "Volume (cc)", "Off centre (mm)"} <= set(titles)


def test_several_lesions_have_their_table(user, shown_plan):
    summary = shown_plan.summary
    summary["lesions"] = [summary["lesions"][0] | {"lesion": f"Tumour {n}"} for n in (1, 2)]
    shown_plan.record.SetParameter("summary", json.dumps(summary))
    user.pick(user.ui.planCombo, "Plan 1")
    assert user.ui.lesionTable.visible and user.ui.lesionTable.columnCount == 3
    assert "Off centre (mm)" not in [row[0] for row in user.read(user.ui.indexTable)]


def test_one_button_imports_folders_and_zips(user, monkeypatch):
    asked = []
    for dialog in ("getExistingDirectory", "getOpenFileName"):
        monkeypatch.setattr(QtWidgets.QFileDialog, dialog, lambda _parent, title, *_: asked.append(title))
    user.click(user.ui.importButton)
    for action in user.ui.importButton.menu().actions():
        action.trigger()
    user.wait()
    assert [title.split()[0] for title in asked] == ["Folder", "Folder", "Zip"]


def test_what_is_left_as_usual_shows_its_number(user, contours):
    ui = user.ui
    spins = ui.coldSpotSpin, ui.evennessSpin, ui.skinSpin
    assert [spin.text for spin in spins] == ["Usual: 80 % of the dose", "Usual: none", "Usual: 0 mm"]
    assert (ui.doseRateSpin.text, ui.styleCombo.currentText) == ("Usual: 3 Gy/min", "Automatic: stereotactic")
    user.pick(ui.machineCombo, "Photons, IMRT")
    user.set(ui.fractionsSpin, 6)
    assert [spin.text for spin in spins[1:]] == ["Usual: 110 % of the dose", "Usual: 5 mm"]
    assert ui.styleCombo.currentText == "Automatic: conventional"
    for machine, angles in (("Protons", "90, 270"), ("Photons, conformal", "The best 4 of every 10°")):
        user.pick(ui.machineCombo, machine)
        assert ui.gantryEdit.placeholderText == angles
    user.set(ui.cautionSlider, 1)
    assert "worst 30 %" in ui.cautionLabel.text


def test_errors_are_labelled_as_sds_and_a_word_names_one_thing(user, shown_plan):
    ui = user.ui
    assert all(
        "SD" in label.text for label in (ui.shiftLabel, ui.rotationLabel, ui.randomLabel, ui.rangeLabel)
    )
    kinds = QtWidgets.QLabel, QtWidgets.QAbstractButton
    texts = [one.text().rstrip(":…") for kind in kinds for one in user.window.findChildren(kind)]
    assert (texts.count("Shots"), texts.count("Frame"), ui.errorCombo.currentText) == (1, 0, "Frame")


def test_an_out_of_date_plan_has_no_green_cells(user, shown_plan):
    def colours():
        table = real(user.ui.goalTable)
        return {table.item(row, 0).background().color().name() for row in range(table.rowCount())}

    before = user.session.settings
    assert PASS_COLOUR in colours()
    user.set(user.ui.coverageSpin, 97)
    assert colours() == {NEUTRAL_COLOUR} and is_in_sight(user.ui.staleLabel)
    user.session.settings = before
    user.wait()
    assert PASS_COLOUR in colours()


def test_the_verdict_goes_with_its_plan(user, shown_plan):
    assert user.ui.verdictLabel.visible
    slicer.mrmlScene.Clear(0)
    user.wait()
    assert not user.ui.verdictLabel.visible


def test_a_guessed_dose_for_a_large_target_waits_for_an_answer(user):
    ui = user.ui
    with_target_of(user, 25)
    assert "PTV is 65." in ui.questionLabel.text and "up to 15 cc. Keep 12 Gy" in ui.questionLabel.text
    assert ui.questionLabel.textFormat == QtCore.Qt.PlainText and not ui.planButton.enabled
    ui.liveCheck.checked = True
    user.wait()
    assert user.session.run is None
    ui.liveCheck.checked = False
    user.click(ui.keepDoseButton)
    assert ui.planButton.enabled and not ui.questionLabel.visible and not ui.keepDoseButton.visible
    user.pick(ui.protocolCombo, "Metastases")
    assert "Keep 20 Gy" in ui.questionLabel.text
    user.click(ui.keepDoseButton)
    with_target_of(user, 35)
    assert not ui.planButton.enabled and "PTV is 1" in ui.questionLabel.text


@pytest.mark.parametrize(
    ("protocol", "radius_mm", "is_asked"),
    [("Trigeminal", 8, True), ("Prostate, 60", 5, True), ("Prostate, 60", 25, False), ("Lung", 25, False)],
)
def test_only_a_protocols_dose_for_the_wrong_size_is_questioned(user, protocol, radius_mm, is_asked):
    with_target_of(user, radius_mm)
    user.pick(user.ui.protocolCombo, protocol)
    assert user.ui.questionLabel.visible == is_asked != user.ui.planButton.enabled
    user.type_in_table(0, DOSE, "45")
    assert user.ui.planButton.enabled and not user.ui.questionLabel.visible


def test_each_protocol_with_a_dose_has_its_sizes(host):
    from robust_gamma_plan._slicer.panel.dose_question import SIZES_CC

    assert set(SIZES_CC) == {name for name, protocol in BY_NAME.items() if protocol.prescription_gy}
