"""Starts runs, by a click or after an edit, and shows each as it goes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import qt
from slicer.i18n import tr as _

from ..._errors import InputError
from ..._planning.navigation.mixtures import Mixture
from ..._planning.trade_offs import TradeOff
from ..process.launcher import PlanningFailed
from ..process.preview import Preview
from ..scene.waiting import is_watched
from ..views.display import show_chart
from ..views.draft import DraftView, segment_colours
from .changes import changes_since, have_isocentres_moved
from .patient import Run
from .progress import showing_progress
from .results import Results
from .section import Act, Section
from .session import Session

POLL_MS = 50


class Runs(Section):
    def __init__(
        self, ui: Any, session: Session, act: Act, results: Results, tell: Callable[[str], None]
    ) -> None:
        super().__init__(ui, session, act)
        self._results, self._tell, self._is_shown = results, tell, False
        self._draft: DraftView | None = None
        self._news: Run | None = None  # finished while the user was in another module
        self._seen: dict[str, str] | None = None  # the inputs that were last looked at for an edit
        self._poll = qt.QTimer()
        self._poll.connect("timeout()", self._follow)
        self.on(ui.planButton, "clicked()", self._start)
        self.on(ui.evaluateButton, "clicked()", lambda: self._start(audit=True))
        self.on(ui.shotSheetButton, "clicked()", self._read_shots)
        self.on(ui.cancelButton, "clicked()", lambda: self.stop(_("Cancelled.")))
        self.on(ui.replanButton, "clicked()", self._replan)
        self.on(
            ui.tradeOffButton,
            "clicked()",
            lambda: self._start(get_args(TradeOff)[ui.tradeOffCombo.currentIndex]),
        )
        self.on(ui.liveCheck, "toggled(bool)", self._toggle_live)

    @property
    def is_live(self) -> bool:
        return self.session.patient.is_live

    def enter(self) -> None:
        self._is_shown = True
        if self._news:
            self.act(self._show_news)

    def exit(self) -> None:
        self._is_shown = False

    def keep(self, mixture: Mixture) -> None:
        self._start(mixture=mixture)

    def stop(self, message: str = "") -> None:
        self._poll.stop()
        self.session.cancel()
        self._drop_draft()
        self._tell(message)

    @showing_progress(is_typing=True)
    def follow_edits(self) -> None:
        """Replan if the inputs have changed. Nobody clicked, so an error is told without a dialog."""
        self._follow_patient()
        session, run, plan = self.session, self.session.run, self.session.plan
        if not self.is_live or (run and not run.is_plain):
            return
        try:
            now = session.fingerprints(*session.request(quickly=True))
        except InputError:
            now = None  # the panel says why
        if now == self._seen:
            return
        self._seen = now
        session.patient.withdraw()
        try:
            if now and not (plan and _is_current(plan, now)):
                self._start(live=True)
        except (InputError, PlanningFailed) as error:
            self._tell(f"✗ {error}")

    def _follow_patient(self) -> None:
        self.ui.liveCheck.checked = self.is_live
        if self.session.notice:
            self._tell(self.session.notice)
            self.session.notice = ""
        if self.session.run is None:
            self._drop_draft()

    def _toggle_live(self) -> None:
        self.session.patient.is_live = bool(self.ui.liveCheck.checked)
        self._seen = None

    def _start(
        self,
        trade_off: str | None = None,
        audit: bool = False,
        shots: Path | None = None,
        live: bool = False,
        mixture: Mixture | None = None,
    ) -> None:
        self.session.start(trade_off, audit, self.ui.warmCheck.checked, shots, live, mixture)
        assert self.session.run is not None
        self._drop_draft()
        self._tell("")
        self._seen = {part: one for part, one in self.session.run.fingerprints.items() if part != "dose"}
        self.ui.progressBar.value = 0
        self._poll.start(POLL_MS)

    def _read_shots(self) -> None:
        kinds = _("Sheets and RTPLANs") + " (*.csv *.txt *.xlsx *.dcm)"
        if path := qt.QFileDialog.getOpenFileName(self.ui.shotSheetButton, _("Shots"), "", kinds):
            self._start(shots=Path(path))

    def _replan(self) -> None:
        plan = self.session.plan
        assert plan is not None
        if has_moved := have_isocentres_moved(plan):
            self.session.choose("isocentres", plan.node("isocentres"))
        if is_audit := "delivery" not in plan.stored("plan"):
            self.session.choose_audited(plan)
        self._start(audit=is_audit)
        if has_moved:
            self._tell(_("The isocentres now stay where you put them. To free them, see Advanced."))

    def _follow(self) -> None:
        if is_watched():  # an action is waiting for its work, and the scene is that action's
            return
        process, run = self.session.process, self.session.run
        if process is None or run is None:
            self._poll.stop()
            self._drop_draft()
        elif self.session.has_lost_an_input():
            self.act(lambda: self.stop(_("Cancelled, since an input was deleted.")))
        elif process.is_running:
            stage, share = process.progress()
            self.ui.progressBar.format, self.ui.progressBar.value = f"{_(stage)}: %p %", round(100 * share)
            # In another module the views are the user's, unless they asked to see each edit's plan.
            if (self._is_shown or run.is_live) and (preview := process.preview()):
                self._show_draft(preview, run)
        else:
            self.act(lambda: self._collect(run))

    def _show_draft(self, preview: Preview, run: Run) -> None:
        if self._draft and self._draft.is_whole:
            self._draft.update(preview)
        elif self._draft is None:
            self._draft = DraftView(preview, run.image, segment_colours(run.segmentation, run.names))
            self._draft.show(with_chart=self._is_shown)

    def _drop_draft(self) -> None:
        if self._draft:
            self._draft.remove()
        self._draft = None

    def _collect(self, run: Run) -> None:
        self._poll.stop()
        has_chart = bool(self._draft and self._draft.is_charted)
        self._drop_draft()
        try:
            self.session.collect()
        except PlanningFailed as error:
            if not run.is_live:
                raise
            self._tell(f"✗ {error}")
            return
        self._news = run
        if has_chart and self.session.plan:
            show_chart(self.session.plan.node("dvhChart"))
        if self._is_shown or run.is_live:
            self._show_news()

    def _show_news(self) -> None:
        run, self._news = self._news, None
        assert run is not None
        self._results.show_dose(recentred=not run.is_live)
        if run.trade_off:
            self._results.show_trade_off_chart()


def _is_current(plan: Any, now: dict[str, str]) -> bool:
    return "delivery" in plan.stored("plan") and set(changes_since(plan, now)) <= {"isocentres"}
