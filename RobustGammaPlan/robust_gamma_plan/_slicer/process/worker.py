"""The planning process: `python -m robust_gamma_plan._slicer.process.worker FOLDER`. Imports no Slicer.

It reads request.json and case.npz, prints its progress, and writes plan-N.npz and then answer.json.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._errors import InputError, LimitsError
from ..._io.plan_file import recipe_from_plain
from ..._io.shot_sheet import read_shots
from ..._io.trade_off_table import trade_off_table
from ..._planning.audit import evaluate
from ..._planning.given_plan import audited_shots, replanned_shots
from ..._planning.pipeline import replanned
from ..._planning.result import DoseResult
from ..._planning.trade_offs import trade_offs
from ..._records import read_json, to_plain
from ..._spec.plan_spec import spec_from_plain
from .exchange import PlanData, load_case, load_dose

PROGRESS_MARK = "progress"


def work(folder: Path) -> dict[str, Any]:
    def progress(stage: str, share: float) -> None:
        print(PROGRESS_MARK, f"{share:.3f}", stage, flush=True)

    request, case = read_json(folder / "request.json"), load_case(folder / "case.npz")
    dose = load_dose(folder / "dose.npz") if (folder / "dose.npz").exists() else None
    for name in ("case.npz", "dose.npz"):  # the patient's image must not outlive a crash of Slicer
        (folder / name).unlink(missing_ok=True)
    spec, table = spec_from_plain(request["spec"]), None
    start = recipe_from_plain(request["start"], "The earlier plan").delivery if request["start"] else None
    results: Sequence[DoseResult]
    if dose is not None:
        results = (evaluate(case, spec, dose, progress=progress),)
    elif request["shots"]:
        given = read_shots(Path(request["shots"]))
        results = ((audited_shots if given.has_sectors else replanned_shots)(case, spec, given, progress),)
    elif request["trade_off"]:
        found = trade_offs(case, spec, request["trade_off"], progress=progress)
        results, table = found.plans, trade_off_table(found)
    else:
        results = (replanned(case, spec, start, progress),)
    for index, result in enumerate(results):
        PlanData.of(result).save(folder / f"plan-{index}.npz")
    return {"plans": len(results), "table": to_plain(table)}


def _end_with(request: Path) -> None:
    """Killing Slicer's launcher spares the interpreter behind it, so a withdrawn request ends it too."""
    while request.exists():
        time.sleep(0.05)
    os._exit(1)


def main(folder: Path) -> None:
    threading.Thread(target=_end_with, args=[folder / "request.json"], daemon=True).start()
    try:
        answer = work(folder)
    except (InputError, LimitsError) as error:
        answer = {"error": str(error)}
    (folder / "answer.json").write_text(json.dumps(answer))  # a table may hold NaN


if __name__ == "__main__":
    main(Path(sys.argv[1]))
