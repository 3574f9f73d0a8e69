"""Slicer's side of the planning process. Nothing here waits for it, except to see it die."""

import atexit
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._anatomy.case import Case
from ..._anatomy.source import SourcedVolume
from ..._io.tables import write_json
from ..._records import Table, read_json
from ..._spec.plan_spec import PlanSpec, spec_to_plain
from .exchange import PlanData, child_environment, save_case, save_dose
from .worker import PROGRESS_MARK

FOLDER_PREFIX = "robust-gamma-plan-run-"
ABANDONED_AFTER_S = 24 * 3600


class PlanningFailed(RuntimeError):
    """The process refused the request, or crashed. The message is for the user."""


@dataclass(frozen=True)
class Answer:
    plans: list[PlanData]
    table: Table | None  # of a trade-off, with one row for each plan


@dataclass(frozen=True)
class Places:
    """The folders of Slicer's settings."""

    temporary: Path
    cache: Path


class PlanProcess:
    def __init__(
        self,
        case: Case,
        spec: PlanSpec,
        places: Places,
        trade_off: str | None = None,
        dose: SourcedVolume | None = None,
        start: dict[str, Any] | None = None,
        shots: Path | None = None,
    ) -> None:
        """With a dose or a sheet of shots, that is audited and nothing is planned.

        `start` is the content of an earlier plan.json.
        """
        _remove_abandoned_runs(places.temporary)
        try:
            self._folder = Path(tempfile.mkdtemp(prefix=FOLDER_PREFIX, dir=places.temporary))
        except OSError as error:
            raise PlanningFailed(
                f"Cannot write to {places.temporary} ({error.strerror}); choose another temporary folder in "
                "Slicer's settings."
            ) from error
        self._child: subprocess.Popen[bytes] | None = None
        atexit.register(self.close)
        try:
            save_case(case, self._folder / "case.npz")
            if dose:
                save_dose(dose, self._folder / "dose.npz")
            write_json(
                {
                    "spec": spec_to_plain(spec),
                    "trade_off": trade_off,
                    "start": start,
                    "shots": shots and str(shots),
                },
                self._folder / "request.json",
            )
            self._child = self._launch(places.cache)
        except OSError as error:
            self.close()
            raise PlanningFailed(f"Planning could not start ({error}); check the free disk space.") from error

    @property
    def is_running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def progress(self) -> tuple[str, float]:
        reports = re.findall(rf"^{PROGRESS_MARK} ([\d.]+) (.+)\n", self._log(), re.MULTILINE)
        return (reports[-1][1], float(reports[-1][0])) if reports else ("Starting", 0)

    def answer(self) -> Answer:
        """What the finished process found."""
        if not (self._folder / "answer.json").exists() or (self._child and self._child.returncode):
            lines = [line for line in self._log().splitlines() if not line.startswith(PROGRESS_MARK)]
            print(*lines, sep="\n", file=sys.stderr)  # to Slicer's log
            raise PlanningFailed(f"Planning stopped unexpectedly: {_cause(lines)} The scene is unchanged.")
        answer = read_json(self._folder / "answer.json")
        if "error" in answer:
            raise PlanningFailed(answer["error"])
        plans = [PlanData.load(self._folder / f"plan-{index}.npz") for index in range(answer["plans"])]
        return Answer(plans, Table(**answer["table"]) if answer["table"] else None)

    def close(self) -> None:
        """End the process at once, and remove the patient's data from the disk."""
        atexit.unregister(self.close)
        (self._folder / "request.json").unlink(missing_ok=True)
        if self._child is not None:
            try:
                self._child.wait(0.3)
            except subprocess.TimeoutExpired:
                self._child.kill()
                self._child.wait()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _launch(self, cache: Path) -> "subprocess.Popen[bytes]":
        # Beside an installed extension, the paths of Numba's cache pass the 260 characters of Windows.
        environment = {"NUMBA_CACHE_DIR": str(cache / "rgp")} | child_environment()
        with (self._folder / "log.txt").open("wb") as log:
            return subprocess.Popen(
                [sys.executable, "-m", f"{__package__}.worker", str(self._folder)],  # PythonSlicer, in Slicer
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                env=environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    def _log(self) -> str:
        return (self._folder / "log.txt").read_text(encoding="utf-8", errors="replace")


def _cause(lines: list[str]) -> str:
    """The log's last line may be a mere warning, or the launcher's remark that its child is gone."""
    errors = [line for line in lines if re.match(r"[\w.]*(Error|Exception)\b", line)]
    if errors and "MemoryError" not in errors[-1]:
        return f"{errors[-1].rstrip('.')}. Slicer's error log has the details."
    cause = "it ran out of memory" if errors else "it was killed, most likely for want of memory"
    return f"{cause}. Close other programs, or ignore segments that have no goal."


def _remove_abandoned_runs(temporary: Path) -> None:
    """If Slicer crashes, nobody is left to remove a run's files."""
    for log in temporary.glob(f"{FOLDER_PREFIX}*/log.txt"):
        with suppress(OSError):
            if time.time() - log.stat().st_mtime > ABANDONED_AFTER_S:
                shutil.rmtree(log.parent)
