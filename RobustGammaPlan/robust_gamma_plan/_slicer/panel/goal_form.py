"""Add a goal: writes its text into the table, for those who do not know the syntax."""

from dataclasses import dataclass
from typing import Any

from ..._spec.goal_text import parse_goal
from ..._spec.goals import WHOLE_PLAN
from .section import Act, Section, set_items
from .session import Session


@dataclass(frozen=True)
class Figure:
    text: str
    at_unit: str | None  # of the number in the text, if it has one
    unit: str  # of the bound
    relation: str | None = None  # the one that is usual for it


# As in the list of metrics.
METRICS = (
    Figure("Dmean", None, "Gy"),
    Figure("Dmax", None, "Gy"),
    Figure("Dmin", None, "Gy"),
    Figure("D{:g}%", "%", "Gy"),
    Figure("D{:g}cc", "cc", "Gy"),
    Figure("V{:g}Gy", "Gy", "%"),
    Figure("V{:g}Gy", "Gy", "cc"),
    Figure("CV{:g}Gy", "Gy", "cc", ">="),
    Figure("gEUD{:g}", "", "Gy"),
    Figure("Paddick", None, "", ">="),
    Figure("GI", None, "", "<="),
    Figure("R50", None, "", "<="),
    Figure("D2cm", None, "%", "<="),
    Figure("time", None, "min", "<="),
    Figure("MU", None, "", "<="),
)
OF_PLAN = ("time", "MU")
WITHOUT_CHANCE = (*OF_PLAN, "Paddick", "GI", "R50")
PHYSICAL = (*WITHOUT_CHANCE, "gEUD{:g}", "D2cm")
RELATIONS = ("<=", ">=")
SCALES = ("", "EQD2", "BED")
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
        ui, figure = self.ui, METRICS[self.ui.metricCombo.currentIndex]
        ui.metricSpin.visible = figure.at_unit is not None
        ui.metricSpin.minimum = -100 if figure.at_unit == "" else 0  # a target's gEUD has a negative exponent
        ui.metricSpin.suffix, ui.boundSpin.suffix = f" {figure.at_unit or ''}", f" {figure.unit}"
        ui.goalSegmentCombo.enabled = figure.text not in OF_PLAN
        ui.goalConfidenceSpin.enabled = figure.text not in WITHOUT_CHANCE
        ui.scaleCombo.visible = figure.text not in PHYSICAL
        if figure.relation:
            ui.relationCombo.currentIndex = RELATIONS.index(figure.relation)

    def _add(self) -> None:
        ui, id_ = self.ui, self._ids[self.ui.goalSegmentCombo.currentIndex]
        figure, settings = METRICS[ui.metricCombo.currentIndex], self.session.settings
        parts = [
            figure.text.format(ui.metricSpin.value),
            RELATIONS[ui.relationCombo.currentIndex],
            f"{ui.boundSpin.value:g}",
            figure.unit,
            "" if figure.text in PHYSICAL else SCALES[ui.scaleCombo.currentIndex],
        ]
        if figure.text not in WITHOUT_CHANCE and ui.goalConfidenceSpin.value > ui.goalConfidenceSpin.minimum:
            parts.append(f"in {ui.goalConfidenceSpin.value:g} %")
        text, is_of_plan = " ".join(filter(None, parts)), figure.text in OF_PLAN
        parse_goal(f"{WHOLE_PLAN if is_of_plan else self.session.names[id_]}: {text}", prescription_gy=1)
        text = RANKS[ui.rankCombo.currentIndex].format(text)
        self.session.settings = (
            settings.with_further_plan_goal(text) if is_of_plan else settings.with_further_goal(id_, text)
        )
