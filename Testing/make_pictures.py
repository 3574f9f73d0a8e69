"""Click through the tutorial on the synthetic head and save its pictures, and draw the icons.

python Testing/make_pictures.py
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "RobustGammaPlan"))
import numpy as np
from PIL import Image, ImageDraw

from host.scene import host
from host.user import User
from host.views import slice_picture, three_d_picture
from support import ROOT

FOLDER = ROOT / "Resources" / "Screenshots"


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


def main():
    FOLDER.mkdir(parents=True, exist_ok=True)
    draw_icons()
    slicer, user = host(), User(host(), width=400)
    ui = user.ui

    def after(*buttons):
        for button in buttons:
            user.click(button)
        return slice_picture(slicer)

    user.click(ui.sampleButton)
    robust = user.plan()
    user.screenshot(FOLDER / "panel.png")
    centre = np.multiply(robust.stored("views")["centre_mm"], (-1, -1, 1))
    dose, shots = after(ui.isodoseButton), after(ui.shotsButton)
    save("dose", dose, shots, three_d_picture(slicer, centre))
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
    ui.inputsSection.collapsed = ui.robustnessSection.collapsed = ui.checksSection.collapsed = True
    ui.advancedSection.collapsed = ui.choicesSection.collapsed = False
    user.click(ui.compareButton)
    save("comparison", *(slice_picture(slicer, name) for name in ("Red", "Yellow", "Green")))
    user.screenshot(FOLDER / "panel-comparison.png")

    user.pick(ui.machineCombo, "Photons, IMRT")
    user.pick(ui.planCombo, user.plan().record.GetName())
    save(
        "beams",
        after(ui.isodoseButton, ui.shotsButton),
        three_d_picture(slicer, centre, (-150, 520, 620)),
    )
    user.leave()


if __name__ == "__main__":
    main()
