"""The chosen plan's verdict, findings and goals. A click on one goes to the spot that decides it."""

from functools import partial
from typing import Any

import qt
from slicer.i18n import tr as _

from ..._report.colours import FAIL_COLOUR, NEUTRAL_COLOUR, PASS_COLOUR
from ..._report.wording import default_goal_rows, finding_lines, goal_rows, headline, with_verdict
from ..scene.scene_in import read_volume
from ..scene.scene_out import PlanNodes, widest_dose
from ..views.display import look_at, show_volume, stop_movies
from .section import Act, Section, fill_table, set_text
from .session import Session


class Verdict(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        for table, key in ((ui.findingTable, "findings_mm"), (ui.goalTable, "goals_mm")):
            table.connect("cellClicked(int,int)", partial(self._clicked, key))

    def show(self, plan: PlanNodes, is_stale: bool) -> None:
        ui, spec = self.ui, plan.stored("plan")["spec"]
        summary = with_verdict(plan.summary, spec["confidence_percent"])
        rows = goal_rows(summary, spec["coverage_percent"]) + default_goal_rows(summary)
        colour = PASS_COLOUR if summary["verdict"]["passes"] else FAIL_COLOUR
        if is_stale or (summary["verdict"]["passes"] and not rows):
            colour = NEUTRAL_COLOUR  # green would speak for inputs that were never judged
        style = f"background: {colour}; color: white; font-weight: bold; padding: 6px; border-radius: 3px"
        if ui.verdictLabel.styleSheet != style:
            ui.verdictLabel.styleSheet = style
        set_text(ui.verdictLabel, headline(summary))
        fill_table(ui.findingTable, ("",), [(f"• {text}",) for text in finding_lines(summary)])
        cells = [
            ("✓ " + _("pass") if row.passes else "✗ " + _("FAIL"), row.goal, row.planned, row.chance)
            for row in rows
        ]
        fill_table(ui.goalTable, ("", _("Goal"), _("Planned"), _("Chance")), cells, stretch=1)
        for index, row in enumerate(rows):
            mark = ui.goalTable.item(index, 0)
            mark.setBackground(qt.QBrush(qt.QColor(PASS_COLOUR if row.passes else FAIL_COLOUR)))
            mark.setForeground(qt.QBrush(qt.QColor("white")))

    def _clicked(self, key: str, row: int, column: int) -> None:
        self.act(partial(self._go_to, key, row))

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
