"""What a finished plan or audit shows, and what it leaves in the scene."""

import json
import math

import numpy as np
import pytest
import slicer

from host.views import three_d_picture
from robust_gamma_plan import ErrorModel, Grid, PlanSpec, Target, Volume
from robust_gamma_plan._slicer.panel.settings import digest
from robust_gamma_plan._slicer.process.launcher import _cause
from robust_gamma_plan._slicer.scene.importing import add_volume
from robust_gamma_plan._slicer.scene.scene_in import read_volume
from robust_gamma_plan._slicer.scene.scene_out import write_plan
from support import ROOT, small_spec

pytestmark = pytest.mark.rough


def nodes(kind):
    return slicer.util.getNodesByClass(f"vtkMRML{kind}Node")


def centre_of_views(host):
    return np.multiply(
        [host.slices["Red"].GetSliceNode().GetSliceToRAS().GetElement(n, 3) for n in range(3)], (-1, -1, 1)
    )


def audit(user, contours, right_edge_mm, spec):
    """Of a dose that rises by 1 Gy a mm to the left, and is 20 Gy at the tumour's centre."""
    grid = Grid.covering((10, -22, -2), (right_edge_mm, -2, 18), 0.5)
    dose = Volume(grid.points_mm()[:, 0].reshape(grid.shape), grid)
    found = user.logic.evaluate(contours, spec, add_volume(dose, "Ramp"))
    user.wait()
    user.pick(user.ui.planCombo, found.record.GetName())
    return found


def test_findings_come_before_goals_and_a_click_goes_to_the_deciding_spot(user, contours, host):
    ui = user.ui
    contours.GetSegmentation().RemoveSegment(contours.GetSegmentation().GetNthSegmentID(2))
    audit(user, contours, 36, small_spec(goals=["Nerve: Dmax <= 9 Gy"]))
    assert (
        ui.verdictLabel.text.startswith("✗ 1 of 2 goals not met") and "#a30000" in ui.verdictLabel.styleSheet
    )
    assert ui.planCombo.y < ui.findingTable.y < ui.goalTable.y
    user.click_row(ui.goalTable, 0)
    assert centre_of_views(host) == pytest.approx((15.5, -12, 8), abs=0.8)  # the tumour's right tip
    assert "Nerve: Dmax" not in str(user.read(ui.findingTable))
    user.click_row(ui.goalTable, 1)
    assert centre_of_views(host) == pytest.approx((29.1, -12, 8), abs=0.8)  # the nerve's left side


def test_clicks_find_their_spots_where_rows_stand_for_several_things(user, contours, host):
    ui, grid = user.ui, Grid.covering((0, -32, -12), (40, 8, 28), 0.5)
    points = grid.points_mm()
    doses = np.maximum(30 - 2.5 * np.linalg.norm(points - (21, -12, 8), axis=1), 0)
    cold_mm, hot_mm = (18, -12, 8), (8, -12, 8)
    for place, dose_gy in ((cold_mm, 5), (hot_mm, 40)):
        doses[(points == place).all(axis=1)] = dose_gy
    spec = PlanSpec(targets=[Target("Tumour", 32)], prescribe="maximum", goals=["Tumour: Dmin >= 4 Gy"])
    found = user.logic.evaluate(contours, spec, add_volume(Volume(doses.reshape(grid.shape), grid), "Cone"))
    user.wait()
    user.pick(ui.planCombo, found.record.GetName())
    assert [row[0] for row in user.read(ui.goalTable)][1:] == ["✗ FAIL", "⚠ partly"]
    assert "hot spot" in user.read(ui.findingTable)[0][0]
    for table, row, place in (
        (ui.goalTable, 1, (21, -12, 8)),
        (ui.goalTable, 2, cold_mm),
        (ui.findingTable, 0, hot_mm),
    ):
        user.click_row(table, row)
        assert centre_of_views(host) == pytest.approx(place, abs=0.6)


