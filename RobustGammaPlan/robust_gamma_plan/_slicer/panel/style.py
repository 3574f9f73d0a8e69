"""The kind of plan: its style and prescription, the skin, its own goals, and what the protocol has set."""

from dataclasses import replace
from typing import Any, get_args

from slicer.i18n import tr as _

from ..._modalities.registry import modality_of
from ..._spec.organ_names import is_ptv
from ..._spec.plan_spec import Prescribe, Style
from ..._spec.protocol import ERRORS, account_of, has_no_errors, value_at
from .section import Act, Section, set_text, set_value
from .session import Session

PLACEHOLDERS = {"time": "time <= 45 min", "MU": "MU <= 600"}
STYLES = (None, *get_args(Style))


class StyleSection(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self._shown_goals = ""
        self.on(ui.styleCombo, "activated(int)", self._set_style)
        self.on(ui.prescribeCombo, "activated(int)", self._set_style)
        self.on(ui.skinSpin, "valueChanged(double)", self._set_skin)
        self.on(ui.planGoalsEdit, "editingFinished()", self._set_goals)

    def refresh(self) -> None:
        ui, settings = self.ui, self.session.settings
        spec = settings.spec
        ui.styleCombo.currentIndex = STYLES.index(spec.style)
        ui.prescribeCombo.currentIndex = get_args(Prescribe).index(spec.prescribe)
        set_value(ui.skinSpin, ui.skinSpin.minimum if spec.skin_mm is None else spec.skin_mm)
        ui.planGoalsEdit.placeholderText = PLACEHOLDERS.get(modality_of(spec).delivery_figure or "", "")
        if settings.plan_goals != self._shown_goals:  # or a refresh would wipe what is being typed
            ui.planGoalsEdit.text = self._shown_goals = settings.plan_goals
        set_text(ui.protocolLabel, self._account())

    def _set_style(self) -> None:
        self.session.change_spec(
            style=STYLES[self.ui.styleCombo.currentIndex],
            prescribe=get_args(Prescribe)[self.ui.prescribeCombo.currentIndex],
        )

    def _set_skin(self) -> None:
        depth_mm = self.ui.skinSpin.value
        self.session.change_spec(skin_mm=depth_mm if depth_mm >= 0 else None)

    def _set_goals(self) -> None:
        self.session.settings = replace(self.session.settings, plan_goals=self.ui.planGoalsEdit.text)

    def _account(self) -> str:
        settings, names = self.session.settings, self.session.names
        protocol, spec, taken = settings.protocol, settings.spec, settings.set_by_protocol
        offered = settings.protocol_values(names)
        kept = {key for key, value in offered.items() if key not in taken and value_at(spec, key) != value}
        lines, has_ptv = [account_of(protocol, spec, taken, kept)], any(map(is_ptv, settings.targets(names)))
        if protocol.bounds_fall_off:
            lines.append(_("A PTV also gets D99% >= 90 %, and goals on R50 and D2cm by its volume."))
        if names and protocol.source and (missing := protocol.missing(names.values())):
            lines.append(_("Not found by name: {}.").format(", ".join(missing)))
        # The roles may have changed since the protocol was chosen.
        if protocol.ptv_holds_errors and taken >= ERRORS and has_ptv != has_no_errors(spec):
            cause = (
                _("The PTV's errors count twice.")
                if has_ptv
                else _("No target is a PTV, and no error counts.")
            )
            lines.append(f"⚠ {cause} " + _("Choose the protocol again, or set the errors."))
        return " ".join(filter(None, lines))
