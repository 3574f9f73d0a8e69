"""A real patient through the command and through a scene."""

import json

import numpy as np
import pytest

from host.views import slice_picture
from robust_gamma_plan import ErrorModel, PlanSpec, Target, read_case
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._io.images import read_image
from robust_gamma_plan._slicer.scene.scene_in import read_volume
from robust_gamma_plan._slicer.views.display import look_at, show_volume
from support import shifted_pass_rate

GOAL = "Cochlea: Dmean <= 4 Gy"


@pytest.fixture(scope="module")
def written(data, tmp_path_factory):
    out, case = tmp_path_factory.mktemp("vs-001"), data / "vs-001"
    inputs = ["--image", str(case / "mr.nrrd"), "--structures", str(case / "labels.seg.nrrd")]
    errors = ["--setup-sd", "0.5", "--rotation-sd", "0"]
    assert main(["plan", *inputs, "--target", "Tumour=13", "--goal", GOAL, *errors, "--out", str(out)]) == 0
    return read_image(out / "dose.nrrd"), json.loads((out / "summary.json").read_text())


def test_shifting_the_written_dose_confirms_the_reported_probability(data, written):
    dose, summary = written
    tumour = read_case(data / "vs-001/labels.seg.nrrd").structure("Tumour")
    reported = summary["targets"]["Tumour"]["coverage_probability"]
    assert reported == pytest.approx(0.955, abs=0.012)
    assert shifted_pass_rate(dose, tumour.voxel_centres_mm(), 13, 0.5) == pytest.approx(reported, abs=0.03)
    assert summary["goals"][0]["met"]


def test_a_scene_gives_the_same_dose_shows_it_in_place_and_keeps_it(data, written, host, tmp_path):
    from RobustGammaPlan import RobustGammaPlanLogic

    image = host.logics["Volumes"].AddArchetypeVolume(str(data / "vs-001/mr.nrrd"), "MR")
    contours = host.logics["Segmentations"].LoadSegmentationFromFile(str(data / "vs-001/labels.seg.nrrd"))
    spec = PlanSpec(
        targets=[Target("Tumour", 13)], goals=[GOAL], errors=ErrorModel(setup_sd_mm=0.5, rotation_sd_deg=0)
    )
    nodes = RobustGammaPlanLogic().plan(contours, spec, image)
    summary = nodes.summary

    contours.GetDisplayNode().SetVisibility(False)
    host.open_views()
    show_volume(nodes, nodes.node("dose"), "")
    nodes.node("dose").GetNthDisplayNode(1).SetVisibility(False)  # the legend
    look_at((0, -10, -45))
    host.slices["Red"].GetSliceNode().SetFieldOfView(210, 210, 1)
    picture = slice_picture(host).astype(int)
    warm_columns = np.nonzero(picture[..., 0] - picture[..., 2] > 60)[1]
    assert warm_columns.mean() == pytest.approx(210 + 2 * 22, abs=8)  # the patient's left is on the right

    host.save_and_reload(tmp_path / "scene.mrb")
    (nodes,) = RobustGammaPlanLogic().plans()
    dose = read_volume(nodes.node("dose"))
    assert dose.grid.origin_mm == pytest.approx(written[0].grid.origin_mm)
    assert np.abs(dose.values - written[0].values).max() < 0.01
    assert nodes.summary == summary
    assert len(nodes.nodes("dvh")) == 2
    assert nodes.node("sigma").GetDisplayNode().GetColorNode().GetName() == "Plan 1 σ colours"
