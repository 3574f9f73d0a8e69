"""Click through the tutorial on the synthetic head and save its pictures, and draw the icons.

python Testing/make_pictures.py
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "RobustGammaPlan"))
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from host.scene import host
from host.user import User
from host.views import slice_picture, three_d_picture
from robust_gamma_plan._slicer.views.display import look_at, look_at_target
from support import ROOT

FOLDER = ROOT / "Resources" / "Screenshots"
GAP = np.full((900, 12, 3), 255, np.uint8)  # between two panels


def draw_icons():
    """Beams that meet in a target, and the target a little out of place."""
    icon = Image.new("RGBA", (512, 512))
    pen = ImageDraw.Draw(icon)
    pen.rounded_rectangle((0, 0, 511, 511), 90, "#14284b")
    for angle in np.radians(np.linspace(200, 340, 5)):
        pen.line((256, 310, 256 + 270 * np.cos(angle), 310 + 270 * np.sin(angle)), "#3fa7e0", 22)
    pen.ellipse((136, 190, 376, 430), "#ffd91a")
    pen.ellipse((166, 222, 326, 382), outline="#e8833a", width=14)
    pen.ellipse((186, 242, 346, 402), "#c8281e")
    for path in ("Resources/RobustGammaPlan.png", "RobustGammaPlan/Resources/Icons/RobustGammaPlan.png"):
        icon.resize((128, 128), Image.LANCZOS).save(ROOT / path)


def save(name, *pictures):
    Image.fromarray(np.hstack(pictures)).save(FOLDER / f"{name}.png", optimize=True)


def panel_picture(user):
    with tempfile.TemporaryDirectory() as folder:
        user.screenshot(Path(folder, "panel.png"))
        with Image.open(Path(folder, "panel.png")) as picture:
            return np.asarray(picture.convert("RGB"))


def from_above(slicer):
    camera = slicer.scene.GetFirstNodeByClass("vtkMRMLCameraNode").GetCamera()
    camera.Elevation(50)
    camera.Azimuth(15)
    return three_d_picture(slicer)


def draw_overview(slicer, user, plan):
    """The panel, three slices of the dose, one of σ, and the DVHs."""
    ui, views = user.ui, ("Red", "Yellow", "Green")
    user.click(ui.isodoseButton)
    look_at(plan.stored("views")["centre_mm"], size_mm=105)
    doses = [slice_picture(slicer, name) for name in views]
    user.click(ui.sigmaButton)
    look_at_target(plan)
    sigma = slice_picture(slicer)
    for button in (ui.isodoseButton, ui.doseButton):
        user.click(button)
    panel = Image.fromarray(panel_picture(user))
    right = Image.fromarray(
        np.vstack([np.hstack(doses), np.hstack([sigma, dvh_picture(plan, slicer.PIXELS)])])
    )
    right = right.resize((right.width * panel.height // right.height, panel.height), Image.LANCZOS)
    save("overview", panel, right)


def dvh_picture(plan, pixels):
    """Only the application can draw a chart node, so this plots its tables."""
    chart = Figure((2 * pixels / 100, pixels / 100), dpi=100, layout="constrained")
    axes = chart.subplots(subplot_kw={"xlabel": "Dose (Gy)", "ylabel": "Volume (%)"})
    for table in plan.nodes("dvh"):
        segments = plan.node("segmentation").GetSegmentation()
        segment = segments.GetSegment(table.GetAttribute("DoseVolumeHistogram.SegmentID"))
        dose, planned, low, _, high = (np.asarray(table.GetTable().GetColumn(n)) for n in range(5))
        axes.fill_between(dose, low, high, color=segment.GetColor(), alpha=0.25, linewidth=0)
        axes.plot(dose, planned, color=segment.GetColor(), label=segment.GetName())
    axes.set(title="As planned, and the 5 to 95 % band of treatments", xlim=(0, dose[-1]), ylim=(0, 102))
    axes.legend(frameon=False)
    canvas = FigureCanvasAgg(chart)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def draw_sliders(user):
    ui = user.ui
    user.pick(ui.planCombo, user.plan().record.GetName())
    ui.slidersCheck.checked = True
    user.wait(lambda: ui.slidersGrid.visible)
    user.set(next(row for row in user.widget._panel._sliders._rows if "Cochlea" in row.name.text).slider, 40)
    panel_picture(user)  # which lays the panel out
    ui.scrollArea.ensureWidgetVisible(ui.keepButton)
    sliding = panel_picture(user)
    user.plan(ui.keepButton)
    save("panel-sliders", sliding, GAP, panel_picture(user))
    ui.slidersCheck.checked = False
    ui.scrollArea.verticalScrollBar().value = 0


def main():
    FOLDER.mkdir(parents=True, exist_ok=True)
    draw_icons()
    slicer, user = host(), User(host(), width=400)
    ui = user.ui

    def after(*buttons):
        for button in buttons:
            user.click(button)
        return slice_picture(slicer)

    empty = panel_picture(user)
    user.click(ui.sampleButton)
    robust = user.plan()
    save("panel", empty, GAP, panel_picture(user))
    draw_overview(slicer, user, robust)
    dose, shots = after(ui.isodoseButton), after(ui.shotsButton)
    save("dose", dose, shots, three_d_picture(slicer))
    after(ui.shotsButton, ui.isodoseButton)
    lowest, highest = after(ui.lowestButton), after(ui.highestButton)
    user.set(ui.treatmentSlider, 1)
    user.set(ui.treatmentSlider, 0)
    save("treatments", lowest, highest, after())
    save(
        "uncertainty",
        after(ui.sigmaButton),
        after(ui.probabilityButton),
        after(ui.spotButton, ui.profileButton),
    )

    user.pick(ui.methodCombo, "Conventional")
    user.plan()
    ui.checksSection.collapsed = True
    user.click(ui.compareButton)
    save("comparison", *(slice_picture(slicer, name) for name in ("Red", "Yellow", "Green")))
    ui.scrollArea.verticalScrollBar().value = ui.resultsSection.y
    user.screenshot(FOLDER / "panel-comparison.png")
    ui.choicesSection.collapsed = True
    ui.scrollArea.verticalScrollBar().value = 0
    user.pick(ui.planCombo, robust.record.GetName())

    user.pick(ui.methodCombo, "Robust")
    draw_sliders(user)
    user.pick(ui.machineCombo, "Photons, IMRT")
    out_of_date = panel_picture(user)
    user.pick(ui.planCombo, user.plan().record.GetName())
    save("panel-replan", out_of_date, GAP, panel_picture(user))
    save(
        "beams",
        after(ui.isodoseButton, ui.shotsButton),
        from_above(slicer),
    )
    user.leave()


if __name__ == "__main__":
    main()
