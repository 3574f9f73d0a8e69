"""Stand-ins for the two Slicer and CTK widgets of the panel, with no member that the real ones lack."""

import types
from typing import ClassVar

from PySide6 import QtCore, QtUiTools, QtWidgets

from .pythonqt import real, wrap


def _stored(name, kind, default, after=lambda self: None):
    def store(self, value):
        self.__dict__[f"_{name}"] = value
        after(self)

    return QtCore.Property(kind, lambda self: self.__dict__.get(f"_{name}", default), store)


class qMRMLNodeComboBox(QtWidgets.QWidget):
    currentNodeChanged, nodeActivated = QtCore.Signal(object), QtCore.Signal(object)
    cpp_signals: ClassVar = {
        f"{name}(vtkMRMLNode*)": f"{name}(PyObject)" for name in ("currentNodeChanged", "nodeActivated")
    }
    nodeTypes = _stored("nodeTypes", "QStringList", [])
    noneDisplay = _stored("noneDisplay", str, "None")
    noneEnabled = _stored("noneEnabled", bool, False)
    addEnabled = _stored("addEnabled", bool, True)
    removeEnabled = _stored("removeEnabled", bool, True)
    showChildNodeTypes = _stored("showChildNodeTypes", bool, True)
    selectNodeUponCreation = _stored("selectNodeUponCreation", bool, True)

    def __init__(self, parent=None):
        super().__init__(parent)
        self._combo, self._node = QtWidgets.QComboBox(), None
        self._combo.setSizeAdjustPolicy(QtWidgets.QComboBox.AdjustToMinimumContentsLengthWithIcon)
        QtWidgets.QHBoxLayout(self).addWidget(self._combo)
        self.layout().setContentsMargins(0, 0, 0, 0)

    def setMRMLScene(self, scene):
        assert self.noneEnabled, "the stand-in does not pick a first node by itself"
        self._scene = scene
        self._tags = [
            scene.AddObserver(scene.NodeRemovedEvent, self._jump_if_removed),
            scene.AddObserver(scene.EndImportEvent, lambda *_: self._show(None)),  # it lists the nodes anew
        ]
        self._show(None)

    def currentNode(self):
        return self._node

    def setCurrentNode(self, node):
        before = self._node
        self._combo.hidePopup()
        self._show(node if node and self._fits(node) else None)
        if self._node not in (None, before):
            self.nodeActivated.emit(self._node)

    def _pick(self, node):
        """What the user's own click in the list does."""
        assert node is None or self._fits(node), "it is not in the list"
        self._show(node)
        self.nodeActivated.emit(node)

    def _fits(self, node):
        return not node.GetHideFromEditors() and any(node.IsA(kind) for kind in self.nodeTypes)

    def _show(self, node):
        before, self._node = self._node, node
        self._combo.clear()
        self._combo.addItem(node.GetName() if node else self.noneDisplay)
        if node is not before:
            self.currentNodeChanged.emit(node)

    def _jump_if_removed(self, *_):
        """As any combo box does, to another row."""
        if self._node and not self._scene.IsNodePresent(self._node):
            self._show(next(filter(self._fits, self._scene.GetNodes()), None))


class ctkCollapsibleButton(QtWidgets.QWidget):
    text = _stored("text", str, "", lambda self: self._fold())
    collapsed = _stored("collapsed", bool, False, lambda self: self._fold())

    def __init__(self, parent=None):
        super().__init__(parent)
        self._header = QtWidgets.QLabel(self)
        self._header.setStyleSheet("background: #dcdcdc; padding: 3px")
        self._header.setFixedSize(2000, 24)

    def _fold(self):
        self._header.setText(f"{'▸' if self.collapsed else '▾'} {self.text}")
        self.setContentsMargins(0, 24, 0, 0)
        self.setMinimumHeight(24 if self.collapsed else 0)
        self.setMaximumHeight(24 if self.collapsed else 10_000)


def load_ui(path):
    loader = QtUiTools.QUiLoader()
    for kind in (qMRMLNodeComboBox, ctkCollapsibleButton):
        loader.registerCustomWidget(kind)
    root = loader.load(str(path))
    for widget in root.findChildren(QtWidgets.QWidget):
        assert not [name for name in widget.dynamicPropertyNames() if not name.startsWith(b"_")], widget
    return wrap(root)


def child_widgets(root):
    children = real(root).findChildren(QtWidgets.QWidget)
    return types.SimpleNamespace(
        **{child.objectName(): wrap(child) for child in children if child.objectName()}
    )
