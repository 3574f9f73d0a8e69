"""Protocol, errors, robustness and the advanced settings: widgets over the spec."""

import json
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import qt
from slicer.i18n import tr as _

from ..._errors import InputError
from ..._records import from_plain, parse_json, to_plain
from ..._spec.error_model import ErrorModel
from ..._spec.objective import Analysis
from ..._spec.plan_spec import spec_from_plain
from ..._spec.protocol import Protocol
from ..._spec.protocols import PROTOCOLS
from . import numba_offer
from .machine import with_modality
from .presets import ERROR_PRESETS
from .section import Act, Section, set_items, set_value
from .session import Session

T = TypeVar("T")
CAUTION_PERCENTS = (100, 30, 10, 3, 0)  # of the worst treatments that shape the plan
METHODS = ("cvar", "margin", "none", "chance", "voxelwise-worst-case", "analytic")
IN_THE_TABLE = ("targets", "goals", "limits", "body", "densities", "spare")


class PrescriptionSection(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self._sizes = (ui.leftSpin, ui.posteriorSpin, ui.superiorSpin)
        self._turns, self._shown_json = (ui.rotationSpin, ui.rollSpin, ui.yawSpin), ""
        self.on(ui.protocolCombo, "activated(int)", self._apply_protocol)
        self.on(ui.saveProtocolButton, "clicked()", self._save_protocol)
        self.on(ui.errorCombo, "activated(int)", self._apply_error_preset)
        self.on(ui.saveErrorsButton, "clicked()", lambda: self._save("errors", session.settings.spec.errors))
        self.on(ui.perAxisCheck, "clicked()", self._switch_axes)
        for spin in (*self._sizes, *self._turns):
            self.on(spin, "valueChanged(double)", self._set_errors)
        self.on(
            ui.coverageSpin,
            "valueChanged(double)",
            lambda: session.change_spec(coverage_percent=ui.coverageSpin.value),
        )
        self.on(
            ui.confidenceSpin,
            "valueChanged(double)",
            lambda: session.change_spec(confidence_percent=ui.confidenceSpin.value),
        )
        self.on(
            ui.goalsAtConfidenceCheck,
            "clicked()",
            lambda: session.change_spec(goals_at_confidence=ui.goalsAtConfidenceCheck.checked),
        )
        self.on(
            ui.sparingSpin, "valueChanged(double)", lambda: session.change_spec(sparing=ui.sparingSpin.value)
        )
        self.on(ui.cautionSlider, "valueChanged(int)", self._set_method)
        self.on(ui.methodCombo, "activated(int)", self._set_method)
        self.on(ui.marginSpin, "valueChanged(double)", self._set_method)
        self.on(
            ui.fractionsSpin,
            "valueChanged(double)",
            lambda: session.change_spec(fractions=ui.fractionsSpin.value),
        )
        self.on(
            ui.randomSpin,
            "valueChanged(double)",
            lambda: session.change_spec(
                errors=replace(session.settings.spec.errors, random_sd_mm=ui.randomSpin.value)
            ),
        )
        self.on(
            ui.analysisCheck,
            "clicked()",
            lambda: session.change_spec(analysis=Analysis() if ui.analysisCheck.checked else None),
        )
        self.on(
            ui.automaticCheck, "clicked()", lambda: session.change_spec(automatic=ui.automaticCheck.checked)
        )
        self.on(ui.applyJsonButton, "clicked()", self._apply_json)
        self.on(ui.numbaButton, "clicked()", self._install_numba)
        ui.numbaButton.visible = numba_offer.can_be_offered()

    def refresh(self) -> None:
        ui, settings = self.ui, self.session.settings
        spec = settings.spec
        names = list(self._protocols() | {settings.protocol_name: settings.protocol})
        set_items(ui.protocolCombo, names, names.index(settings.protocol_name))
        presets = self._error_presets()
        matching = [index for index, errors in enumerate(presets.values()) if errors == spec.errors]
        set_items(ui.errorCombo, [*presets, _("Custom")], matching[-1] if matching else len(presets))
        for spin, value in (
            *zip(self._sizes, to_plain(spec.errors.setup_sd_mm), strict=True),
            (ui.fractionsSpin, spec.fractions),
            (ui.randomSpin, max(to_plain(spec.errors.random_sd_mm))),
            *zip(self._turns, np.ravel(spec.errors.rotation_sd_deg).tolist(), strict=False),
            (ui.coverageSpin, spec.coverage_percent),
            (ui.confidenceSpin, spec.confidence_percent),
            (ui.marginSpin, spec.margin_mm or 0),
            (ui.sparingSpin, spec.sparing),
        ):
            set_value(spin, value)
        suffix = " " + (_("fraction") if spec.fractions == 1 else _("fractions"))
        if ui.fractionsSpin.suffix != suffix:  # setting it wipes what is being typed
            ui.fractionsSpin.suffix = suffix
        is_per_axis = isinstance(spec.errors.rotation_sd_deg, tuple)
        ui.perAxisCheck.checked = ui.rollSpin.visible = ui.yawSpin.visible = is_per_axis
        ui.automaticCheck.checked = spec.automatic
        ui.analysisCheck.checked = spec.analysis is not None
        ui.goalsAtConfidenceCheck.checked = spec.goals_at_confidence
        percent = {"expected": 100, "worst-case": 0}.get(spec.robustness, spec.cvar_percent)
        ui.cautionSlider.value = CAUTION_PERCENTS.index(min(CAUTION_PERCENTS, key=lambda p: abs(p - percent)))
        ui.cautionLabel.text = {
            100: _("Shape the plan by all treatments:"),
            0: _("Shape the plan by the worst treatment:"),
        }.get(int(percent), _("Shape the plan by the worst {:g} % of treatments:").format(percent))
        ui.cautionLabel.enabled = ui.cautionSlider.enabled = spec.robustness not in METHODS[1:]
        ui.confidenceSpin.enabled = spec.robustness != "none"
        ui.methodCombo.currentIndex = METHODS.index(spec.robustness) if spec.robustness in METHODS else 0
        ui.marginSpin.enabled = spec.robustness == "margin"
        text = json.dumps(
            {key: value for key, value in to_plain(spec).items() if key not in IN_THE_TABLE}, indent=1
        )
        if text != self._shown_json:  # or a refresh would wipe what is being typed
            ui.jsonEdit.plainText = self._shown_json = text

    def _protocols(self) -> dict[str, Protocol]:
        return PROTOCOLS | _saved("protocols", Protocol)

    def _error_presets(self) -> dict[str, ErrorModel]:
        return ERROR_PRESETS | _saved("errors", ErrorModel)

    def _apply_protocol(self) -> None:
        name, settings = self.ui.protocolCombo.currentText, self.session.settings
        protocol = self._protocols().get(name, settings.protocol)
        earlier, settings = settings.spec.modality, settings.with_protocol(name, protocol, self.session.names)
        if (modality := settings.spec.modality) != earlier:
            settings = replace(
                settings, spec=with_modality(replace(settings.spec, modality=earlier), modality)
            )
        self.session.settings = settings

    def _save_protocol(self) -> None:
        protocol = self.session.settings.as_protocol(self.session.names)
        if name := self._save("protocols", protocol):
            self.session.settings = self.session.settings.with_protocol(name, protocol, self.session.names)

    def _save(self, kind: str, preset: object) -> str:
        name = qt.QInputDialog.getText(self.ui.protocolCombo, _("Save preset"), _("Name:")).strip()
        if name in PROTOCOLS or name in ERROR_PRESETS:
            raise InputError(_("A built-in preset has that name; choose another."))
        if name:
            qt.QSettings().setValue(
                f"RobustGammaPlan/{kind}", json.dumps(_stored(kind) | {name: to_plain(preset)})
            )
        return name

    def _apply_error_preset(self) -> None:
        if errors := self._error_presets().get(self.ui.errorCombo.currentText):
            self.session.change_spec(errors=errors)

    def _set_errors(self) -> None:
        sizes = tuple(spin.value for spin in self._sizes)
        errors = self.session.settings.spec.errors
        turns = tuple(spin.value for spin in self._turns)
        rotation = turns if self.ui.perAxisCheck.checked else turns[0]
        self.session.change_spec(errors=replace(errors, setup_sd_mm=sizes, rotation_sd_deg=rotation))

    def _switch_axes(self) -> None:
        for spin in self._turns[1:]:
            spin.value = self.ui.rotationSpin.value
        self._set_errors()

    def _set_method(self) -> None:
        percent = CAUTION_PERCENTS[self.ui.cautionSlider.value]
        robust = {100: "expected", 0: "worst-case"}.get(percent, "cvar")
        robustness = (robust, *METHODS[1:])[self.ui.methodCombo.currentIndex]
        self.session.change_spec(
            robustness=robustness,
            cvar_percent=percent if robustness == "cvar" else self.session.settings.spec.cvar_percent,
            margin_mm=self.ui.marginSpin.value or None if robustness == "margin" else None,
            probability_bounds=None,
        )

    def _apply_json(self) -> None:
        spec = spec_from_plain(parse_json(self.ui.jsonEdit.plainText, _("The settings")), "settings")
        if any(getattr(spec, key) for key in IN_THE_TABLE):
            raise InputError(
                _("Roles, doses, goals, limits and densities belong in the table; remove them here.")
            )
        self.session.settings = replace(self.session.settings, spec=spec)

    def _install_numba(self) -> None:
        numba_offer.install()
        if self.session.run is None:
            self.session.cancel()  # a warm process has looked for Numba already
        self.ui.numbaButton.visible = numba_offer.can_be_offered()


def _stored(kind: str) -> dict[str, Any]:
    return json.loads(qt.QSettings().value(f"RobustGammaPlan/{kind}") or "{}")


def _saved(kind: str, record: type[T]) -> dict[str, T]:
    return {name: from_plain(record, data, name) for name, data in _stored(kind).items()}
