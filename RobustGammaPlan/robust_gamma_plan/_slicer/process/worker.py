"""The planning process: `python -m robust_gamma_plan._slicer.process.worker TOKEN`. Imports no Slicer.

It serves one patient for as long as the file TOKEN exists. Each run is a folder beside that, from which it
reads request.json and case.npz. It writes preview-N.npz and plan-N.npz there, and last answer.json.
While it is idle, it makes the last plan's anchors, and writes sliders-NAME.npz beside the runs.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from ..._anatomy.algebra import masks_of, recipe_of
from ..._anatomy.case import Case
from ..._anatomy.grid import Volume
from ..._compute import single_threaded_blas
from ..._errors import InputError, LimitsError
from ..._evaluate.job import Job, Progress
from ..._io.plan_file import recipe_from_plain
from ..._io.shot_sheet import read_shots
from ..._io.trade_off_table import trade_off_table
from ..._modalities.delivery import Delivery
from ..._planning.audit import evaluate
from ..._planning.given_plan import audited_shots, replanned_shots
from ..._planning.navigation.navigator import Navigator, draft_of, why_not_navigable
from ..._planning.pipeline import judged, replanned
from ..._planning.preparation import prepare
from ..._planning.result import DoseResult, PlanResult
from ..._planning.trade_offs import trade_offs
from ..._records import read_json, to_plain
from ..._spec.plan_spec import PlanSpec, spec_from_plain
from .exchange import PlanData, load_case, load_dose
from .preview import Preview, Previewer
from .slider_data import SliderData

PROGRESS_MARK, SERVED = "progress", "Reading the results"
LONGEST_IDLE_S = 1800  # or it would outlive a crash of Slicer for ever
PAUSE_S = 1  # before the anchors, in case the next edit follows at once
SLIDERS = "sliders-{}.npz"


class _Withdrawn(Exception):
    pass


class Planner:
    """Keeps what the next run can use of the last: the anatomy, and the plan with its optimiser's state."""

    def __init__(self) -> None:
        self._case: Case | None = None
        self._job: Job | None = None
        self._last: tuple[dict[str, Any], Delivery] | None = None
        self._unanchored: tuple[str, PlanResult] | None = None  # and the name that its anchors will have
        self._anchored: tuple[str, Navigator] | None = None

    def work(self, folder: Path) -> dict[str, Any]:
        numbers = count()

        def progress(stage: str, share: float) -> None:
            if not (folder / "request.json").exists():
                raise _Withdrawn
            print(PROGRESS_MARK, folder.name, f"{share:.3f}", stage, flush=True)

        def show(preview: Preview) -> None:
            preview.save(folder / "draft.npz")
            (folder / "draft.npz").replace(folder / f"preview-{next(numbers):03}.npz")

        progress("Starting", 0)
        request, case = read_json(folder / "request.json"), load_case(folder / "case.npz")
        case = self._case = with_known_parts(case, self._case)
        dose = load_dose(folder / "dose.npz") if (folder / "dose.npz").exists() else None
        for name in ("case.npz", "dose.npz"):  # the patient's image must not outlive a crash of Slicer
            (folder / name).unlink(missing_ok=True)
        spec, table, anchors = spec_from_plain(request["spec"]), None, None
        results: Sequence[DoseResult]
        if dose is not None:
            # The panel has offered the RTPLAN's fractions, so what it now says is the user's choice.
            fractions = spec.fractions if dose.source.course.fractions else None
            results = (evaluate(case, spec, dose, fractions=fractions, progress=progress),)
        elif request["shots"]:
            given = read_shots(Path(request["shots"]))
            results = (
                (audited_shots if given.has_sectors else replanned_shots)(case, spec, given, progress),
            )
        elif request["trade_off"]:
            found = trade_offs(case, spec, request["trade_off"], progress=progress)
            results, table = found.plans, trade_off_table(found)
        elif request["kept"]:
            name, weights = request["kept"]
            results = (self._kept(case, spec, name, weights, progress),)
        else:
            start = self._start(request["start"])
            results = (plan := replanned(case, spec, start, progress, self._job, Previewer(show)),)
            self._unanchored = None
            if not why_not_navigable(plan._job):
                anchors = uuid4().hex  # no other plan, of any patient, has this name
                self._unanchored = anchors, plan
        for index, result in enumerate(results):
            (data := PlanData.of(result)).save(folder / f"plan-{index}.npz")
            if isinstance(result, PlanResult):
                self._job = result._job
                self._last = (data.plan["delivery"], result._delivery) if result.shots else None
        return {"plans": len(results), "table": to_plain(table), "anchors": anchors}

    def _kept(
        self, case: Case, spec: PlanSpec, name: str, weights: list[float], progress: Progress
    ) -> PlanResult:
        if self._anchored is None or self._anchored[0] != name:
            raise InputError("The plans that the sliders mix are gone; click Plan, and slide again.")
        navigator = self._anchored[1]
        with single_threaded_blas():
            return judged(navigator.kept(np.array(weights), prepare(case, spec, navigator.job)), progress)

    def anchor(self, folder: Path, progress: Progress) -> None:
        """The last plan, if that is still to be done. An exception from `progress` puts it off."""
        if self._unanchored is None:
            return
        name, plan = self._unanchored
        with single_threaded_blas():
            navigator = Navigator(draft_of(plan), progress)
            data = SliderData.of(navigator)
        for earlier in folder.glob(SLIDERS.format("*")):
            with suppress(OSError):  # on Windows, while Slicer reads it
                earlier.unlink()
        data.save(folder / "draft.npz")
        (folder / "draft.npz").replace(folder / SLIDERS.format(name))
        self._unanchored, self._anchored = None, (name, navigator)

    def _start(self, plan: dict[str, Any] | None) -> Delivery | None:
        if plan and self._last and plan["delivery"] == self._last[0]:
            return self._last[1]
        return recipe_from_plain(plan, "The earlier plan").delivery if plan else None


