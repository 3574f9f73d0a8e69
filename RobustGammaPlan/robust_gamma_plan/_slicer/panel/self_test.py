"""What "Reload and Test" runs: the synthetic head, through the planning process, into the scene."""

import time
from collections.abc import Callable
from typing import Any

import slicer

from ..views.display import show_volume
from ..views.overlays import show_isodoses
from ..views.sample import load_sample
from .session import Session


def plan_the_sample(logic: Any, tell: Callable[[str], None]) -> dict[str, Any]:
    """Returns the plan's summary. Like every Slicer self-test, it clears the scene first."""
    slicer.mrmlScene.Clear(0)
    load_sample()
    session = Session(logic)
    session.choose_inputs()
    try:
        session.start()
        while session.process and session.process.is_running:
            tell(session.process.progress()[0])
            time.sleep(0.2)
        session.collect()
    finally:
        session.cancel()
    assert session.plan is not None
    show_volume(session.plan, session.plan.node("dose"), "Dose")
    show_isodoses(session.plan, True)
    return session.plan.summary
