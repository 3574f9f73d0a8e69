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
from itertools import count
from pathlib import Path
from typing import Any

from ..._anatomy.case import Case
from ..._anatomy.source import SourcedVolume
from ..._io.tables import write_json
from ..._records import Table, read_json
from ..._spec.plan_spec import PlanSpec, spec_to_plain
from .exchange import PlanData, child_command, child_environment, save_case, save_dose
from .preview import Preview
from .slider_data import SliderData
from .worker import LONGEST_IDLE_S, PROGRESS_MARK, SERVED, SLIDERS

FOLDER_PREFIX = "robust-gamma-plan-run-"
ABANDONED_AFTER_S = 24 * 3600
PATIENCE_S = 3  # about what starting anew costs


class PlanningFailed(RuntimeError):
    """The process refused the request, or crashed. The message is for the user."""


@dataclass(frozen=True)
class Answer:
    plans: list[PlanData]
    table: Table | None  # of a trade-off, with one row for each plan
    anchors: str | None = None  # the name under which the data of its sliders will come


@dataclass(frozen=True)
class Places:
    """The folders of Slicer's settings."""

    temporary: Path
    cache: Path


@dataclass(frozen=True)
class Request:
    """With a dose or a sheet of shots, that is audited and nothing is planned."""

    case: Case
    spec: PlanSpec
    trade_off: str | None = None
    dose: SourcedVolume | None = None
    start: dict[str, Any] | None = None  # the content of an earlier plan.json
    shots: Path | None = None
    kept: tuple[str, list[float]] | None = None  # the name of some anchors, and the weights to mix them by

    def save(self, folder: Path) -> None:
        save_case(self.case, folder / "case.npz")
        if self.dose:
            save_dose(self.dose, folder / "dose.npz")
        rest = {
            "trade_off": self.trade_off,
            "start": self.start,
            "shots": self.shots and str(self.shots),
            "kept": self.kept,
        }
        write_json({"spec": spec_to_plain(self.spec), **rest}, folder / "asked.json", indent=None)
        (folder / "asked.json").replace(folder / "request.json")


class PlanProcess:
    """It stays warm from one run to the next, and works on the last request alone."""

    def __init__(self, places: Places) -> None:
        _remove_abandoned_runs(places.temporary)
        try:
            self._folder = Path(tempfile.mkdtemp(prefix=FOLDER_PREFIX, dir=places.temporary))
        except OSError as error:
            raise PlanningFailed(
                f"Cannot write to {places.temporary} ({error.strerror}); choose another temporary folder in "
                "Slicer's settings."
            ) from error
        self._cache, self._numbers = places.cache, count()
        self._run = self._token = self._folder / "none"
        self._asked_s = time.time()
        self._child: subprocess.Popen[bytes] | None = None
        atexit.register(self.close)

    def ask(self, request: Request) -> None:
        self.withdraw()
        self._run, is_stale = self._folder / f"run-{next(self._numbers)}", self._is_stale
        try:
            self._run.mkdir(parents=True)
            if is_stale:
                self._launch()
            request.save(self._run)
        except PlanningFailed:
            self.close()
            raise
        except OSError as error:
            self.close()
            raise PlanningFailed(f"Planning could not start ({error}); check the free disk space.") from error
        self._asked_s = time.time()

    def withdraw(self) -> None:
        """The process drops the run at its next step. Its files leave the disk."""
        (self._run / "request.json").unlink(missing_ok=True)
        for run in self._folder.glob(
            "run-*"
        ):  # Windows cannot remove a file in use, so try earlier ones again
            shutil.rmtree(run, ignore_errors=True)

    @property
    def is_running(self) -> bool:
        return self._is_alive and not (self._run / "answer.json").exists()

    def progress(self) -> tuple[str, float]:
        reports = re.findall(rf"^{PROGRESS_MARK} (\S+) ([\d.]+) (.+?)\r?\n", self._log(), re.MULTILINE)
        run, share, stage = reports[-1] if reports else ("", 0, SERVED)
        if run == self._run.name:
            return stage, float(share)
        if stage != SERVED and time.time() - self._asked_s > PATIENCE_S:  # a withdrawn run is in a long step
            self._launch()
        return "Starting", 0

    def preview(self) -> Preview | None:
        """The newest, if it has not been taken yet."""
        paths = sorted(self._run.glob("preview-*.npz"))
        newest = Preview.load(paths[-1]) if paths else None
        for path in paths:
            path.unlink()
        return newest

    def answer(self) -> Answer:
        """What the finished run found."""
        if not (self._run / "answer.json").exists():
            lines = [line for line in self._log().splitlines() if not line.startswith(PROGRESS_MARK)]
            print(*lines, sep="\n", file=sys.stderr)  # to Slicer's log
            self.close()
            raise PlanningFailed(f"Planning stopped unexpectedly: {_cause(lines)} The scene is unchanged.")
        answer = read_json(self._run / "answer.json")
        if "error" in answer:
            raise PlanningFailed(answer["error"])
        plans = [PlanData.load(self._run / f"plan-{index}.npz") for index in range(answer["plans"])]
        return Answer(plans, Table(**answer["table"]) if answer["table"] else None, answer["anchors"])

    def slider_data(self, anchors: str) -> SliderData | None:
        """None until they are ready."""
        path = self._folder / SLIDERS.format(anchors)
        return SliderData.load(path) if path.exists() else None

    @property
    def is_warm(self) -> bool:
        return not self._is_stale

    @property
    def is_closed(self) -> bool:
        return not self._folder.exists()

    def close(self) -> None:
        """End the process at once, and remove the patient's data from the disk."""
        atexit.unregister(self.close)
        self._end()
        shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def _is_alive(self) -> bool:
        return self._child is not None and self._child.poll() is None

    @property
    def _is_stale(self) -> bool:
        """It has ended, or is about to for want of work."""
        return not self._is_alive or time.time() - self._asked_s > LONGEST_IDLE_S - 60

    def _end(self) -> None:
        self._token.unlink(missing_ok=True)
        if self._child is not None:
            try:
                self._child.wait(0.3)
            except subprocess.TimeoutExpired:
                self._child.kill()
                self._child.wait()

    def _launch(self) -> None:
        self._end()
        self._token = self._folder / f"token-{next(self._numbers)}"
        self._token.touch()
        # Beside an installed extension, the paths of Numba's cache pass the 260 characters of Windows.
        environment = {"NUMBA_CACHE_DIR": str(self._cache / "rgp")} | child_environment()
        with (self._folder / "log.txt").open("wb") as log:
            try:
                self._child = subprocess.Popen(
                    [*child_command(f"{__package__}.worker"), str(self._token)],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    env=environment,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            except OSError as error:
                raise PlanningFailed(
                    f"Cannot run Slicer's Python, {sys.executable or 'PythonSlicer'} ({error.strerror}); "
                    "install Slicer again, or see whether a virus scanner has blocked it."
                ) from error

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
