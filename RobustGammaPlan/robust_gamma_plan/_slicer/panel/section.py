"""What the panel's sections share."""

from collections.abc import Callable, Sequence
from typing import Any

import qt

from .session import Session

Act = Callable[[Callable[[], object]], None]


class Section:
    """Shows part of the session. `act` runs a user's action, shows its error if any, and refreshes all."""

    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        self.ui, self.session, self.act = ui, session, act

    def on(self, widget: Any, signal: str, action: Callable[[], object]) -> None:
        widget.connect(signal, lambda *_: self.act(action))


def set_items(combo: Any, texts: Sequence[str], current: int) -> None:
    if [combo.itemText(index) for index in range(combo.count)] != list(texts):
        combo.clear()
        combo.addItems(list(texts))
    combo.currentIndex = current


def set_text(label: Any, text: str) -> None:
    """An empty label takes no room."""
    label.text, label.visible = text, bool(text)


def fill_table(table: Any, header: Sequence[str], rows: Sequence[Sequence[str]], stretch: int = 0) -> None:
    """Read-only cells, in a table just tall enough."""
    table.columnCount, table.rowCount, table.visible = len(header), len(rows), bool(rows)
    table.setHorizontalHeaderLabels(list(header))
    for row, cells in enumerate(rows):
        for column, text in enumerate(cells):
            table.setItem(row, column, qt.QTableWidgetItem(text))
    fit_table(table, stretch)


def fit_table(table: Any, stretch: int) -> None:
    table.horizontalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)
    table.horizontalHeader().setSectionResizeMode(stretch, qt.QHeaderView.Stretch)
    table.verticalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)
    heights = [table.rowHeight(row) for row in range(min(table.rowCount, 10))]
    table.setFixedHeight(sum(heights) + table.horizontalHeader().sizeHint.height() + 2 * table.frameWidth + 2)
