"""The chosen plan's verdict, findings and goals. A click on one goes to the spot that decides it."""

from functools import partial
from typing import Any

import qt
from slicer.i18n import tr as _

from ..._report.colours import FAIL_COLOUR, NEUTRAL_COLOUR, PARTLY_COLOUR, PASS_COLOUR
from ..._report.goal_rows import GoalRow, goal_rows, headline, other_findings, with_verdict
from ..scene.scene_in import read_volume
from ..scene.scene_out import PlanNodes, widest_dose
from ..views.display import look_at, show_volume, stop_movies
from .section import Act, Section, fill_table, set_text
from .session import Session

COLOURS = {"pass": PASS_COLOUR, "partly": PARTLY_COLOUR, "fail": FAIL_COLOUR}
USUAL_ROWS = 10


class Verdict(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        ui.findingTable.connect("cellClicked(int,int)", lambda row, _: act(partial(self._to_finding, row)))
        ui.goalTable.connect("cellClicked(int,int)", lambda row, _: act(partial(self._to_goal, row)))

    def show(self, plan: PlanNodes, is_stale: bool) -> None:
        ui = self.ui
        summary, rows = _judged(plan)
        colour = PASS_COLOUR if summary["verdict"]["passes"] else FAIL_COLOUR
        if is_stale or (summary["verdict"]["passes"] and not rows):
            colour = NEUTRAL_COLOUR  # green would speak for inputs that were never judged
        style = f"background: {colour}; color: white; font-weight: bold; padding: 6px; border-radius: 3px"
        if ui.verdictLabel.styleSheet != style:
            ui.verdictLabel.styleSheet = style
        set_text(ui.verdictLabel, headline(summary, rows))
        fill_table(
            ui.findingTable, ("",), [(f"• {text}",) for text in other_findings(summary, rows).values()]
        )
        marks = {"pass": "✓ " + _("pass"), "partly": "⚠ " + _("partly"), "fail": "✗ " + _("FAIL")}
        cells = [
            (marks[row.state], f"{row.goal}\n→ {row.why}" if row.why else row.goal, row.planned, row.chance)
            for row in rows
        ]
        # No goal that is missed hides beyond the table's end.
        shown = max([USUAL_ROWS, *(count for count, row in enumerate(rows, 1) if row.state != "pass")])
        fill_table(
            ui.goalTable, ("", _("Goal"), _("Planned"), _("Chance")), cells, stretch=1, most_rows=shown
        )
        for index, row in enumerate(rows):
            mark = ui.goalTable.item(index, 0)
            mark.setBackground(qt.QBrush(qt.QColor(NEUTRAL_COLOUR if is_stale else COLOURS[row.state])))
            mark.setForeground(qt.QBrush(qt.QColor("white")))

    def _to_finding(self, index: int) -> None:
        assert self.session.plan is not None
        self._go_to("findings_mm", list(other_findings(*_judged(self.session.plan)))[index])

    def _to_goal(self, index: int) -> None:
        assert self.session.plan is not None
        row = _judged(self.session.plan)[1][index]
        if row.state == "partly":  # the goal's own spot may be sound
            self._go_to("findings_mm", row.findings[0])
        else:
            self._go_to("goals_mm", row.number)

    def _go_to(self, key: str, row: int) -> None:
        """Some findings have no spot, and plans of earlier releases have none."""
        plan = self.session.plan
        assert plan is not None
        places = plan.stored("views").get(key, [])
        if row < len(places) and places[row]:
            is_near = read_volume(plan.node("dose")).grid.clearance_mm(places[row]) > 0
            stop_movies(plan)
            show_volume(plan, plan.node("dose") if is_near else widest_dose(plan), _("Dose"))
            look_at(places[row])


def _judged(plan: PlanNodes) -> tuple[dict[str, Any], list[GoalRow]]:
    spec = plan.stored("plan")["spec"]
    summary = with_verdict(plan.summary, spec["confidence_percent"])
    return summary, goal_rows(summary, spec["coverage_percent"], spec["confidence_percent"])
