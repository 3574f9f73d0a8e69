"""The machine, and the settings that only it has."""

import re
from dataclasses import replace
from typing import Any

from slicer.i18n import tr as _

from ..._errors import InputError
from ..._modalities.registry import errors_of, has_gantry
from ..._spec.plan_spec import MODALITY_NAMES, PlanSpec
from .machine_file import kind_of_machine, with_machine_file
from .section import Act, Section, set_value
from .session import Session


def with_modality(earlier: PlanSpec, modality: str) -> PlanSpec:
    """Without the settings that the new machine cannot have."""
    spec = replace(earlier, modality=modality)
    if kind_of_machine(spec) != kind_of_machine(earlier):
        spec = replace(with_machine_file(earlier, None), modality=modality)
    if not has_gantry(spec):
        spec = replace(spec, beams=replace(spec.beams, gantry_deg=(), couch_deg=()))
    if modality != "protons":
        robustness = "cvar" if spec.robustness == "analytic" else spec.robustness
        spec = replace(spec, robustness=robustness, errors=replace(spec.errors, range_sd_percent=None))
    return spec


class Machine(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self._shot_spins = ui.doseRateSpin, ui.maxShotsSpin, ui.lowIsodoseSpin, ui.highIsodoseSpin
        self._shown_angles = ""
        self.on(ui.machineCombo, "activated(int)", self._set_modality)
        for spin in self._shot_spins:
            self.on(spin, "valueChanged(double)", self._set_shots)
        self.on(ui.bedCheck, "clicked()", self._set_bed)
        self.on(ui.gapSpin, "valueChanged(double)", self._set_bed)
        self.on(ui.gantryEdit, "editingFinished()", self._set_beams)
        self.on(ui.waterCheck, "clicked()", self._set_beams)
        self.on(ui.rangeSpin, "valueChanged(double)", self._set_range_error)
        self.on(ui.airGapSpin, "valueChanged(double)", self._set_air_gap)

    def refresh(self) -> None:
        ui, spec = self.ui, self.session.settings.spec
        ui.machineCombo.currentIndex = MODALITY_NAMES.index(spec.modality)
        shots = spec.gamma_knife
        values = shots.dose_rate_gy_per_min or 0, shots.max_shots or 0, *(shots.isodose_percent or (20, 100))
        for spin, value in zip(self._shot_spins, values, strict=True):
            set_value(spin, value)
        for widget in (*self._shot_spins, ui.isocentresSelector, ui.frameSelector, ui.bedCheck):
            widget.enabled = not has_gantry(spec)
        ui.gantryLabel.visible = ui.gantryEdit.visible = ui.waterCheck.visible = has_gantry(spec)
        for widget in (ui.rangeLabel, ui.rangeSpin, ui.airGapLabel, ui.airGapSpin):
            widget.visible = spec.modality == "protons"
        set_value(ui.airGapSpin, spec.protons.air_gap_mm)
        ui.bedCheck.checked, ui.gapSpin.enabled = shots.bed, shots.bed and not has_gantry(spec)
        set_value(ui.gapSpin, shots.gap_s)
        ui.waterCheck.checked = spec.beams.in_water
        set_value(ui.rangeSpin, errors_of(spec).range_sd_percent or 0)
        if (text := ", ".join(f"{angle:g}" for angle in spec.beams.gantry_deg)) != self._shown_angles:
            ui.gantryEdit.text = self._shown_angles = text  # or a refresh would wipe what is being typed

    def _set_modality(self) -> None:
        spec = with_modality(self.session.settings.spec, MODALITY_NAMES[self.ui.machineCombo.currentIndex])
        self.session.settings = replace(self.session.settings, spec=spec)

    def _set_shots(self) -> None:
        dose_rate, most, *isodoses = (spin.value for spin in self._shot_spins)
        machine = replace(
            self.session.settings.spec.gamma_knife,
            dose_rate_gy_per_min=dose_rate or None,
            max_shots=int(most) or None,
            isodose_percent=None if isodoses == [20, 100] else (isodoses[0], isodoses[1]),
        )
        self.session.change_spec(gamma_knife=machine)

    def _set_bed(self) -> None:
        machine, ui = self.session.settings.spec.gamma_knife, self.ui
        self.session.change_spec(
            gamma_knife=replace(machine, bed=ui.bedCheck.checked, gap_s=ui.gapSpin.value)
        )

    def _set_beams(self) -> None:
        try:
            angles = tuple(map(float, re.findall(r"[^\s,;°]+", self.ui.gantryEdit.text)))
        except ValueError:
            raise InputError(_("Cannot read the gantry angles; type degrees, as in 90, 270.")) from None
        beams = self.session.settings.spec.beams
        self.session.change_spec(beams=replace(beams, gantry_deg=angles, in_water=self.ui.waterCheck.checked))

    def _set_air_gap(self) -> None:
        protons = self.session.settings.spec.protons
        self.session.change_spec(protons=replace(protons, air_gap_mm=self.ui.airGapSpin.value))

    def _set_range_error(self) -> None:
        errors = self.session.settings.spec.errors
        self.session.change_spec(errors=replace(errors, range_sd_percent=self.ui.rangeSpin.value))
