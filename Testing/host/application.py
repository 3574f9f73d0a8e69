"""The Python parts of Slicer that slicer-core lacks: the module base classes and translation."""

import sys
import tempfile
import types
import unittest

import slicer

from support import ROOT


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent = parent
        parent.acknowledgementText = "This work is supported by NA-MIC."


class ScriptedLoadableModuleWidget:
    def __init__(self, parent):
        self.parent, self.layout = parent, parent.layout()

    def setup(self):
        pass

    def resourcePath(self, name):
        return str(ROOT / "RobustGammaPlan" / "Resources" / name)


class ScriptedLoadableModuleLogic:
    def getParameterNode(self):
        node = slicer.mrmlScene.GetSingletonNode("RobustGammaPlan", "vtkMRMLScriptedModuleNode")
        if node is None:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag("RobustGammaPlan")
            node.SetAttribute("ModuleName", "RobustGammaPlan")
            node = slicer.mrmlScene.AddNode(node)
        return node


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message):
        pass


class Application:
    """`slicer.app`. Its cache outlasts a run of the tests, or each would wait for Numba."""

    def __init__(self):
        self._folder = tempfile.TemporaryDirectory()
        self.temporaryPath, self.cachePath = self._folder.name, str(ROOT / ".slicer_cache")

    def connect(self, signal, slot):
        assert signal == "startupCompleted()"
        slot()

    def processEvents(self):
        sys.modules["qt"].QApplication.processEvents()


def install():
    slicer.app = Application()
    sys.modules["slicer.ScriptedLoadableModule"] = sys.modules[__name__]
    sys.modules["slicer.i18n"] = types.SimpleNamespace(tr=lambda text: text, translate=lambda _, text: text)
