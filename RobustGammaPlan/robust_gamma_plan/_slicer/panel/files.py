"""The clinic's files in, and the report and DICOM out."""

import json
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
from ..views.display import look_at, show_image
from .patient import Patient
from .progress import showing_progress
from .section import Act, Section, set_text
from .session import Session, places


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
        self._patient: Patient | None = None
        self.forget_patient()

    def forget_patient(self) -> None:
        self.ui.patientEdit.text = ""
        set_text(self.ui.savedLabel, "")

    def refresh(self) -> None:
        if self._patient is not self.session.patient:
            self._patient = self.session.patient
            self.forget_patient()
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
        self.session.take_in(*import_dicom(place, places().temporary))
        show_image(self.session.node("image"))
        if segmentation := self.session.node("segmentation"):
            bounds = [0.0] * 6
            segmentation.GetRASBounds(bounds)
            look_at(FLIP * np.reshape(bounds, (3, 2)).mean(axis=1))

    def _read_goals(self) -> None:
        if path := qt.QFileDialog.getOpenFileName(
            self.ui.goalSheetButton, _("Goal sheet"), "", _("Sheets") + " (*.csv *.txt *.xlsx)"
        ):
            with showing_progress():  # which closes before the warnings open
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
            folder = export_dicom(plan, case, Path(parent))
            set_text(self.ui.savedLabel, _("Saved {}").format(folder))
