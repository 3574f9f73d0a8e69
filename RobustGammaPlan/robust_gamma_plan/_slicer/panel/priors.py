"""Earlier courses, and the α/β by which they are summed."""

from dataclasses import replace
from itertools import count
from typing import Any

import slicer
from slicer.i18n import tr as _

from ..._errors import InputError
from ..scene.dose_nodes import are_one_course, course_of, refuse_other_than_dose
from ..scene.prior_nodes import stranger_warning
from .patient import ANATOMY, Patient
from .section import Act, Section, fill_table, set_value
from .session import Session
from .settings import PriorRow


class Priors(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        ui.priorSelector.setMRMLScene(slicer.mrmlScene)
        self.on(ui.priorSelector, "nodeActivated(vtkMRMLNode*)", self._offer_fractions)
        self.on(ui.addPriorButton, "clicked()", self._add)
        self.on(ui.removePriorButton, "clicked()", self._remove_last)
        self.on(ui.alphaBetaSpin, "valueChanged(double)", self._set_alpha_beta)
        self.on(ui.alphaBetaEdit, "editingFinished()", self._set_alpha_beta)
        self._shown = ""
        self._patient: Patient | None = None

    def refresh(self) -> None:
        ui, settings = self.ui, self.session.settings
        if self._patient is not self.session.patient:
            self._patient = self.session.patient
            ui.priorSelector.setCurrentNode(None)
            ui.priorFractionsSpin.value, ui.priorEqd2Check.checked = 0, False
        rows = [
            (
                node.GetName() if (node := self.session.node(one.role)) else _("(deleted)"),
                _("In EQD2") if one.is_eqd2 else str(one.fractions),
                f"{one.recovery_percent:g} %",
                f"{one.error_sd_mm:g} mm, {one.error_sd_deg:g}°",
            )
            for one in settings.priors
        ]
        fill_table(ui.priorTable, (_("Dose"), _("Fractions"), _("Recovered"), _("Error")), rows)
        ui.removePriorButton.enabled = bool(rows)
        set_value(ui.alphaBetaSpin, settings.spec.alpha_beta_gy)
        text = "; ".join(f"{name} = {gy:g}" for name, gy in settings.spec.alpha_beta_by_structure.items())
        if text != self._shown:  # or a refresh would wipe what is being typed
            ui.alphaBetaEdit.text = self._shown = text

    def _offer_fractions(self) -> None:
        if fractions := course_of(self.ui.priorSelector.currentNode()).fractions:
            self.ui.priorFractionsSpin.value = fractions

    def _add(self) -> None:
        ui, settings = self.ui, self.session.settings
        node = ui.priorSelector.currentNode()
        is_eqd2 = bool(ui.priorEqd2Check.checked)
        fractions = int(ui.priorFractionsSpin.value) or course_of(node).fractions
        if node is None or not (fractions or is_eqd2):
            raise InputError(
                _("An earlier course needs its dose volume and its number of fractions; give both.")
            )
        refuse_other_than_dose(node)
        if any(are_one_course(node, self.session.node(one.role)) for one in settings.priors):
            raise InputError(
                _("The course of {!r} is listed already, and would count twice.").format(node.GetName())
            )
        role = next(f"prior{n}" for n in count() if all(one.role != f"prior{n}" for one in settings.priors))
        errors = ui.priorShiftSpin.value, ui.priorTurnSpin.value
        row = PriorRow(role, fractions, ui.recoverySpin.value, *errors, is_eqd2=is_eqd2)
        ui.priorEqd2Check.checked = False  # or the next course would silently go unconverted
        self.session.choose(role, node)
        self.session.settings = replace(settings, priors=(*settings.priors, row))
        self.session.notice = stranger_warning(node, list(map(self.session.node, ANATOMY)))

    def _remove_last(self) -> None:
        settings = self.session.settings
        self.session.choose(settings.priors[-1].role, None)
        self.session.settings = replace(settings, priors=settings.priors[:-1])

    def _set_alpha_beta(self) -> None:
        pairs = [part.rpartition("=") for part in self.ui.alphaBetaEdit.text.split(";") if part.strip()]
        try:
            own = {
                name.strip(): float(gy.lower().replace("gy", "").replace(",", "."))
                for name, _sign, gy in pairs
            }
        except ValueError:
            raise InputError(_("Cannot read the α/β; type them like Brainstem = 2; Tumour = 10.")) from None
        self.session.change_spec(alpha_beta_gy=self.ui.alphaBetaSpin.value, alpha_beta_by_structure=own)
