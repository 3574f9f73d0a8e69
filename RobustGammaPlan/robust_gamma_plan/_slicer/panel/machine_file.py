"""A machine file of the user's own, chosen or fitted to scans."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import qt
from slicer.i18n import tr as _

from ..._errors import InputError
from ..._fitting.machine_fit import fit_machine
from ..._modalities.registry import has_gantry
from ..._spec.plan_spec import PlanSpec
from ..scene.waiting import aside
from .section import Act, Section
from .session import Session


def kind_of_machine(spec: PlanSpec) -> str:
    """As a fit's summary names it."""
    return "photons" if spec.modality in ("imrt", "conformal") else spec.modality


def with_machine_file(spec: PlanSpec, path: str | None) -> PlanSpec:
    if has_gantry(spec):
        return replace(spec, beams=replace(spec.beams, machine_file=path))
    return replace(spec, gamma_knife=replace(spec.gamma_knife, machine_file=path))


class MachineFile(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self.on(ui.machineFileButton, "clicked()", self._choose)
        self.on(ui.fitButton, "clicked()", self._fit)
        self.on(ui.builtInButton, "clicked()", lambda: self._use(None))

    def refresh(self) -> None:
        spec = self.session.settings.spec
        path = (spec.beams if has_gantry(spec) else spec.gamma_knife).machine_file
        self.ui.machineFileButton.text = Path(path).name.replace("&", "&&")[:24] if path else _("Built in")
        self.ui.builtInButton.visible = bool(path)

    def _use(self, path: str | None) -> None:
        self.session.settings = replace(
            self.session.settings, spec=with_machine_file(self.session.settings.spec, path)
        )

    def _choose(self) -> None:
        if path := qt.QFileDialog.getOpenFileName(self.ui.fitButton, _("Machine file"), "", "JSON (*.json)"):
            self._use(path)

    def _fit(self) -> None:
        button, sheets = self.ui.fitButton, _("Sheets") + " (*.csv *.txt *.xlsx)"
        scans = qt.QFileDialog.getOpenFileName(button, _("Sheet of scans"), "", sheets)
        folder = scans and qt.QFileDialog.getExistingDirectory(
            button, _("An empty folder for the machine file")
        )
        if not folder:
            return
        kind = aside("Fitting the machine", lambda: fit_machine(scans, folder))["machine"]
        qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(Path(folder, "fit.html"))))
        if kind != kind_of_machine(self.session.settings.spec):
            raise InputError(
                _("The scans are of {}; choose that machine, and then its new file.").format(kind)
            )
        self._use(str(Path(folder, "machine.json")))
