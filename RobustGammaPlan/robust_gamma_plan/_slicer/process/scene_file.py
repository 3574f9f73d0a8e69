"""scene.mrb from outside Slicer. A process of its own builds it, which leaves the caller's scene alone."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

from ..._errors import InputError
from ..._planning.result import DoseResult
from .exchange import PlanData, child_command, child_environment, save_case

BUILDER = "robust_gamma_plan._slicer.views.exported_scene"


def check_scene_file() -> None:
    if "slicer" not in sys.modules and importlib.util.find_spec("slicer") is None:
        raise InputError(
            "An .mrb needs Slicer's libraries; run 'pip install slicer-core', or leave that export out."
        )


def write_scene_file(result: DoseResult, path: Path) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        save_case(result._job.case, Path(folder, "case.npz"))
        PlanData.of(result).save(Path(folder, "plan.npz"))
        command = [*child_command(BUILDER), folder, str(path)]
        child = subprocess.run(
            command, env=child_environment(), capture_output=True, text=True, errors="replace"
        )
    if child.returncode or not path.exists():
        raise OSError(f"no scene was saved: {child.stderr.strip()[-200:]}")
