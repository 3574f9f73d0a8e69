"""The process behind `--export mrb`: a case and its plan as a scene that opens on the dose."""

import sys
from pathlib import Path

import slicer

from ..process.exchange import PlanData, load_case
from ..scene.headless import HeadlessSlicer
from ..scene.importing import add_case
from ..scene.scene_out import write_plan
from .display import look_at_target, show_volume
from .overlays import show_isodoses


def build(folder: Path, path: str) -> bool:
    application, data = HeadlessSlicer(), PlanData.load(folder / "plan.npz")
    application.open_views()
    image, segmentation = add_case(load_case(folder / "case.npz"))
    plan = write_plan(data, segmentation, image, None)
    show_isodoses(plan, True)
    show_volume(plan, plan.node("dose"), "Dose")
    look_at_target(plan)
    return application.scene.WriteToMRB(path, None, slicer.vtkMRMLMessageCollection())


if __name__ == "__main__":
    sys.exit(0 if build(Path(sys.argv[1]), sys.argv[2]) else 1)
