"""The clinic's files in, and the report and DICOM out."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import qt
import slicer
from slicer.i18n import tr as _

from ..._errors import InputError
from ..._io.goal_sheet import goals_in
from ..scene.exporting import export_dicom, save_report
from ..scene.geometry import FLIP
from ..scene.importing import import_dicom
from ..scene.scene_in import read_scene
from ..scene.sources import source_of
from ..views.display import look_at, show_image
from .section import Act, Section, set_text
from .session import INPUTS, Session, places


class Files(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self.on(ui.importButton, "clicked()", self._import_folder)
        menu = qt.QMenu(ui.importButton)
        self.on(menu.addAction(_("Folder of DICOM files or masks…")), "triggered()", self._import_folder)
        self.on(menu.addAction(_("Zip or DICOMDIR…")), "triggered()", self._import_file)
        ui.importButton.setMenu(menu)
        self.on(ui.goalSheetButton, "clicked()", self._read_goals)
        self.on(ui.reportButton, "clicked()", self._save_report)
        self.on(ui.dicomButton, "clicked()", self._export)
        self.forget_patient()

    def forget_patient(self) -> None:
        self.ui.patientEdit.text = ""
        set_text(self.ui.savedLabel, "")

    def refresh(self) -> None:
        self.ui.goalSheetButton.enabled = bool(self.session.names)

    def _import_folder(self) -> None:
        if folder := qt.QFileDialog.getExistingDirectory(
            self.ui.importButton, _("Folder of DICOM files or masks")
        ):
            self._import(Path(folder))

    def _import_file(self) -> None:
        if path := qt.QFileDialog.getOpenFileName(
            self.ui.importButton, _("Zip or DICOMDIR"), "", _("Exports") + " (*.zip DICOMDIR dicomdir)"
        ):
            self._import(Path(path))

    def _import(self, place: Path) -> None:
        with slicer.util.WaitCursor():
            nodes = import_dicom(place, places().temporary)
        found = dict(zip(("image", "segmentation", "dose"), nodes, strict=True))
        frame_uid = source_of(next(filter(None, found.values()))).frame_uid
        # What was chosen for another patient must not be mixed with this one's.
        known = {role: source_of(self.session.node(role)).frame_uid for role in found}
        if not frame_uid or frame_uid not in known.values():
            if earlier := self.session.node("segmentation"):
                earlier.SetDisplayVisibility(False)
            for role in INPUTS:
                if not (role == "dose" and found["dose"]):  # its plan's values give way to the new one's
                    self.session.choose(role, None)
            self.session.settings = replace(self.session.settings, patient_position="")
            self.forget_patient()
        for role, node in found.items():
            if node or known[role] != frame_uid:
                self.session.choose(role, node)
        show_image(self.session.node("image"))
        if segmentation := self.session.node("segmentation"):
            bounds = [0.0] * 6
            segmentation.GetRASBounds(bounds)
            look_at(FLIP * np.reshape(bounds, (3, 2)).mean(axis=1))

    def _read_goals(self) -> None:
        if path := qt.QFileDialog.getOpenFileName(
            self.ui.goalSheetButton, _("Goal sheet"), "", _("Sheets") + " (*.csv *.txt *.xlsx)"
        ):
            with slicer.util.WaitCursor():
                case, session = read_scene(self.session.node("segmentation")), self.session
                warnings: list[str] = []
                goals = goals_in(Path(path), case, warnings.append)
                session.settings = session.settings.with_goals(goals, case, session.names)
            for warning in warnings:
                slicer.util.warningDisplay(warning, textFormat=qt.Qt.PlainText)

    def _save_report(self) -> None:
        assert self.session.plan is not None
        if path := qt.QFileDialog.getSaveFileName(
            self.ui.reportButton, _("Save the report"), "report.html", "HTML (*.html)"
        ):
            with slicer.util.WaitCursor():
                save_report(self.session.plan, Path(path), self.ui.patientEdit.text.strip())
            set_text(self.ui.savedLabel, _("Saved {}").format(path))

    def _export(self) -> None:
        plan, (case, spec) = self.session.plan, self.session.request()
        assert plan is not None
        if not self.session.is_of_these_contours(plan):
            raise InputError(_("This plan is of another segmentation; choose that one to export it."))
        then, now = (
            json.loads(plan.record.GetParameter("inputs") or "{}"),
            self.session.fingerprints(case, spec),
        )
        if any(then.get(part, now[part]) != now[part] for part in ("contours", "image")):
            raise InputError(
                _("The contours or the image have changed since this plan; plan again to export it.")
            )
        if parent := qt.QFileDialog.getExistingDirectory(
            self.ui.dicomButton, _("Where to put the DICOM folder")
        ):
            with slicer.util.WaitCursor():
                folder = export_dicom(plan, case, Path(parent))
            set_text(self.ui.savedLabel, _("Saved {}").format(folder))
