"""What was offered stays offered, and what was stored still opens. The files here are never edited."""

import json
from pathlib import Path

import numpy as np
import pytest
import slicer

from compatibility.offer import PINNED, offered
from robust_gamma_plan import read_spec, recompute_dose
from robust_gamma_plan._modalities.gamma_knife.machine import Machine
from robust_gamma_plan._records import from_plain, to_plain
from robust_gamma_plan._slicer.panel.settings import Settings
from robust_gamma_plan._slicer.scene.scene_in import read_volume
from robust_gamma_plan._slicer.scene.scene_out import plans_in
from robust_gamma_plan._spec.plan_spec import spec_from_plain

VERSION_1 = Path(__file__).with_name("version-1")


def test_nothing_is_withdrawn_and_nothing_is_offered_by_accident(small_plan):
    pinned, now = set(PINNED.read_text().splitlines()), offered(small_plan.summary)
    eased = {line.removesuffix("optional") + "needed" for line in now if line.endswith("optional")}
    assert pinned - now - eased == set(), "a release offered these"
    assert now - pinned == set(), "if these are meant to stay for ever, run offer.py"


def is_within(old, new):
    return all(is_within(own, new[key]) for key, own in old.items()) if isinstance(old, dict) else old == new


# Version 3 changed only the air gaps of protons.
STORED = [(version, name) for version in (1, 2) for name in ("gamma-knife", "protons", "imrt")] + [
    (3, "protons")
]


@pytest.mark.parametrize(("version", "modality"), STORED)
def test_a_stored_plan_gives_its_dose_and_its_spec(version, modality):
    folder = VERSION_1.with_name(f"version-{version}")
    path, known = folder / f"{modality}.json", json.loads((folder / "doses.json").read_text())[modality]
    assert recompute_dose(path).at(np.array(known["points_mm"])) == pytest.approx(known["dose_gy"], rel=0.002)
    stored = json.loads(path.read_text())["spec"]
    assert is_within(stored, to_plain(spec_from_plain(stored)) | {"format_version": 1})


def test_a_version_1_spec_and_machine_open():
    assert read_spec(VERSION_1 / "spec.json").errors.setup_sd_mm == (0.25, 0.25, 0.9)
    machine = json.loads((VERSION_1 / "gamma-knife.json").read_text())["delivery"]["machine"]
    assert from_plain(Machine, machine, "machine").sizes_mm == (4, 8, 16)


def test_a_version_1_scene_opens_whole(host):
    assert host.scene.ReadFromMRB(str(VERSION_1 / "scene.mrb"), True, slicer.vtkMRMLMessageCollection())
    (plan,) = plans_in(host.scene)
    assert plan.summary["targets"]["Tumour"]["prescription_gy"] == 14 and plan.stored("views")["treatments"]
    assert all(
        plan.node(role) for role in ("sigma", "shots", "isocentres", "dvhChart", "report", "segmentation")
    )
    assert read_volume(plan.node("dose")).at(np.array([[20.0, -12, 8]]))[0] > 14
    settings = host.scene.GetSingletonNode("RobustGammaPlan", "vtkMRMLScriptedModuleNode").GetParameter(
        "settings"
    )
    assert [row.role for row in Settings.from_text(settings).rows.values()] == ["target", "organ", "body"]
