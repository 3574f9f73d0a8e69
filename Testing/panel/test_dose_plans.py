"""A dose's RTPLAN, and its wide grid, in the panel."""

from types import SimpleNamespace

import pytest
import slicer
from PySide6 import QtWidgets

from dicom_files import of_plan, write_dose
from dicom_plans import write_plan_file
from robust_gamma_plan import read_dose
from robust_gamma_plan._slicer.process.exchange import load_dose, save_dose
from robust_gamma_plan._slicer.scene.dose_nodes import read_dose_nodes
from robust_gamma_plan._slicer.scene.importing import add_volume, import_dicom


def imported(folder, plan_uid, fractions, gy):
    write_dose(folder / "rd", **of_plan(plan_uid))
    write_plan_file(folder / "rp", plan_uid, {1: (fractions, [1])}, {"Site": gy})
    return import_dicom(folder)[2]


def test_a_dose_offers_its_plans_values_but_keeps_the_users(user, contours, tmp_path):
    def asked():
        spec = user.session.request()[1]
        return spec.fractions, spec.targets[0].prescription_gy

    first, second = imported(tmp_path / "a", "1.5", 5, 27.5), imported(tmp_path / "b", "1.6", 3, 21)
    user.choose(user.ui.doseSelector, first)
    assert asked() == (5, 27.5) and "5 fraction(s); 27.5 Gy to Site" in user.ui.courseLabel.text
    user.choose(user.ui.doseSelector, second)
    assert asked() == (3, 21)
    user.set(user.ui.fractionsSpin, 4)
    user.choose(user.ui.doseSelector, first)
    assert asked() == (4, 27.5)

    user.ui.priorSection.collapsed = False
    user.choose(user.ui.priorSelector, second)
    user.click(user.ui.addPriorButton)
    user.choose(user.ui.priorSelector, first)
    user.ui.priorEqd2Check.click()
    user.click(user.ui.addPriorButton)
    assert [course.fractions for course in user.session.request()[0]._prior_courses] == [3, None]


def test_the_plan_is_found_in_slicers_database(host, tmp_path, monkeypatch):
    paths = {
        "4.1": write_dose(tmp_path / "a/rd", **of_plan("1.5")),
        "1.5": write_plan_file(tmp_path / "b/rp", "1.5", {1: (15, [1])}),
    }
    database = SimpleNamespace(fileForInstance=lambda uid: str(paths.get(uid, "")))
    monkeypatch.setattr(slicer, "dicomDatabase", database, raising=False)
    node = add_volume(read_dose(paths["4.1"]), "Dose")
    node.SetAttribute("DICOM.instanceUIDs", "4.1")
    assert read_dose_nodes(node).source.course.fractions == 15


def test_an_imported_fine_dose_brings_its_wide_one(user, tmp_path, monkeypatch):
    write_dose(tmp_path / "study/fine", step=1, **of_plan("1.5"))
    write_dose(tmp_path / "study/wide", **of_plan("1.5"))
    monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "study"))
    user.click(user.ui.importButton)
    nodes = user.ui.doseSelector.currentNode(), user.ui.wideDoseSelector.currentNode()
    assert [node.GetName() for node in nodes] == ["fine", "wide"]
    save_dose(read_dose_nodes(*nodes), tmp_path / "sent.npz")
    sent = load_dose(tmp_path / "sent.npz")
    assert sent.at([[0, 0, 0], [0, 0, 20]]) == pytest.approx([10, 11.2]) and len(sent.finer) == 1
