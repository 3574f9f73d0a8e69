"""Protocols, styles and goals on the whole plan, in the panel."""

import json
from dataclasses import replace

from PySide6 import QtCore
from PySide6.QtTest import QTest

from host.pythonqt import qt, real
from robust_gamma_plan import ErrorModel
from robust_gamma_plan._slicer.panel.settings import Settings, digest
from robust_gamma_plan._spec.plan_spec import spec_to_plain

ROLE, DOSE, GOALS = 1, 2, 3


def spec(user):
    return user.session.request()[1]


def rename(user, contours, *names):
    for index, name in enumerate(names):
        contours.GetSegmentation().GetNthSegment(index).SetName(name)
    user.wait()


def type_plan_goals(user, text):
    user.ui.planGoalsEdit.text = text
    QTest.keyClick(real(user.ui.planGoalsEdit), QtCore.Qt.Key_Return)
    user.wait()


def test_style_prescription_skin_and_plan_goals_reach_the_spec(user, contours):
    ui = user.ui
    user.pick(ui.styleCombo, "Conventional")
    user.pick(ui.prescribeCombo, "To the median")
    user.set(ui.skinSpin, 0)
    type_plan_goals(user, "limit time <= 60 min; Plan: time <= 25 min")
    found = spec(user)
    assert (found.style, found.prescribe, found.skin_mm) == ("conventional", "median", 0)
    assert (found.limits, found.goals) == (("Plan: time <= 60 min",), ("Plan: time <= 25 min",))
    user.pick(ui.styleCombo, "Automatic")
    user.set(ui.skinSpin, -1)
    assert (spec(user).style, spec(user).skin_mm) == (None, None)
    type_plan_goals(user, "time <= 25")
    assert not ui.planButton.enabled and "in min" in ui.statusLabel.text


def test_a_sheets_goals_on_the_plan_replace_its_soft_ones(user, contours, tmp_path, monkeypatch):
    (tmp_path / "goals.csv").write_text("Plan: time <= 25 min\nTumour: GI <= 3")
    dialog = type("Dialog", (), {"getOpenFileName": lambda *_: str(tmp_path / "goals.csv")})
    monkeypatch.setattr(qt, "QFileDialog", dialog, raising=False)
    type_plan_goals(user, "time <= 40 min; limit time <= 60 min")
    user.click(user.ui.goalSheetButton)
    assert user.ui.planGoalsEdit.text == "limit time <= 60 min; time <= 25 min"
    assert spec(user).goals == ("Tumour: GI <= 3", "Plan: time <= 25 min")


def test_the_form_writes_each_further_kind_of_goal(user, contours):
    ui = user.ui
    ui.goalSection.collapsed = False
    for metric, at, bound, scale, text in (
        ("Plan's time", 0, 25, "BED", "Plan: time <= 25 min"),
        ("Plan's MU", 0, 600, "Physical", "Plan: MU <= 600"),
        ("Target's Paddick", 0, 0.9, "Physical", "Tumour: Paddick >= 0.9"),
        ("Target's gradient", 0, 2.6, "Physical", "Tumour: GI <= 2.6"),
        ("Target's R50", 0, 4.6, "Physical", "Tumour: R50 <= 4.6"),
        ("Dose 2 cm", 0, 50, "Physical", "Tumour: D2cm <= 50 %"),
        ("cc spared", 15, 0.1, "Physical", "Tumour: CV15Gy >= 0.1 cc"),
        ("gEUD", -10, 13, "Physical", "Tumour: gEUD-10 >= 13 Gy"),
        ("Dose to the hottest %", 95, 30, "BED", "Tumour: D95% >= 30 Gy BED"),
    ):
        user.pick(ui.metricCombo, metric)
        user.pick(ui.scaleCombo, scale)
        ui.metricSpin.value, ui.boundSpin.value = at, bound
        user.click(ui.addGoalButton)
        assert text in spec(user).goals


def test_a_protocol_sets_the_panel_and_the_next_takes_that_back(user, contours):
    ui = user.ui
    rename(user, contours, "ITV", "SpinalCord")
    before = user.session.settings.spec
    user.pick(ui.protocolCombo, "Lung")
    shown = [combo.currentText for combo in (ui.machineCombo, ui.styleCombo, ui.errorCombo)]
    assert shown == ["Photons, IMRT", "Stereotactic", "Lung, daily imaging"] and ui.coverageSpin.value == 95
    assert "setup SD 1.5 mm" in ui.protocolLabel.text and ui.planButton.enabled
    user.pick(ui.protocolCombo, "Schwannoma")
    assert user.session.settings.spec == before and not ui.protocolLabel.visible


