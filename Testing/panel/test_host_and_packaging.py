import json
import re
import subprocess
import sys
import types

import pytest
import slicer

from cmake_files import listed, shipped
from support import ROOT


def test_the_host_keeps_pythonqts_rules():
    from host.pythonqt import qt, slot_errors

    button = qt.QPushButton("Plan")
    for mistake, error in (
        (lambda: button.text(), TypeError),
        (lambda: button.connect("clickd()", print), ValueError),
        (lambda: qt.QLabel(text="a"), ValueError),
        (lambda: setattr(button, "mine", 1), AttributeError),
        (lambda: qt.QHeaderView.ResizeMode.Stretch, AttributeError),
    ):
        with pytest.raises(error):
            mistake()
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
    pictures = re.findall(r"/main/(\S+\.png)", cmake)
    assert len(pictures) >= 2 and all((ROOT / path).is_file() for path in pictures)


def test_start_up_imports_nothing_heavy():
    code = """import sys
from unittest.mock import MagicMock
sys.modules.update({name: MagicMock() for name in ("slicer", "slicer.i18n", "slicer.ScriptedLoadableModule")})
import RobustGammaPlan
assert not {"numpy", "scipy", "robust_gamma_plan"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT / "RobustGammaPlan", check=True)


def test_the_synthetic_head_is_in_sample_data(host, monkeypatch):
    from RobustGammaPlan import RobustGammaPlan

    source = {}
    logic = types.SimpleNamespace(registerCustomSampleDataSource=source.update)
    monkeypatch.setitem(sys.modules, "SampleData", types.SimpleNamespace(SampleDataLogic=logic))
    monkeypatch.setattr(slicer.modules, "sampledata", None, raising=False)
    monkeypatch.setattr(slicer, "app", types.SimpleNamespace(connect=lambda _, slot: slot()), raising=False)
    RobustGammaPlan(types.SimpleNamespace())
    assert len(source["uris"]) == len(source["fileNames"])  # as Slicer checks
    _, contours = source["customDownloader"](None)
    assert contours.GetSegmentation().GetNumberOfSegments() == 3
    assert (ROOT / source["thumbnailFileName"]).is_file()
