"""Check by eye: one click for each picture of the chosen plan."""

from functools import partial
from typing import Any

from slicer.i18n import tr as _

from ..._evaluate.histograms import AXES
from ..._evaluate.verdict import chance
from ..scene.scene_out import PlanNodes, required
from ..views import display, overlays
from .section import Act, Section, set_text
from .session import Session


class Checks(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self._note: tuple[PlanNodes | None, str] = None, ""
        self._titles = {
            "dose": _("Dose"),
            "wideDose": _("Dose"),
            "sigma": _("SD of the dose"),  # the views' font has no σ
            "probability": _("Chance"),
            "lowest": _("Lowest dose"),
            "highest": _("Highest dose"),
        }
        for role in self._titles:
            self.on(getattr(ui, f"{role.removesuffix('Dose')}Button"), "clicked()", partial(self._wash, role))
        self.on(
            ui.isodoseButton, "clicked()", lambda: overlays.show_isodoses(self.plan, ui.isodoseButton.checked)
        )
        self.on(ui.shotsButton, "clicked()", lambda: overlays.show_shots(self.plan, ui.shotsButton.checked))
        self.on(ui.dvhButton, "clicked()", lambda: display.show_chart(required(self.plan, "dvhChart")))
        self.on(ui.profileButton, "clicked()", lambda: overlays.show_profile(self.plan))
        self.on(
            ui.analysisCombo,
            "activated(int)",
            lambda: display.show_chart(
                required(self.plan, f"{list(AXES)[ui.analysisCombo.currentIndex]} chart")
            ),
        )
        self._further = (
            (ui.summedButton, "dose-summed-eqd2", _("Summed EQD2")),
            (ui.bedButton, "dose-bed-repair", _("BED")),
        )
        for button, role, title in self._further:
            self.on(button, "clicked()", partial(self._show_further, role, title))
        self.on(
            ui.chancesButton, "clicked()", lambda: display.show_chart(required(self.plan, "lesions chart"))
        )
        self.on(ui.densityButton, "clicked()", self._show_density)
        self.on(ui.spotButton, "clicked()", self._go_to_spot)
        self.on(ui.treatmentSlider, "valueChanged(int)", self._show_treatment)
        self.on(ui.playButton, "clicked()", self._play)
        self.on(ui.loopButton, "clicked()", self._loop)

    @property
    def plan(self) -> PlanNodes:
        assert self.session.plan is not None, "the section is hidden without a plan"
        return self.session.plan

    def refresh(self) -> None:
        if plan := self.session.plan:
            ui, browser = self.ui, plan.node("treatments")
            ui.analysisCombo.visible = plan.node("statistics table") is not None
            for button, role, _title in self._further:
                button.visible = plan.node(role) is not None
            ui.densityButton.visible = plan.node("density") is not None
            ui.chancesButton.visible = plan.node("lesions chart") is not None
            ui.wideButton.enabled = plan.node("wideDose") is not None
            ui.probabilityButton.enabled = ui.spotButton.enabled = bool(plan.summary["targets"])
            ui.isodoseButton.checked = display.is_visible(plan, "isodoses")
            ui.shotsButton.enabled = "delivery" in plan.stored("plan")
            ui.shotsButton.checked = display.is_visible(plan, "shotShapes")
            ui.shotsButton.text = _("Beams") if "beams" in plan.summary else _("Shots")
            ui.loopButton.visible = plan.node("loop") is not None
            ui.loopButton.checked = bool(plan.node("loop") and plan.node("loop").GetPlaybackActive())
            ui.playButton.checked = bool(browser and browser.GetPlaybackActive())
            ui.treatmentSlider.maximum = len(plan.stored("views")["treatments"]) - 1
            if not ui.treatmentSlider.sliderDown:
                ui.treatmentSlider.value = browser.GetSelectedItemNumber() if browser else 0
            if ui.playButton.checked:
                self._describe_treatment()
            set_text(ui.checkLabel, self._note[1] if self._note[0] == plan else "")
            if display.is_visible(plan, "profileLine"):
                overlays.update_profile(plan)

    def _wash(self, role: str) -> None:
        display.stop_movies(self.plan)
        unit = "" if role == "probability" else "Gy"
        display.show_volume(self.plan, required(self.plan, role), self._titles[role], unit)
        self._note = None, ""

    def _show_further(self, role: str, title: str) -> None:
        if chart := self.plan.node(f"{role.replace('dose', 'dvh')} chart"):
            display.show_chart(chart)
        display.stop_movies(self.plan)
        display.show_volume(self.plan, required(self.plan, role), title)

    def _show_density(self) -> None:
        density = required(self.plan, "density")
        display.show_image(density)
        display.show_legend(density, _("Density"), "")
        self._note = self.plan, _("This is what the beams cross, relative to water.")

    def _go_to_spot(self) -> None:
        self._wash("probability")
        display.look_at_target(self.plan, "spot_mm")
        note = _("The views are centred on a spot that gets its prescription in {} of treatments.")
        self._note = self.plan, note.format(chance(self.plan.stored("views")["spot_probability"]))

    def _show_treatment(self) -> None:
        browser = overlays.treatments_browser(self.plan)
        overlays.show_frame(self.plan, browser, self.ui.treatmentSlider.value, _("One treatment"))
        self._describe_treatment()

    def _describe_treatment(self) -> None:
        rank, treatments = self.ui.treatmentSlider.value, self.plan.stored("views")["treatments"]
        note = _("This treatment covers {:.1%} of the target; {:.0%} of those simulated are worse.")
        targets = self.plan.summary["targets"].values()
        if any(target["coverage_probability"] is None for target in targets):
            note = _(
                "This treatment covers at least {:.1%} of the target; errors carry it beyond the dose grid."
            )
        text = note.format(treatments[rank]["coverage"], rank / (len(treatments) - 1))
        self._note = self.plan, text if targets else ""

    def _loop(self) -> None:
        overlays.show_frame(self.plan, self.plan.node("loop"), 0, _("One treatment"))
        self.plan.node("loop").SetPlaybackActive(self.ui.loopButton.checked)

    def _play(self) -> None:
        self._show_treatment()
        overlays.treatments_browser(self.plan).SetPlaybackActive(self.ui.playButton.checked)