def test_the_users_settings_outlast_protocols(user, contours):
    ui = user.ui
    user.pick(ui.machineCombo, "Protons")
    user.pick(ui.protocolCombo, "Lung")
    user.set(ui.leftSpin, 2)
    user.set(ui.coverageSpin, 97)
    user.pick(ui.protocolCombo, "Spine")
    found = spec(user)
    assert (found.modality, found.coverage_percent) == ("protons", 97)
    assert found.errors == ErrorModel(setup_sd_mm=(2, 1.5, 1.5), rotation_sd_deg=1, random_sd_mm=1.5)
    assert "protocol's: modality protons, coverage 97 %, setup SD 2/1.5/1.5 mm" in ui.protocolLabel.text


def test_a_ptv_holds_the_errors_and_the_panel_says_when_that_changes(user, contours):
    ui = user.ui
    rename(user, contours, "PTV")
    user.pick(ui.protocolCombo, "Lung")
    assert ui.errorCombo.currentText.startswith("None") and spec(user).robustness == "none"
    assert spec(user).goals[:2] == ("PTV: R50 <= 5.90", "PTV: D2cm <= 50.0 %")
    rename(user, contours, "CTV")
    assert "no error counts" in ui.protocolLabel.text
    user.pick(ui.protocolCombo, "Lung")
    assert spec(user).robustness == "cvar" and not spec(user).goals and "⚠" not in ui.protocolLabel.text


def test_the_lungs_less_the_tumour_are_an_organ(user, contours):
    rename(user, contours, "PTV", "Lungs-ITV")
    user.pick(user.ui.protocolCombo, "Lung")
    assert user.read(user.ui.segmentTable)[1][ROLE : GOALS + 1] == ["Organ", "", "V20Gy <= 10 %"]
    assert "Not found by name: SpinalCord" in user.ui.protocolLabel.text


def test_levels_get_their_own_doses(user, contours):
    rename(user, contours, "PTV_6300", "PTV_Low")
    user.pick(user.ui.protocolCombo, "Head and neck")
    assert [row[DOSE] for row in user.read(user.ui.segmentTable)] == ["63", "", ""]


def test_a_saved_protocol_keeps_the_kind_of_plan(user, contours, monkeypatch):
    ui = user.ui
    monkeypatch.setattr(qt, "QInputDialog", type("Dialog", (), {"getText": lambda *_: "Ours"}), raising=False)
    user.pick(ui.protocolCombo, "Prostate, 60")
    user.set(ui.skinSpin, 3)
    type_plan_goals(user, "MU <= 900")
    user.click(ui.saveProtocolButton)
    ours = spec(user)
    user.session.settings = Settings()
    user.pick(ui.protocolCombo, "Ours")
    assert spec(user) == ours and (ours.prescribe, ours.skin_mm, ours.modality) == ("median", 3, "imrt")


def test_a_protocol_saved_by_an_earlier_release_sets_what_it_did(user, contours):
    stored = {
        "prescription_gy": 18.0,
        "goals": {"nerve": "Dmax <= 8 Gy"},
        "fractions": 2,
        "goals_at_confidence": True,
    }
    qt.QSettings().setValue("RobustGammaPlan/protocols", json.dumps({"Old": stored}))
    before = user.session.settings.spec
    user.widget._panel.refresh()
    user.pick(user.ui.protocolCombo, "Old")
    assert user.session.settings.spec == replace(before, fractions=2)
    assert spec(user).goals == ("Nerve: Dmax <= 8 Gy",)


def test_a_plan_and_settings_without_the_newer_keys_are_not_out_of_date(user, shown_plan):
    def older(record, keys=("style", "prescribe", "skin_mm")):
        return {key: value for key, value in record.items() if key not in keys}

    planned, record = older(spec_to_plain(spec(user))), shown_plan.record
    record.SetParameter("plan", json.dumps(shown_plan.stored("plan") | {"spec": planned}))
    inputs = json.loads(record.GetParameter("inputs"))
    record.SetParameter("inputs", json.dumps(inputs | {"settings": digest(planned)}))
    settings = older(json.loads(user.session.settings.to_text()), ("plan_goals", "protocol_digests"))
    settings["spec"], settings["protocol"] = (
        older(settings["spec"]),
        dict([*settings["protocol"].items()][:4]),
    )
    user.logic.getParameterNode().SetParameter("settings", json.dumps(settings))
    user.wait()
    assert user.ui.planButton.enabled and not user.ui.staleLabel.text and not user.ui.protocolLabel.text
    user.pick(user.ui.styleCombo, "Conventional")
    assert "settings changed" in user.ui.staleLabel.text
