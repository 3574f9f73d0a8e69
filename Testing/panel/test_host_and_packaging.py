import json
import re
import subprocess
import sys
import types
import urllib.request

import numpy as np
import pytest
import slicer

from cmake_files import listed, shipped
from robust_gamma_plan import demo_case
from robust_gamma_plan._slicer.scene import headless
from robust_gamma_plan._slicer.scene.scene_in import read_scene
from support import ROOT


def test_the_host_keeps_pythonqts_rules():
    from host.pythonqt import qt, slot_errors

    button = qt.QPushButton("Plan")
    for mistake, error in (
        (lambda: button.text(), TypeError),
        (lambda: button.connect("clickd()", print), ValueError),
        (lambda: qt.QLabel(text="a"), ValueError),
        (lambda: setattr(button, "mine", 1), AttributeError),
        (lambda: setattr(qt.QDoubleSpinBox(), "value", None), AttributeError),
        (lambda: setattr(qt.QSlider(), "value", "7"), AttributeError),
        (lambda: qt.QComboBox().addItems({"a": 1}.keys()), ValueError),
        (lambda: qt.QSettings().value("key", 0, int), ValueError),
        (lambda: qt.QKeyCombination, AttributeError),
    ):
        with pytest.raises(error):
            mistake()
    slider, button.text = qt.QSlider(), None
    assert (button.text, qt.QTableWidgetItem(None).text()) == ("None", "None")
    for given, taken in ((2.7, 2), (np.int64(5), 5), (np.float32(6), 6)):
        slider.value = given
        assert slider.value == taken
    button.connect("clicked(bool)", lambda row=5: 1 / row)  # the default is replaced by False
    button.click()
    assert isinstance(slot_errors.pop(), ZeroDivisionError)


def test_cmake_lists_exactly_the_files_of_the_module():
    assert listed() == shipped(), "run: python Testing/cmake_files.py"


def test_the_catalog_entry_agrees_with_cmake():
    entry, cmake = (
        json.loads((ROOT / "RobustGammaPlan.json").read_text()),
        (ROOT / "CMakeLists.txt").read_text(),
    )
    assert entry["build_dependencies"] == [] and 'EXTENSION_DEPENDS "NA"' in cmake
    assert not re.search(r"set\(EXTENSION_.*\$", cmake)  # the index expands no variables
    pictures = re.findall(r"/main/(\S+\.png)", cmake)
    assert len(pictures) >= 2 and all((ROOT / path).is_file() for path in pictures)


def test_start_up_imports_nothing_heavy():
    code = """import sys
from unittest.mock import MagicMock
sys.modules.update({name: MagicMock() for name in ("slicer", "slicer.i18n", "slicer.ScriptedLoadableModule")})
import RobustGammaPlan
assert not {"numpy", "scipy", "robust_gamma_plan"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT / "RobustGammaPlan", check=True)


def test_the_synthetic_head_is_in_sample_data(host, monkeypatch, tmp_path):
    from RobustGammaPlan import RobustGammaPlan

    source = {}
    logic = types.SimpleNamespace(registerCustomSampleDataSource=source.update)
    monkeypatch.setitem(sys.modules, "SampleData", types.SimpleNamespace(SampleDataLogic=logic))
    monkeypatch.setattr(slicer.modules, "sampledata", None, raising=False)
    help_ = types.SimpleNamespace()
    RobustGammaPlan(help_)
    assert "NA-MIC" not in help_.acknowledgementText and "docs/slicer.md" in help_.helpText
    assert (ROOT / source["thumbnailFileName"]).is_file()

    # SampleData.downloadSample ignores the custom downloader: it copies each URI, and loads the copy.
    loaders = {
        "VolumeFile": lambda path: host.logics["Volumes"].AddArchetypeVolume(path, "CT"),
        "SegmentationFile": host.logics["Segmentations"].LoadSegmentationFromFile,
    }
    assert all(uri.startswith("file:") for uri in source["uris"])
    files = zip(source["uris"], source["fileNames"], source["loadFileTypes"], strict=True)
    copied = [
        loaders[kind](urllib.request.urlretrieve(uri, tmp_path / name)[0].as_posix())
        for uri, name, kind in files
    ]
    drawn = {structure.name: structure.volume_cc for structure in demo_case().structures}
    for image, contours in (copied, source["customDownloader"](None)):
        case = read_scene(contours, image)
        assert {one.name: one.volume_cc for one in case.structures} == pytest.approx(drawn, rel=0.002)
        assert case.image.at([[19.5, 7, -30]]) > 100  # the tumour enhances


def test_a_setup_that_failed_can_be_cleaned_up(host, monkeypatch):
    from host.user import User
    from RobustGammaPlan import RobustGammaPlanWidget

    user = User(host)
    monkeypatch.setattr(slicer.util, "loadUI", lambda path: 1 / 0)
    widget = RobustGammaPlanWidget(user.widget.parent)
    with pytest.raises(ZeroDivisionError):
        widget.setup()
    for call in (widget.enter, widget.exit, widget.cleanup, user.leave):
        call()


def test_slicers_own_interpreter_finds_the_classes_of_its_modules(tmp_path, monkeypatch):
    (tmp_path / "vtkSlicerPlotsModuleLogicPython.py").write_text("vtkSlicerPlotsLogic = 'from the library'")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delattr(slicer, "vtkSlicerPlotsLogic")
    headless._load_module_classes()
    assert slicer.vtkSlicerPlotsLogic == "from the library"
