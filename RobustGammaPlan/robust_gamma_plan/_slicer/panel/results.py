"""Results: the chosen plan's indices; trade-offs to pick from; two plans compared."""

import math
from functools import partial
from typing import Any

from slicer.i18n import tr as _

from ..._evaluate.verdict import chance
from ..._report.goal_rows import other_warnings, with_verdict
from ..._report.wording import (
    all_lesions_line,
    delivery_line,
    is_stereotactic,
    lesion_rows,
    prescription_line,
    target_rows,
)
from ..scene.scene_out import PlanNodes, offer_for_export
from ..views.comparison import compare
from ..views.display import look_at_target, show_chart, show_volume
from .section import Act, Section, fill_table, set_items, set_text
from .session import Session


def _number(cell: str, layout: str) -> str:
    """A table node holds what is unknown, or does not apply, as NaN."""
    return "–" if math.isnan(float(cell)) else format(float(cell), layout)


def _compared(metric: str, cell: str) -> str:
    is_chance = metric.endswith("probability") and not math.isnan(float(cell))
    return chance(float(cell)) if is_chance else _number(cell, ".3g")


def _turned(titles: list[str], rows: list[list[str]]) -> list[tuple[str, ...]]:
    """A target or a lesion in each column, since it has more figures than the panel is wide."""
    return list(zip(titles, *rows, strict=True))


class Results(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self.on(
            ui.planCombo,
            "activated(int)",
            lambda: self._pick(session.plans[ui.planCombo.currentIndex]),
        )
        self.on(ui.compareButton, "clicked()", self._compare)
        ui.tradeOffTable.connect(
            "cellClicked(int,int)", lambda row, _: act(partial(self._pick_trade_off, row))
        )
        self._compared: list[PlanNodes] = []

    def refresh(self) -> None:
        ui, plan, plans = self.ui, self.session.plan, self.session.plans
        ui.resultsSection.visible = plan is not None
        others = [other.record.GetName() for other in plans if other != plan]
        set_items(ui.otherCombo, others, min(max(ui.otherCombo.currentIndex, 0), len(others) - 1))
        ui.compareButton.enabled = ui.otherCombo.enabled = bool(others and plan)
        if self._compared[:1] != [plan] or self._compared[1] not in plans:
            ui.comparisonTable.visible, self._compared = False, []
        self._show_trade_offs()
        if plan is not None:
            set_items(ui.planCombo, [one.record.GetName() for one in plans], plans.index(plan))
            self._show_summary(plan.summary, plan.stored("plan")["spec"])

    def show_dose(self, recentred: bool = True) -> None:
        if plan := self.session.plan:
            show_volume(plan, plan.node("dose"), _("Dose"))
            if recentred:
                look_at_target(plan)
            offer_for_export(plan)

    def _show_summary(self, summary: dict[str, Any], spec: dict[str, Any]) -> None:
        summary = with_verdict(summary, spec["confidence_percent"])
        targets, lesions = _turned(*target_rows(summary)), _turned(*lesion_rows(summary))
        if len(targets[0]) == len(lesions[0]) == 2:  # the only lesion is the target
            known = {row[0] for row in targets}
            targets += [row for row in lesions[1:] if row[0] not in known]
            lesions = lesions[:1]
        for table, rows in ((self.ui.indexTable, targets), (self.ui.lesionTable, lesions)):
            fill_table(table, rows[0], rows[1:], most_rows=len(rows))
        set_text(self.ui.prescriptionLabel, prescription_line(summary))
        lines = (all_lesions_line(summary), delivery_line(summary))
        set_text(self.ui.deliveryLabel, " ".join(filter(None, lines)))
        set_text(self.ui.warningsLabel, "\n".join(f"⚠ {warning}" for warning in other_warnings(summary)))

    def _show_trade_offs(self) -> None:
        layouts = {
            "beam_on_min": ".0f",
            "paddick": ".2f",
            "prescription_volume_cc": ".2f",
            "coverage_probability": ".1%",
        }
        rows = [
            (row["plan"], *(_number(row[key], f) for key, f in layouts.items()))
            for row in _rows(self.session.node("tradeOffs"))
        ]
        fill_table(
            self.ui.tradeOffTable,
            (_("Plan"), _("Minutes"), _("Paddick"), _("Treated cc"), _("Covered")),
            rows,
        )

    def _pick(self, plan: PlanNodes) -> None:
        self.session.choose("plan", plan.record)
        self._compared = []
        self.show_dose()

    def _pick_trade_off(self, row: int) -> None:
        table = self.session.node("tradeOffs")
        plan = PlanNodes(table.GetNodeReference(f"plan{row}"))
        if plan in self.session.plans:
            self._pick(plan)
        self.show_trade_off_chart()

    def show_trade_off_chart(self) -> None:
        if (table := self.session.node("tradeOffs")) and (chart := table.GetNodeReference("chart")):
            show_chart(chart)

    def _compare(self) -> None:
        plan = self.session.plan
        assert plan is not None
        other = [other for other in self.session.plans if other != plan][self.ui.otherCombo.currentIndex]
        titles = {
            "coverage_probability": _("chance of coverage"),
            "paddick": _("Paddick"),
            "gradient_index": _("gradient index"),
            "v12gy_cc": _("V12 (cc)"),
            "nominal": _("planned"),
            "pass_probability": _("chance"),
            "beam_on_min": _("minutes"),
            "shots": _("shots"),
        }
        if not is_stereotactic(plan.summary):
            del titles["gradient_index"], titles["v12gy_cc"]
        table = compare(plan, other)
        rows = [
            (f"{subject}, {titles[metric]}", *(_compared(metric, value) for value in values))
            for subject, metric, *values in (row.values() for row in _rows(table))
            if metric in titles
        ]
        self._compared = [plan, other]
        fill_table(self.ui.comparisonTable, ("", plan.record.GetName(), other.record.GetName()), rows)


def _rows(table: Any) -> list[dict[str, str]]:
    columns = range(table.GetNumberOfColumns() if table else 0)
    rows = range(table.GetNumberOfRows() if table else 0)
    return [
        {table.GetColumnName(column): table.GetCellText(row, column) for column in columns} for row in rows
    ]