def test_unknown_values_are_never_shown_as_numbers(user, contours, shown_plan):
    ui = user.ui
    errors = ErrorModel(setup_sd_mm=1.5)
    found = audit(
        user,
        contours,
        25,
        PlanSpec(targets=[Target("Tumour", 14)], goals=["Nerve: Dmax <= 40 Gy"], errors=errors),
    )
    mark, goal, *figures = user.read(ui.goalTable)[1]
    assert (mark, figures) == ("✗ FAIL", ["unknown"] * 2) and "beyond the dose grid" in goal
    assert [row[1] for row in user.read(ui.indexTable)][:5] == ["unknown"] * 5
    metrics = found.node("metrics")
    cells = {
        tuple(metrics.GetCellText(r, c) for c in (0, 1)): metrics.GetCellText(r, 2)
        for r in range(metrics.GetNumberOfRows())
    }
    assert math.isnan(float(cells["Nerve", "mean_gy"]))
    assert "Nerve (at least)" in [series.GetName() for series in nodes("PlotSeries")]
    assert "<td>Nerve</td><td>0.03" in (page := found.node("report").GetText())
    assert page.count("<td>unknown</td>") >= 14
    for button in ("sigma", "isodose", "profile", "spot", "play", "dvh"):
        user.click(getattr(ui, f"{button}Button"))
    assert "at least" in ui.checkLabel.text
    ui.choicesSection.collapsed = False
    user.click(ui.compareButton)
    assert {row[0]: row[1] for row in user.read(ui.comparisonTable)}["Tumour, Paddick"] == "–"

    contours.GetSegmentation().RemoveSegment(contours.GetSegmentation().GetNthSegmentID(0))
    display = audit(user, contours, 24, PlanSpec(targets=())).node("dose").GetDisplayNode()
    assert display.GetWindowLevelMax() == 24 and not ui.spotButton.enabled


def test_the_camera_is_aimed_at_the_plan(user, shown_plan, host):
    user.click(user.ui.isodoseButton)
    (camera,) = nodes("Camera")
    assert camera.GetFocalPoint() == pytest.approx((-20, 12, 8), abs=0.1)
    contours = shown_plan.node("segmentation")
    contours.SetDisplayVisibility(False)
    picture = three_d_picture(host).astype(int)
    yellow = np.argwhere(picture[..., 1] - picture[..., 2] > 10)
    assert yellow.mean(axis=0) == pytest.approx((210, 210), abs=12) and 40 < np.ptp(yellow[:, 0]) < 120


def test_legends_have_round_doses_and_only_letters_that_their_font_has(
    user, contours, shown_plan, small_data
):
    write_plan(small_data, contours, None, None)
    user.ui.choicesSection.collapsed = False
    user.wait()
    for button in ("sigma", "profile", "wide", "compare"):
        user.click(getattr(user.ui, f"{button}Button"))
    texts = [one.GetName() for one in nodes("PlotSeries")] + [one.GetTitle() for one in nodes("PlotChart")]
    for legend in nodes("ColorLegendDisplay"):
        display = legend.GetDisplayableNode().GetDisplayNode()
        assert legend.GetLabelTextProperty().GetFontFamilyAsString() == "Arial"
        assert len(f"{display.GetWindow() / 4:g}".strip("0.").replace(".", "")) <= 2
        assert legend.GetLabelFormat() % 24.0 == "24 Gy"
        texts.append(legend.GetTitleText())
    assert max(map(ord, "".join(texts))) < 256


def test_the_wide_dose_is_the_one_that_slicer_exports(user, contours, shown_plan, small_data, host):
    hierarchy, wide = host.scene.GetSubjectHierarchyNode(), shown_plan.node("wideDose")
    values = read_volume(wide).values
    assert wide.GetName() == "Plan 1 wide dose" and values[0].max() < 0.021 * values.max()

    def exported():
        """The export dialog looks at the direct children of a study."""
        doses = [one for one in nodes("ScalarVolume") if one.GetAttribute("DicomRtImport.DoseVolume")]
        parents = [hierarchy.GetItemParent(hierarchy.GetItemByDataNode(one)) for one in doses]
        return [
            one
            for one, parent in zip(doses, parents, strict=True)
            if hierarchy.GetItemLevel(parent) == "Study"
        ]

    assert exported() == [wide]
    second = write_plan(small_data, contours, None, None)
    assert exported() == [second.node("wideDose")]
    user.wait()
    user.pick(user.ui.planCombo, "Plan 1")
    assert exported() == [wide]


