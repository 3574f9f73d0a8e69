"""The numbers that apply where the user has set none, shown in the controls that would set them."""

from dataclasses import replace
from typing import Any

from slicer.i18n import tr as _

from ..._errors import InputError
from ..._modalities.conformal import modality as conformal
from ..._modalities.gamma_knife.modality import GammaKnife
from ..._modalities.imrt import modality as imrt
from ..._modalities.proton import modality as proton
from ..._modalities.registry import modality_of
from ..._spec.plan_spec import DefaultGoals, PlanSpec, Style
from ..._spec.style import style_of
from .default_goals import goal_controls
from .section import Section


class UsualValues(Section):
    def refresh(self) -> None:
        ui, spec = self.ui, self._spec()
        modality = modality_of(spec)
        automatic = style_of(replace(spec, style=None), is_peaked=modality.has_peaked_dose)
        names = {"stereotactic": _("stereotactic"), "conventional": _("conventional")}
        ui.styleCombo.setItemText(0, _("Automatic: {}").format(names[automatic]))
        style = spec.style or automatic
        goals = modality.default_goals(spec, style) if spec.automatic else DefaultGoals()
        for key, (_check, spin) in goal_controls(ui).items():
            _show(spin, getattr(goals, key) or None)
        _show(ui.skinSpin, modality.skin_mm)
        _show(ui.doseRateSpin, _dose_rate_gy_per_min(spec))
        ui.gantryEdit.placeholderText = _gantry_angles(spec, style)

    def _spec(self) -> PlanSpec:
        """With the targets if they can be read, since their doses bear on the style."""
        settings = self.session.settings
        try:
            return settings.full_spec(self.session.names)
        except InputError:
            return settings.spec


def _show(spin: Any, usual: float | None) -> None:
    text = _("Usual: {}").format(_("none") if usual is None else f"{usual:g}{spin.suffix}")
    if spin.specialValueText != text:  # setting it wipes what is being typed
        spin.specialValueText = text


def _dose_rate_gy_per_min(spec: PlanSpec) -> float | None:
    """As the machine's file has it, before any decay."""
    modality = modality_of(spec)
    if not isinstance(modality, GammaKnife):
        return None
    try:
        return modality.engine(spec).machine.dose_rate_gy_per_min
    except InputError:  # planning says what is wrong with the file
        return None


def _gantry_angles(spec: PlanSpec, style: Style) -> str:
    if spec.modality != "conformal":
        angles = proton.USUAL_GANTRY_DEG if spec.modality == "protons" else imrt.USUAL_GANTRY_DEG
        return ", ".join(map(str, angles))
    if spec.automatic and style == "stereotactic" and not spec.conformal.angles:
        return _("Every {}°").format(conformal.STEREOTACTIC_GANTRY_DEG.step)
    count = spec.conformal.angles or conformal.USUAL_ANGLES
    return _("The best {} of every {}°").format(count, conformal.USUAL_GANTRY_DEG.step)
