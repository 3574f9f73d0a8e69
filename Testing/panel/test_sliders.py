"""The sliders: they preview a mixture of the plan's anchors, and Keep makes a plan of it."""

import pytest
import slicer

from robust_gamma_plan._slicer.scene.scene_in import read_volume
from robust_gamma_plan._slicer.views.display import slice_views
from robust_gamma_plan._slicer.views.draft import NAME
from support import small_case

pytestmark = pytest.mark.slow
NERVE = small_case().structure("Nerve").samples_mm()


def drafted_dose():
    return next(
        (one for one in slicer.util.getNodesByClass("vtkMRMLVolumeNode") if one.GetName() == NAME), None
    )


def shown(row):
    return float(row.value.text.split()[0])


@pytest.fixture
def rows(user, contours):
    """By name, once a plan's sliders are ready."""
    user.set(user.ui.maxShotsSpin, 0)
    names = [row[0] for row in user.read(user.ui.segmentTable)]
    user.type_in_table(names.index("Nerve"), 3, "Dmean <= 9 Gy as planned")
    user.plan()
    user.ui.slidersCheck.checked = True
    user.wait(lambda: user.ui.slidersGrid.visible or not user.ui.slidersBox.visible, seconds=120)
    return {row.name.text: row for row in user.widget._panel._sliders._rows}


def test_a_slider_previews_a_mixture_and_keep_makes_that_plan(user, rows):
    assert list(rows) == ["Nerve: Dmean", "Tumour: Paddick", "Tumour: GI", "Plan: time", "Confidence"]
    first, nerve, time = user.session.plan, rows["Nerve: Dmean"], rows["Plan: time"]
    before_gy = read_volume(first.node("dose")).at(NERVE).mean()
    assert shown(nerve) == pytest.approx(before_gy, rel=0.03) and not user.ui.keepButton.visible

    user.set(nerve.slider, nerve.slider.maximum // 10)
    user.wait(drafted_dose)
    wanted_gy = shown(nerve)
    assert wanted_gy < 0.9 * before_gy and "Preview" in user.ui.slidersLabel.text
    assert read_volume(drafted_dose()).at(NERVE).mean() == pytest.approx(wanted_gy, rel=0.05)
    assert user.session.plan.record is first.record
    user.click(user.ui.doseButton)
    user.set(nerve.slider, nerve.slider.value + 1)
    user.wait(lambda: slice_views()[0][1].GetBackgroundVolumeID() == drafted_dose().GetID(), seconds=20)
    wanted_gy, minutes = shown(nerve), shown(time)

    kept = user.plan(user.ui.keepButton)
    assert kept.record is not first.record and not drafted_dose() and not user.ui.staleLabel.visible
    assert read_volume(kept.node("dose")).at(NERVE).mean() == pytest.approx(wanted_gy, rel=0.03)
    assert (
        kept.summary["beam_on_min"] == pytest.approx(minutes, rel=0.03) and kept.summary["verdict"]["passes"]
    )
    assert user.ui.slidersGrid.visible and shown(nerve) == wanted_gy

    # A locked figure gets no worse, and a kept confidence becomes the setting.
    nerve.lock.checked = True
    user.set(time.slider, 0)
    assert shown(nerve) <= 1.02 * wanted_gy
    user.set(rows["Confidence"].slider, nerve.slider.maximum // 2)
    percent = shown(rows["Confidence"])
    user.click(user.ui.keepButton)
    assert user.session.settings.spec.confidence_percent == 95  # until the plan is there
    user.wait(lambda: not user.ui.cancelButton.visible)
    surer = user.session.plan
    assert not user.ui.staleLabel.visible
    assert user.session.settings.spec.confidence_percent == percent < 90
    assert 100 * surer.summary["targets"]["Tumour"]["coverage_probability"] == pytest.approx(
        percent + 2, abs=4
    )


def test_an_edit_or_put_back_ends_the_preview(user, rows):
    nerve = rows["Nerve: Dmean"]
    at_rest = nerve.value.text
    for ending in (lambda: user.click(user.ui.putBackButton), lambda: user.set(user.ui.maxShotsSpin, 5)):
        user.set(nerve.slider, 0)
        user.wait(drafted_dose)
        assert nerve.value.text != at_rest
        ending()
        assert not drafted_dose() and nerve.value.text == at_rest
    assert not user.ui.slidersBox.visible
