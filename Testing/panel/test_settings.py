"""The panel before there is a plan."""

import json

import numpy as np
import pytest
import slicer

from robust_gamma_plan._slicer.panel import numba_offer
from robust_gamma_plan._slicer.panel.presets import guess_role

ROLE, DOSE, GOALS = 1, 2, 3


def spec(user):
    return user.session.request()[1]


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("target", ["GTV_1", "PTV2", "TV", "Met 3", "Left tumor", "VS"]),
        ("organ", ["Brain Stem", "Cochlea_L", "Skull", "Segment_1", "Helmet", "Rectal wall"]),
        ("body", ["BODY", "*Skull", "External"]),
        ("ignore", ["Ring_PTV", "Brain-GTV", "Couch", "PTV1_WALL"]),
    ],
)
def test_roles_are_guessed_from_names(role, names):
    assert [guess_role(name) for name in names] == [role] * len(names)


def test_plan_is_disabled_with_its_reason_until_the_inputs_are_sound(user):
    ui = user.ui
    assert not ui.planButton.enabled and "no segmentation" in ui.statusLabel.text
    user.click(ui.sampleButton)
    assert ui.planButton.enabled and not ui.statusLabel.visible
    assert ui.imageSelector.currentNode().GetName() == "Synthetic head"
    for column, text, reason in (
        (DOSE, "", "has no dose"),
        (DOSE, "1300", "from 1 to 200"),
        (GOALS, "<b>hot", "Cannot read"),
    ):
        user.type_in_table(0, DOSE, "12,5")
        user.type_in_table(0, column, text)
        assert not ui.planButton.enabled and reason in ui.statusLabel.text
    user.type_in_table(0, GOALS, "limit Dmax <= 30 Gy; D99% >= 12 Gy")
    assert (spec(user).targets[0].prescription_gy, spec(user).limits) == (12.5, ("Tumour: Dmax <= 30 Gy",))
    user.choose(ui.imageSelector, None)
    assert "has no outline" in ui.statusLabel.text


def test_the_table_follows_the_segmentation(user, contours):
    segmentation = contours.GetSegmentation()
    user.pick(user.ui.segmentTable.cellWidget(1, ROLE), "Ignore")
    added = segmentation.AddEmptySegment("", "Segment_4")
    user.wait()
    segmentation.GetSegment(added).SetName("Met 2")
    segmentation.GetNthSegment(1).SetName("Cochlea")
    user.wait()
    assert [row[:3:2] for row in user.read(user.ui.segmentTable)] == [
        ["Tumour", "12"],
        ["Cochlea", ""],
        ["Body", ""],
        ["Met 2", "12"],
    ]
    assert "'Met 2' is empty" in user.ui.statusLabel.text
    segmentation.RemoveSegment(added)
    user.wait()
    assert [structure.name for structure in user.session.request()[0].structures] == ["Tumour", "Body"]


def test_presets_fill_the_panel_and_users_save_their_own(user, monkeypatch):
    from host.pythonqt import qt

    ui = user.ui
    user.click(ui.sampleButton)
    user.pick(ui.protocolCombo, "TG-101 limits, 5")
    assert spec(user).goals == (
        "Brainstem: D0.5cc <= 23 Gy",
        "Brainstem: D0.035cc <= 31 Gy",
        "Cochlea: D0.035cc <= 25 Gy",
    )
    user.type_in_table(0, DOSE, "25")
    user.pick(ui.errorCombo, "Mask")
    user.set(ui.superiorSpin, 1.1)
    assert ui.errorCombo.currentText == "Custom"
    ours = spec(user)
    monkeypatch.setattr(qt, "QInputDialog", type("Dialog", (), {"getText": lambda *_: "Ours"}), raising=False)
    user.click(ui.saveProtocolButton)
    user.click(ui.saveErrorsButton)
    slicer.mrmlScene.Clear(0)
    user.wait()
    user.click(ui.sampleButton)
    assert spec(user).targets[0].prescription_gy == 12
    user.pick(ui.protocolCombo, "Ours")
    user.pick(ui.errorCombo, "Ours")
    assert spec(user) == ours and ours.errors.setup_sd_mm == (0.8, 0.8, 1.1)