def test_a_movie_adds_one_volume_and_a_deleted_folder_leaves_nothing(
    user, contours, small_data, host, tmp_path
):
    def census():
        kinds = (
            "Volume",
            "Color",
            "Sequence",
            "SequenceBrowser",
            "ScriptedModule",
            "Text",
            "Table",
            "Display",
        )
        return {kind: len(nodes(kind)) for kind in (*kinds, "PlotSeries", "PlotChart", "Model")}

    before, plan = census(), write_plan(small_data, contours, None, None)
    assert plan.node("report").GetAttribute("SubjectHierarchy.ExcludeFromPotentialNodesList")  # no tooltip
    user.wait()
    volumes = len(nodes("Volume"))
    for button in ("play", "isodose", "shots", "profile", "wide"):
        user.click(getattr(user.ui, f"{button}Button"))
    assert len(nodes("Volume")) == volumes + 1
    host.save_and_reload(tmp_path / "scene.mrb")
    user.go_to("Data")
    hierarchy = host.scene.GetSubjectHierarchyNode()
    host.delete_in_data_module(
        hierarchy.GetItemParent(hierarchy.GetItemByDataNode(user.session.plan.node("sigma")))
    )
    user.wait()
    assert census() == before


def test_settings_that_a_later_release_adds_do_not_date_a_plan(user, shown_plan):
    stored = shown_plan.stored("plan")
    stored["spec"] = json.loads(user.session.settings.to_text())["spec"] | {
        "format_version": 1,
        "targets": [{"name": "Tumour", "prescription_gy": 12}],
        "body": "Body",
    }
    del stored["spec"]["default_goals"]
    shown_plan.record.SetParameter("plan", json.dumps(stored))
    shown_plan.record.SetParameter("inputs", json.dumps({"settings": digest(stored["spec"])}))
    user.widget.enter()
    assert not user.ui.staleLabel.visible


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (["UserWarning: x", "error: [python-real] exit abnormally - Report the problem."], "was killed"),
        (["Traceback", "numpy._core._exceptions._ArrayMemoryError: Unable to allocate"], "out of memory"),
        (["Traceback", "KeyError: 'x'", "error: [python-real] exit abnormally"], "KeyError: 'x'"),
    ],
)
def test_a_dead_worker_is_explained(log, words):
    assert words in _cause(log)


def test_a_users_copy_of_a_dose_outlives_its_plan(user, shown_plan, host):
    copy = host.logics["Volumes"].CloneVolume(host.scene, shown_plan.node("wideDose"), "Mine")
    host.scene.RemoveNode(shown_plan.record)
    user.wait()
    assert host.scene.IsNodePresent(copy) and copy.GetDisplayNode()


def test_a_scene_of_the_first_release_can_be_clicked_through(user, host):
    path = ROOT / "Testing/compatibility/version-1/scene.mrb"
    assert host.scene.ReadFromMRB(str(path), True, slicer.vtkMRMLMessageCollection())
    user.wait()
    ui = user.ui
    assert "earlier release" in user.read(ui.findingTable)[0][0] and not ui.goalsAtConfidenceCheck.checked
    user.pick(ui.planCombo, "")
    user.click_row(ui.goalTable, 0)
    for button in ("sigma", "isodose", "shots", "profile", "spot", "play", "dvh"):
        user.click(getattr(ui, f"{button}Button"))
    assert ui.planButton.enabled and not ui.wideButton.enabled and not user.dialogs
