"""A slider for each trade-off of the plan on show. They mix its anchors, and Keep makes a plan of that."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import qt
from slicer.i18n import tr as _

from ..._evaluate.verdict import chance
from ..._planning.navigation.mixtures import Mixture, Mixtures
from ..process.slider_data import SliderData
from ..scene.waiting import is_watched
from ..views.draft import DraftView, segment_colours
from .patient import Anchored
from .section import Act, Section, WheelGuard, set_text
from .session import Session

STEPS = 200  # of a slider
POLL_MS, REDRAW_MS = 200, 40


@dataclass(frozen=True)
class _Row:
    name: Any
    slider: Any
    value: Any
    lock: Any


class Sliders(Section):
    def __init__(
        self, ui: Any, session: Session, act: Act, wheel: WheelGuard, keep: Callable[[Mixture], None]
    ) -> None:
        super().__init__(ui, session, act)
        self._wheel, self._keep = wheel, keep
        self._anchored: Anchored | None = None  # whose data these are
        self._data: SliderData | None = None
        self._now: Mixture | None = None  # None while they rest at the plan on show
        self._spans = np.zeros((0, 2))
        self._rows: list[_Row] = []  # of the figures, and last of the confidence
        self._draft: DraftView | None = None
        self._is_setting = False
        self._poll, self._redraw = qt.QTimer(), qt.QTimer()
        self._poll.connect("timeout()", self._look_for_data)
        self._redraw.setSingleShot(True)
        self._redraw.connect("timeout()", self._draw)
        self.on(ui.slidersCheck, "toggled(bool)", self.put_back)
        self.on(ui.putBackButton, "clicked()", self.put_back)
        self.on(ui.keepButton, "clicked()", self._keep_mixture)

    def show(self, is_current: bool) -> None:
        """`is_current` is whether the plan on show is that of the inputs as they are."""
        ui, session, anchored = self.ui, self.session, self.session.patient.anchored
        is_own = bool(anchored and session.plan and session.plan.record is anchored.record)
        is_offered = is_own and is_current and not session.run and session.patient.may_keep
        if not is_offered or anchored is not self._anchored:
            self.put_back()
        if not (anchored and self._anchored and anchored.name == self._anchored.name):
            self._data = None
        self._anchored, ui.slidersBox.visible = anchored, is_offered
        if is_offered and ui.slidersCheck.checked and self._data is None:
            self._poll.start(POLL_MS)
        else:
            self._poll.stop()
        self._show_figures()

    @property
    def is_previewing(self) -> bool:
        return self._now is not None

    def put_back(self) -> None:
        self._redraw.stop()
        if self._draft:
            self._draft.remove()
        self._draft = self._now = None

    def close(self) -> None:
        self._poll.stop()
        self.put_back()

    @property
    def _mixture(self) -> Mixture:
        assert self._data and self._anchored
        return self._now or self._anchored.mixture or self._data.mixtures.first

    def _look_for_data(self) -> None:
        if is_watched():  # the scene is another action's
            return
        process = self.session.patient.process
        if not (self._anchored and process and self.session.patient.may_keep):
            self.act(self._poll.stop)
        elif data := process.slider_data(self._anchored.name):
            self.act(lambda: self._take(data))

    def _take(self, data: SliderData) -> None:
        mixtures = data.mixtures
        self._data = data
        while len(self._rows) <= len(mixtures.figures):
            self._add_row()
        names = [figure.label for figure in mixtures.figures] + [_("Confidence")]
        low, high = mixtures.confidences
        for index, row in enumerate(self._rows):
            is_confidence = index == len(names) - 1
            for widget in vars(row).values():
                widget.visible = index < len(names) and (low < high or not is_confidence)
            row.name.text = names[index] if index < len(names) else ""
            # The others would always gain by less confidence, so only its own slider moves it.
            row.lock.checked, row.lock.enabled = is_confidence, not is_confidence

    def _add_row(self) -> None:
        index, row = (
            len(self._rows),
            _Row(qt.QLabel(), qt.QSlider(qt.Qt.Horizontal), qt.QLabel(), qt.QCheckBox()),
        )
        row.name.textFormat, row.lock.text = qt.Qt.PlainText, _("Lock")
        row.lock.toolTip = _("It gets no worse while another slider moves.")
        row.slider.maximum, row.slider.pageStep = STEPS, STEPS // 10
        row.value.minimumWidth = 60  # or the slider would change its length under the mouse
        # Not through `act`, whose refresh of the whole panel is too slow to drag by.
        row.slider.connect("valueChanged(int)", lambda step: self._move(index, step))
        row.slider.connect("sliderReleased()", self._show_figures)
        self._wheel.guard(row.slider)
        for column, widget in enumerate(vars(row).values()):
            self.ui.slidersGrid.layout().addWidget(widget, index, column)
        self._rows.append(row)

    def _move(self, index: int, step: int) -> None:
        if self._is_setting or self._data is None:
            return
        mixtures, now = self._data.mixtures, self._mixture
        wanted = float(np.interp(step, (0, STEPS), self._spans[index]))
        locked = {at: float(value) for at, value in enumerate(now.values) if self._rows[at].lock.checked}
        if index == len(mixtures.figures):
            self._now = mixtures.moved(now, locked, round(wanted, 3))
        else:
            self._now = mixtures.moved(now, locked | {index: wanted}, now.confidence, index)
        self._show_figures()
        if not self._redraw.isActive():
            self._redraw.start(REDRAW_MS)

    def _show_figures(self) -> None:
        ui, is_open = self.ui, bool(self.ui.slidersCheck.checked)
        ui.slidersGrid.visible = is_open and self._data is not None
        ui.keepButton.visible = ui.putBackButton.visible = self._now is not None
        if not (is_open and self._data and self._anchored):
            set_text(ui.slidersLabel, _("Making the plans to slide between…") if is_open else "")
            return
        mixtures, now = self._data.mixtures, self._mixture
        self._spans = np.vstack([mixtures.spans(now.confidence), mixtures.confidences])
        texts = [
            f"{figure.goal.as_stated(value):.3g} {figure.goal.unit}".strip()
            for figure, value in zip(mixtures.figures, now.values, strict=True)
        ]
        texts.append(f"{100 * now.confidence:.3g} %")
        self._is_setting = True
        for row, value, span, text in zip(
            self._rows, (*now.values, now.confidence), self._spans, texts, strict=False
        ):
            row.value.text = text
            if not row.slider.sliderDown:
                row.slider.value = round(float(np.interp(value, span, (0, STEPS))))
        self._is_setting = False
        lines = [_("Preview, not judged yet."), _chances_line(mixtures, now)] if self._now else []
        if any(figure.goal.confidence for figure in mixtures.figures):
            lines.append(_("An organ's figure is the most that it gets at its goal's confidence."))
        if self.session.settings.spec.fractions > 1 and mixtures.figures[-1].goal.metric.is_of_delivery:
            lines.append(_("The time or the MU are of each fraction."))
        set_text(ui.slidersLabel, " ".join(filter(None, lines)))

    def _draw(self) -> None:
        if is_watched() or not (self._data and self._now):
            return
        preview = self._data.preview(self._now)
        if self._draft and self._draft.is_whole:
            self._draft.update(preview)
            if not self._draft.is_shown:
                self._draft.show(with_chart=False)
        elif self._draft is None:
            colours = segment_colours(self.session.node("segmentation"), self.session.names)
            self._draft = DraftView(preview, self.session.node("image"), colours)
            self._draft.show(with_chart=True)
            self.act(lambda: None)  # so that the verdict turns grey

    def _keep_mixture(self) -> None:
        mixture = self._mixture
        self.put_back()
        self._keep(mixture)


def _chances_line(mixtures: Mixtures, now: Mixture) -> str:
    """Of several targets, the worst."""
    count = len(mixtures.figures)
    named = [(_("coverage"), now.chances[count:].min(initial=np.inf))]
    named += [
        (figure.label.replace(":", ""), share)
        for figure, share in zip(mixtures.figures, now.chances[:count], strict=True)
    ]
    known = ", ".join(
        f"{name} {chance(round(share, 2)).replace('.0', '')}" for name, share in named if np.isfinite(share)
    )
    return _("Chances: {}.").format(known) if known else ""
