"""A user at the panel: clicks and keys on the real widgets."""

import sys
import tempfile
import time

import slicer
from PySide6 import QtCore, QtGui, QtWidgets
from PySide6.QtTest import QTest

from . import pythonqt, widgets
from .pythonqt import APPLICATION, real, wrap

_SETTINGS = tempfile.TemporaryDirectory()
APPLICATION.setOrganizationName("RobustGammaPlanTests")
QtCore.QSettings.setDefaultFormat(QtCore.QSettings.IniFormat)
QtCore.QSettings.setPath(QtCore.QSettings.IniFormat, QtCore.QSettings.UserScope, _SETTINGS.name)
sys.modules["qt"] = pythonqt.qt
slicer.util.loadUI, slicer.util.childWidgetVariables = widgets.load_ui, widgets.child_widgets


class User:
    def __init__(self, host, width=460):
        from RobustGammaPlan import RobustGammaPlanWidget

        host.open_views()
        self.dialogs, self.module = [], "RobustGammaPlan"
        slicer.util.errorDisplay, slicer.util.selectModule = self._read_dialog, self.go_to
        self.window = QtWidgets.QWidget()
        QtWidgets.QVBoxLayout(self.window).setContentsMargins(0, 0, 0, 0)
        self.widget = RobustGammaPlanWidget(wrap(self.window))
        self.widget.setup()
        self.ui, self.logic, self.session = self.widget.ui, self.widget.logic, self.widget._panel.session
        self.window.setFixedSize(width, 900)
        self.window.show()
        self.wait()

    def _read_dialog(self, text, **properties):
        assert properties["textFormat"] == QtCore.Qt.PlainText and APPLICATION.overrideCursor() is None
        self.dialogs.append(text)

    def go_to(self, module):
        self.module = module
        (self.widget.enter if module == "RobustGammaPlan" else self.widget.exit)()

    def wait(self, until=lambda: True, seconds=240):
        """Until the panel has caught up with the scene, and the condition holds."""
        deadline = time.monotonic() + seconds
        APPLICATION.processEvents()
        while self.widget._panel._settle.active or not until():
            assert time.monotonic() < deadline, "the panel did not get there"
            if pythonqt.slot_errors:
                break
            QTest.qWait(20)
        if pythonqt.slot_errors:
            errors, pythonqt.slot_errors[:] = pythonqt.slot_errors[:], []
            raise errors[0]

    def unfold(self, widget):
        """Open the sections that hold it."""
        holder = real(widget)
        while holder := holder.parentWidget():
            if isinstance(holder, widgets.ctkCollapsibleButton):
                holder.collapsed = False
        for _ in range(4):  # each level of layouts takes a turn
            APPLICATION.processEvents()

    def click(self, button):
        self.unfold(button)
        assert button.enabled and button.visible, button.objectName
        QTest.mouseClick(real(button), QtCore.Qt.LeftButton)
        self.wait()

    def press_ahead(self, widget, key, times):
        """Keys in Qt's queue. Any `processEvents`, such as that in `WaitCursor`, brings the next."""

        def press():
            if times > 1:
                self.press_ahead(widget, key, times - 1)
            if APPLICATION.activeModalWidget() is None:
                QTest.keyClick(real(widget), key)

        QtCore.QTimer.singleShot(0, press)

    def pick(self, combo, text):
        index = next(i for i in range(combo.count) if combo.itemText(i).startswith(text))
        combo.currentIndex = index
        real(combo).activated.emit(index)
        self.wait()

    def choose(self, selector, node):
        real(selector)._pick(node)
        self.wait()

    def scroll_over(self, widget):
        """One notch of the wheel, towards the user."""
        place, qt = QtCore.QPointF(5, 5), QtCore.Qt
        steps = QtCore.QPoint(), QtCore.QPoint(0, -120)
        event = QtGui.QWheelEvent(place, place, *steps, qt.NoButton, qt.NoModifier, qt.NoScrollPhase, False)
        APPLICATION.sendEvent(real(widget), event)
        self.wait()
        return event.isAccepted()

    def set(self, widget, value):
        widget.value = value
        self.wait()

    def type_in_table(self, row, column, text):
        table = real(self.ui.segmentTable)
        table.setCurrentCell(row, column)
        table.editItem(table.item(row, column))
        editor = table.indexWidget(table.model().index(row, column))
        editor.clear()
        QTest.keyClicks(editor, text)
        QTest.keyClick(editor, QtCore.Qt.Key_Return)
        QTest.qWait(5)
        self.wait()

    def click_row(self, table, row):
        self.unfold(table)
        centre = real(table).visualItemRect(real(table).item(row, 0)).center()
        QTest.mouseClick(real(table).viewport(), QtCore.Qt.LeftButton, pos=centre)
        self.wait()

    def plan(self, button=None):
        self.click(button or self.ui.planButton)
        self.wait(lambda: not self.ui.cancelButton.visible)
        return self.session.plan

    def read(self, table):
        columns = range(table.columnCount)
        return [
            [
                table.item(r, c).text() if table.item(r, c) else table.cellWidget(r, c).currentText
                for c in columns
            ]
            for r in range(table.rowCount)
        ]

    def screenshot(self, path):
        self.widget._panel.refresh()
        for _ in range(4):
            APPLICATION.processEvents()
        self.window.grab().save(str(path))

    def leave(self):
        self.widget.cleanup()
        for selector in self.window.findChildren(widgets.qMRMLNodeComboBox):
            for tag in selector._tags:
                selector._scene.RemoveObserver(tag)
        self.window.close()
        QtCore.QSettings().clear()
