"""What the panel's sections share."""

from collections.abc import Callable, Sequence
from typing import Any

import qt
import slicer

from .session import Session

Act = Callable[[Callable[[], object]], None]


class Section:
    """Shows part of the session. `act` runs a user's action, shows its error if any, and refreshes all."""

    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        self.ui, self.session, self.act = ui, session, act

    def on(self, widget: Any, signal: str, action: Callable[[], object]) -> None:
        widget.connect(signal, lambda *_: self.act(action))


class WheelGuard(qt.QObject):
    """Passes the wheel on to the panel, so that scrolling past a control does not change it."""

    def guard(self, widget: Any) -> None:
        for one in (widget, *widget.children()):  # a node selector holds its combo box
            if any(map(one.inherits, ("QComboBox", "QAbstractSpinBox", "QSlider"))):
                one.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != qt.QEvent.Wheel:
            return False
        event.ignore()
        return True


def show_error(text: str, details: str = "") -> None:
    slicer.util.errorDisplay(text, textFormat=qt.Qt.PlainText, detailedText=details)


def set_value(spin: Any, value: float) -> None:
    """Setting even the same value wipes what is being typed."""
    shown = min(max(value, spin.minimum), spin.maximum)
    if abs(spin.value - shown) > 0.501 * 10**-spin.decimals:
        spin.value = shown


def set_items(combo: Any, texts: Sequence[str], current: int) -> None:
    if [combo.itemText(index) for index in range(combo.count)] != list(texts):
        combo.clear()
        combo.addItems(list(texts))
    combo.currentIndex = current


def set_text(label: Any, text: str) -> None:
    """An empty label takes no room."""
    label.text, label.visible = text, bool(text)


def fill_table(
    table: Any, header: Sequence[str], rows: Sequence[Sequence[str]], stretch: int = 0, most_rows: int = 10
) -> None:
    """Read-only cells, in a table just tall enough."""
    table.columnCount, table.rowCount, table.visible = len(header), len(rows), bool(rows)
    table.setHorizontalHeaderLabels(list(header))
    for row, cells in enumerate(rows):
        for column, text in enumerate(cells):
            if table.item(row, column) is None:
                table.setItem(row, column, qt.QTableWidgetItem())
            table.item(row, column).setText(text)
    fit_table(table, stretch, most_rows)


def fit_table(table: Any, stretch: int, most_rows: int = 10) -> None:
    table.horizontalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)
    table.horizontalHeader().setSectionResizeMode(stretch, qt.QHeaderView.Stretch)
    table.verticalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)
    heights = [table.rowHeight(row) for row in range(min(table.rowCount, most_rows))]
    header = 0 if table.horizontalHeader().isHidden() else table.horizontalHeader().sizeHint.height()
    header += table.horizontalScrollBar().sizeHint.height() if table.columnCount > 5 else 0
    table.setFixedHeight(sum(heights) + header + 2 * table.frameWidth + 2)