def test_every_control_reaches_the_spec(user, contours):
    ui = user.ui
    for widget, value in (
        (ui.coverageSpin, 99),
        (ui.confidenceSpin, 90),
        (ui.doseRateSpin, 2.5),
        (ui.lowIsodoseSpin, 45),
    ):
        user.set(widget, value)
    found = spec(user)
    assert (found.coverage_percent, found.confidence_percent, found.body) == (99, 90, "Body")
    machine = found.gamma_knife
    assert (machine.dose_rate_gy_per_min, machine.isodose_percent, machine.max_shots) == (2.5, (45, 100), 3)
    for position, robustness in ((0, "expected"), (4, "worst-case"), (1, "cvar")):
        user.set(ui.cautionSlider, position)
        assert spec(user).robustness == robustness
    user.pick(ui.methodCombo, "Margin")
    user.set(ui.marginSpin, 0.7)
    user.pick(ui.machineCombo, "B / C")
    assert (spec(user).robustness, spec(user).margin_mm, spec(user).modality) == (
        "margin",
        0.7,
        "gamma-knife-4c",
    )

    frame = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    slicer.util.updateTransformMatrixFromArray(
        frame, np.array([[-1, 0, 0, 100], [0, 1, 0, 100], [0, 0, -1, 100], [0, 0, 0, 1.0]])
    )
    user.choose(ui.frameSelector, frame)
    assert np.dot(spec(user).gamma_knife.lps_to_leksell, (1, 2, 3, 1)).tolist() == [101, 98, 97, 1]

    ui.advancedSection.collapsed = False
    ui.jsonEdit.plainText = '{"sead": 4}'
    user.click(ui.applyJsonButton)
    assert "did you mean 'seed'" in ui.statusLabel.text and "sead" in ui.jsonEdit.plainText
    ui.jsonEdit.plainText = '{"seed": 4}'
    user.click(ui.applyJsonButton)
    assert spec(user).seed == 4


def test_settings_from_a_later_release_are_refused_and_kept(user, contours):
    user.logic.getParameterNode().SetParameter("settings", json.dumps({"format_version": 2}))
    user.wait()
    user.set(user.ui.coverageSpin, 90)
    assert "update RobustGammaPlan" in user.ui.statusLabel.text and not user.ui.planButton.enabled
    assert json.loads(user.logic.getParameterNode().GetParameter("settings")) == {"format_version": 2}


def test_numba_is_installed_without_moving_numpy_or_scipy(user, monkeypatch):
    asked = []
    monkeypatch.setattr(slicer.util, "pip_install", asked.append)
    assert not numba_offer.can_be_offered()
    user.ui.numbaButton.visible = True
    user.click(user.ui.numbaButton)
    assert [one[:4] for one in asked] == [["--only-binary=:all:", "numba", "numpy==2.4.6", "scipy==1.17.1"]]


@pytest.mark.slow
def test_fractions_moves_and_analysis_reach_the_spec_and_come_back_as_charts(user, contours):
    ui, scene = user.ui, slicer.mrmlScene
    moves, move = scene.AddNewNodeByClass("vtkMRMLSequenceNode"), slicer.vtkMRMLLinearTransformNode()
    user.choose(ui.movesSelector, moves)
    assert "not a sequence of linear transforms" in ui.statusLabel.text
    slicer.util.updateTransformMatrixFromArray(move, np.eye(4) + 0.5 * np.eye(4, k=3))
    moves.SetDataNodeAtValue(move, "0")
    ui.advancedSection.collapsed = False
    user.set(ui.fractionsSpin, 2)
    user.set(ui.randomSpin, 0.2)
    ui.analysisCheck.click()
    user.pick(ui.methodCombo, "Chance")
    found = spec(user)
    assert (found.fractions, found.errors.random_sd_mm, found.robustness) == (2, (0.2,) * 3, "chance")
    assert found.errors.moves[0].matrix[0] == (1, 0, 0, -0.5)  # to the right, in LPS
    user.pick(ui.methodCombo, "Margin")
    plan = user.plan()
    user.pick(ui.analysisCombo, "Chart: dose-probability")
    assert (
        scene.GetFirstNodeByClass("vtkMRMLPlotViewNode").GetPlotChartNodeID()
        == plan.node("dose-probability chart").GetID()
    )
    user.set(ui.treatmentSlider, 1)
    assert "This treatment covers" in ui.checkLabel.text


def test_the_automatic_aims_can_be_turned_off(user, contours):
    assert user.ui.automaticCheck.checked
    user.click(user.ui.automaticCheck)
    assert not user.session.settings.spec.automatic
