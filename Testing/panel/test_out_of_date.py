"""Whatever a plan depends on makes it out of date when it changes, with no click in the panel."""

import json
from dataclasses import replace

import numpy as np
import pytest
import slicer

from robust_gamma_plan import GammaKnifeSettings, Grid, Volume
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._modalities.gamma_knife.machine import PERFEXION
from robust_gamma_plan._slicer.panel.settings import PriorRow
from robust_gamma_plan._slicer.scene.importing import _add_surfaces, add_volume, as_labelmap
from robust_gamma_plan._slicer.scene.scene_in import read_scene
from support import small_case


def shift(to_right_mm):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    node.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(np.eye(4) + to_right_mm * np.eye(4, 4, 3)))
    return node


def change_settings(user, **changes):
    user.session.settings = replace(user.session.settings, **changes)
    user.wait()


def told_after(user, plan, change):
    """The plan stands in for one made of the inputs as they are now."""
    plan.record.SetParameter("inputs", json.dumps(user.session.fingerprints(*user.session.request())))
    user.widget._panel.refresh()
    user.wait()
    assert not user.ui.staleLabel.visible
    change()
    user.wait()
    return user.ui.staleLabel.text


def test_contours_follow_a_transform_that_is_nested_or_inverted(user):
    node, older, newer = _add_surfaces(small_case(), "Contours"), shift(10), shift(1)
    for change, left_mm in (
        (lambda: node.SetAndObserveTransformNodeID(newer.GetID()), 19),
        (lambda: newer.SetAndObserveTransformNodeID(older.GetID()), 9),
        (older.Inverse, 29),
        (lambda: newer.SetAndObserveTransformNodeID(None), 19),
    ):
        change()
        assert read_scene(node).structure("Tumour").centre_mm[0] == pytest.approx(left_mm, abs=0.1)


def test_an_earlier_dose_is_watched(user, shown_plan):
    grid = Grid.covering((-60, -60, -60), (60, 60, 60), 10)
    dose, registration = add_volume(Volume(np.ones(grid.shape, np.float32), grid), "Earlier"), shift(5)
    user.session.choose("prior0", dose)
    change_settings(user, priors=(PriorRow("prior0", 10),))
    for change in (
        lambda: dose.SetAndObserveTransformNodeID(registration.GetID()),
        registration.Inverse,
        lambda: dose.SetOrigin(1, 2, 3),
    ):
        assert "earlier courses" in told_after(user, shown_plan, change)


def test_the_centre_of_rotation_is_watched(user, shown_plan):
    centre = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    centre.AddControlPoint([-20, 12, 8])
    user.session.choose("centre", centre)
    assert "settings" in told_after(user, shown_plan, lambda: centre.SetNthControlPointPosition(0, 0, 0, -90))


def test_an_ignored_segment_counts_if_another_is_derived_from_it(user, shown_plan):
    user.session.derive(("PTV = Tumour + 1 mm",))
    rows, ids = user.session.settings.rows, {name: id_ for id_, name in user.session.names.items()}
    roles = {ids["Tumour"]: "ignore", ids["PTV"]: "target"}
    changed = {id_: replace(rows[id_], role=role, dose="12", is_guess=False) for id_, role in roles.items()}
    change_settings(user, rows=rows | changed)
    segment = user.session.node("segmentation").GetSegmentation().GetSegment(ids["Tumour"])

    def redraw():
        segment.GetRepresentation("Binary labelmap").DeepCopy(as_labelmap(ellipsoid("", 15, 6).mask))
        segment.GetRepresentation("Binary labelmap").Modified()

    assert "contours" in told_after(user, shown_plan, redraw)


def test_a_machine_file_counts_by_its_content_while_it_is_there(user, shown_plan, tmp_path):
    path, machine = tmp_path / "unit.json", json.loads(PERFEXION.read_text())
    path.write_text(json.dumps(machine))
    change_settings(
        user, spec=replace(user.session.settings.spec, gamma_knife=GammaKnifeSettings(machine_file=str(path)))
    )

    def decay():
        path.write_text(json.dumps(machine | {"dose_rate_gy_per_min": 2}))
        user.widget._panel.refresh()

    assert "machine" in told_after(user, shown_plan, decay)
    assert not told_after(user, shown_plan, lambda: (path.unlink(), user.widget._panel.refresh()))
