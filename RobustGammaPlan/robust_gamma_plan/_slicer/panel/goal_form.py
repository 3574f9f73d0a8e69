"""Add a goal: writes its text into the table, for those who do not know the syntax."""

from typing import Any

from ..._spec.goal_text import parse_goal
from .section import Act, Section, set_items
from .session import Session

# As in the list of metrics: the text, the unit of the number in it, and the unit of the bound.
METRICS = (
    ("Dmean", "", "Gy"),
    ("Dmax", "", "Gy"),
    ("Dmin", "", "Gy"),
    ("D{:g}%", "%", "Gy"),
    ("D{:g}cc", "cc", "Gy"),
    ("V{:g}Gy", "Gy", "%"),
    ("V{:g}Gy", "Gy", "cc"),
)
RANKS = ("{}", "limit {}", *(f"{{}} rank {rank}" for rank in range(1, 6)))


class GoalForm(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self._ids: list[str] = []
        self.on(ui.metricCombo, "activated(int)", self._show_units)
        self.on(ui.addGoalButton, "clicked()", self._add)
        self._show_units()

    def refresh(self) -> None:
        combo, names = self.ui.goalSegmentCombo, self.session.names
        chosen = self._ids[combo.currentIndex] if self._ids else None
        self._ids, self.ui.goalSection.visible = list(names), bool(names)
        set_items(combo, list(names.values()), self._ids.index(chosen) if chosen in self._ids else 0)

    def _show_units(self) -> None:
        _, at_unit, unit = METRICS[self.ui.metricCombo.currentIndex]
        self.ui.metricSpin.visible = bool(at_unit)
        self.ui.metricSpin.suffix, self.ui.boundSpin.suffix = f" {at_unit}", f" {unit}"

    def _add(self) -> None:
        ui, id_ = self.ui, self._ids[self.ui.goalSegmentCombo.currentIndex]
        metric, _, unit = METRICS[ui.metricCombo.currentIndex]
        relation = ("<=", ">=")[ui.relationCombo.currentIndex]
        text = f"{metric.format(ui.metricSpin.value)} {relation} {ui.boundSpin.value:g} {unit}"
        if ui.goalConfidenceSpin.value > ui.goalConfidenceSpin.minimum:
            text += f" in {ui.goalConfidenceSpin.value:g} %"
        name = self.session.names[id_]
        parse_goal(f"{name}: {text}")
        text = RANKS[ui.rankCombo.currentIndex].format(text)
        self.session.settings = self.session.settings.with_further_goal(id_, text)
