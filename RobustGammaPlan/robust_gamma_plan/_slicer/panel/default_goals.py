"""The default goals: each as usual for the machine, changed, or off."""

from dataclasses import replace
from functools import partial
from typing import Any

from .section import Act, Section, set_value
from .session import Session


def goal_controls(ui: Any) -> dict[str, tuple[Any, Any]]:
    """Each one's check box and spin box, by its key in the spec."""
    return {
        "cold_spot_percent": (ui.coldSpotCheck, ui.coldSpotSpin),
        "evenness_percent": (ui.evennessCheck, ui.evennessSpin),
        "target_maximum_percent": (ui.targetMaximumCheck, ui.targetMaximumSpin),
        "hot_spot_percent": (ui.hotSpotCheck, ui.hotSpotSpin),
        "conformity_percent": (ui.conformityCheck, ui.conformitySpin),
        "time_percent": (ui.timeCheck, ui.timeSpin),
    }


class DefaultGoalControls(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self._controls = goal_controls(ui)
        for key, (check, spin) in self._controls.items():
            self.on(check, "clicked()", partial(self._set, key))
            self.on(spin, "valueChanged(double)", partial(self._set, key))

    def refresh(self) -> None:
        for key, (check, spin) in self._controls.items():
            percent = getattr(self.session.settings.spec.default_goals, key)
            check.checked = spin.enabled = percent != 0
            set_value(spin, percent or spin.minimum)

    def _set(self, key: str) -> None:
        check, spin = self._controls[key]
        percent = spin.value if spin.value > spin.minimum else None
        goals = replace(self.session.settings.spec.default_goals, **{key: percent if check.checked else 0})
        self.session.change_spec(default_goals=goals)
