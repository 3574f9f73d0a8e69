"""scene.mrb from outside Slicer. A process of its own builds it, which leaves the caller's scene alone."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

from .._errors import InputError
from .._planning.result import DoseResult
from .exchange import PlanData, child_environment, load_case, save_case


def check_scene_file() -> None:
    if "slicer" not in sys.modules and importlib.util.find_spec("slicer") is None:
        raise InputError(
            "An .mrb needs Slicer's libraries; run 'pip install slicer-core', or leave that export out."
        )


def write_scene_file(result: DoseResult, path: Path) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        save_case(result._job.case, Path(folder, "case.npz"))
        PlanData.of(result).save(Path(folder, "plan.npz"))
        command = [sys.executable, "-c", f"import {__name__} as m; m.build()", folder, str(path)]
        child = subprocess.run(
            command, env=child_environment(), capture_output=True, text=True, errors="replace"
        )
    if child.returncode or not path.exists():
        raise OSError(f"no scene was saved: {child.stderr.strip()[-200:]}")


def build() -> None:
    import slicer

    from . import overlays, views
    from .headless import HeadlessSlicer
    from .importing import add_case
    from .scene_out import write_plan

    folder, path = Path(sys.argv[1]), sys.argv[2]
    application, data = HeadlessSlicer(), PlanData.load(folder / "plan.npz")
    application.open_views()
    image, segmentation = add_case(load_case(folder / "case.npz"))
    plan = write_plan(data, segmentation, image, None)
    overlays.show_isodoses(plan, True)
    views.show_volume(plan, plan.node("dose"), "Dose (Gy)")
    views.look_at(data.views["centre_mm"], zoom=True)
    sys.exit(not application.scene.WriteToMRB(path, None, slicer.vtkMRMLMessageCollection()))