def with_known_parts(case: Case, known: Case | None) -> Case:
    """What has not changed stays the same object, and keeps all that was worked out for it."""
    if known is None:
        return case
    by_label = {str(recipe_of(one)): one for one in known.structures}
    structures = [
        old
        if (old := by_label.get(str(recipe_of(one)))) and all(map(_is_same, masks_of(one), masks_of(old)))
        else one
        for one in case.structures
    ]
    is_same_image = case.image and known.image and _is_same(case.image, known.image)
    return replace(case, structures=structures, image=known.image if is_same_image else case.image)


def _is_same(one: Volume, other: Volume) -> bool:
    return to_plain(one.grid) == to_plain(other.grid) and np.array_equal(one.values, other.values)


def _end_with(token: Path) -> None:
    """Killing Slicer's launcher spares the interpreter behind it, so a withdrawn token ends it too."""
    while token.exists():
        time.sleep(0.05)
    os._exit(1)


def _serve(planner: Planner, folder: Path) -> None:
    try:
        try:
            answer = planner.work(folder)
        except (InputError, LimitsError) as error:
            answer = {"error": str(error)}
        (folder / "draft.json").write_text(json.dumps(answer))  # a table may hold NaN
        (folder / "draft.json").replace(folder / "answer.json")
    except (_Withdrawn, OSError):
        if (folder / "request.json").exists():
            raise
    print(PROGRESS_MARK, folder.name, 1, SERVED, flush=True)


def main(token: Path) -> None:
    threading.Thread(target=_end_with, args=[token], daemon=True).start()
    planner, served, idle_since_s = Planner(), set[Path](), time.time()

    def waiting() -> set[Path]:
        return {run for run in token.parent.iterdir() if (run / "request.json").exists()} - served

    def give_way(stage: str, share: float) -> None:
        if waiting():
            raise _Withdrawn

    while time.time() - idle_since_s < LONGEST_IDLE_S:
        try:
            runs = waiting()
            if not runs and time.time() - idle_since_s > PAUSE_S:
                planner.anchor(token.parent, give_way)
        except FileNotFoundError:
            return
        except _Withdrawn:
            continue
        for folder in runs:
            _serve(planner, folder)
            served.add(folder)
            idle_since_s = time.time()
        time.sleep(0.01 if time.time() - idle_since_s < 60 else 0.1)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
