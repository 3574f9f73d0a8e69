"""Slicer's entry. It runs at every start-up, so the package is imported only when it is used."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleLogic

if TYPE_CHECKING:
    from collections.abc import Callable

    from robust_gamma_plan import PlanSpec
    from robust_gamma_plan._slicer.scene_out import PlanNodes


class RobustGammaPlan(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        parent.title = "Robust Gamma Plan"
        parent.categories = ["Radiotherapy"]
        parent.dependencies = ["Segmentations", "Markups", "Plots", "Tables"]
        parent.contributors = ["The RobustGammaPlan contributors"]
        parent.helpText = (
            "Radiation plans that still work when the patient is a little out of place. "
            "Research software, not a medical device. The beam model is fitted, not commissioned."
        )


class RobustGammaPlanLogic(ScriptedLoadableModuleLogic):
    """Plans from nodes to nodes."""

    def plan(
        self,
        segmentationNode: Any,
        spec: PlanSpec,
        imageNode: Any = None,
        *,
        isocentresNode: Any = None,
        name: str | None = None,
        progress: Callable[[str, float], None] | None = None,
    ) -> PlanNodes:
        """Plan in this process and add the results to the scene. The spec names segments by their names."""
        from robust_gamma_plan import plan
        from robust_gamma_plan._slicer.scene_in import read_points, read_scene
        from robust_gamma_plan._slicer.scene_out import write_plan

        case = read_scene(segmentationNode, imageNode)
        if isocentresNode is not None:
            spec = replace(
                spec, gamma_knife=replace(spec.gamma_knife, isocentres_mm=read_points(isocentresNode))
            )
        return write_plan(plan(case, spec, progress=progress), segmentationNode, imageNode, name)

    def plans(self) -> list[PlanNodes]:
        """The plans in the scene, oldest first."""
        from robust_gamma_plan._slicer.scene_out import plans_in

        return plans_in(slicer.mrmlScene)
