"""Inputs: the nodes, and each segment's role, dose and goals."""

from dataclasses import replace
from functools import partial
from typing import Any, get_args

import qt
import slicer
from slicer.i18n import tr as _

from ..views.sample import load_sample
from .presets import Role
from .section import Act, Section, fit_table
from .session import INPUTS, Session
from .settings import SegmentRow

NAME, ROLE, DOSE, GOALS = range(4)


class Inputs(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self._ids: list[str] = []
        self._selectors = {role: getattr(ui, f"{role}Selector") for role in INPUTS}
        for role, selector in self._selectors.items():
            selector.setMRMLScene(slicer.mrmlScene)
            # Only the user's own pick: a selector also jumps by itself when nodes are deleted or imported.
            self.on(selector, "nodeActivated(vtkMRMLNode*)", partial(self._choose, role))
        self.on(ui.sampleButton, "clicked()", self._load_sample)
        ui.segmentTable.connect("cellChanged(int,int)", lambda row, _: act(partial(self._edit, row)))

    def refresh(self) -> None:
        for role, selector in self._selectors.items():
            selector.setCurrentNode(self.session.node(role))
        table, names, rows = self.ui.segmentTable, self.session.names, self.session.settings.rows
        self.ui.sampleButton.visible, table.visible = not names, bool(names)
        if list(names) != self._ids:
            self._ids, table.rowCount = list(names), 0
            table.rowCount = len(names)
            for index in range(len(names)):
                self._add_cells(index)
        for index, (id_, name) in enumerate(names.items()):
            table.cellWidget(index, ROLE).currentIndex = get_args(Role).index(rows[id_].role)
            for column, text in ((NAME, name), (DOSE, rows[id_].dose), (GOALS, rows[id_].goals)):
                table.item(index, column).setText(text)
        fit_table(table, GOALS)

    def _add_cells(self, index: int) -> None:
        table, roles = self.ui.segmentTable, qt.QComboBox()
        roles.addItems([_("Target"), _("Organ"), _("Body"), _("Ignore")])
        self.on(roles, "activated(int)", partial(self._edit, index))
        table.setCellWidget(index, ROLE, roles)
        for column in (NAME, DOSE, GOALS):
            table.setItem(index, column, qt.QTableWidgetItem())
        table.item(index, NAME).setFlags(qt.Qt.ItemIsEnabled)

    def _load_sample(self) -> None:
        for role, node in zip(("image", "segmentation"), load_sample(), strict=True):
            self.session.choose(role, node)

    def _choose(self, role: str) -> None:
        self.session.choose(role, self._selectors[role].currentNode())

    def _edit(self, index: int) -> None:
        table, settings, id_ = self.ui.segmentTable, self.session.settings, self._ids[index]
        role = get_args(Role)[table.cellWidget(index, ROLE).currentIndex]
        name, dose, goals = (table.item(index, column).text() for column in (NAME, DOSE, GOALS))
        row = SegmentRow(role, dose, goals, is_guess=False, name=name)
        if role != settings.rows[id_].role:
            usual = SegmentRow.under(settings.protocol, name, role)
            row = replace(row, dose=usual.dose and (row.dose or usual.dose), goals=row.goals or usual.goals)
        self.session.settings = replace(settings, rows=settings.rows | {id_: row})
