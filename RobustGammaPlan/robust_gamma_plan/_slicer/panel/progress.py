"""The dialog of an action that takes long."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from ..scene.waiting import watched_by

PATIENCE_S = 0.2
TYPING_PATIENCE_S = 2  # a dialog takes the clicks and strokes of a user who is still editing


class _Progress:
    """Until the dialog shows, no event is handled: clicks wait in Qt's queue, and none is lost."""

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._began_s: float | None = None
        self._dialog: Any = None

    def watch(self, title: str, share: float | None) -> bool:
        if self._began_s is None:
            self._began_s = time.monotonic()
        if time.monotonic() - self._began_s < self._patience_s:
            return True
        dialog = self._dialog = self._dialog or self._new_dialog()
        dialog.labelText = _("Cancelling…") if dialog.wasCanceled else f"{_(title)}…"
        dialog.maximum = 0 if share is None else 100
        dialog.value = round(100 * (share or 0))
        dialog.show()  # also after Cancel has hidden it, for nothing may change the scene yet
        slicer.app.processEvents()
        return not dialog.wasCanceled

    def close(self) -> None:
        if self._dialog:
            self._dialog.reset()
            self._dialog.hide()
            self._dialog.deleteLater()

    def _new_dialog(self) -> Any:
        dialog = qt.QProgressDialog(qt.QApplication.activeWindow())
        dialog.windowTitle = _("Robust Gamma Plan")
        dialog.modal = True
        dialog.autoReset = False
        return dialog


@contextmanager
def showing_progress(*, is_typing: bool = False) -> Iterator[None]:
    """Of all that is done `aside` within."""
    progress = _Progress(TYPING_PATIENCE_S if is_typing else PATIENCE_S)
    try:
        with watched_by(progress.watch):
            yield
    finally:
        progress.close()
