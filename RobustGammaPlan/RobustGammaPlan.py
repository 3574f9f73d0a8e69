"""Slicer's entry. It runs at every start-up, so the package is imported only when it is used."""

from __future__ import annotations

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleLogic,
    ScriptedLoadableModuleTest,
    ScriptedLoadableModuleWidget,
)

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence

    from robust_gamma_plan import Case, PlanSpec
    from robust_gamma_plan._slicer.scene.scene_out import PlanNodes

MANUAL = "https://github.com/RobustGammaPlan/SlicerRobustGammaPlan/blob/main/docs/slicer.md"


class RobustGammaPlan(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        parent.title = _("Robust Gamma Plan")
        parent.categories = [translate("qSlicerAbstractCoreModule", "Radiotherapy")]
        parent.dependencies = ["Colors", "Markups", "Plots", "Segmentations", "Sequences", "Tables"]
        parent.contributors = ["The RobustGammaPlan contributors"]
        parent.helpText = _(
            "Radiation plans that still work when the patient is a little out of place. "
            "Research software, not a medical device. The beam model is fitted, not commissioned."
        )
        parent.helpText += f' <a href="{MANUAL}">{_("Manual")}</a>'
        parent.acknowledgementText = _("The manual names the papers behind each method.")
        slicer.app.connect("startupCompleted()", _registerSample)


def _registerSample() -> None:
    if hasattr(slicer.modules, "sampledata"):
        import SampleData

        # Scripts "download" these two files. Only the Sample Data module's button calls our own loader.
        resources, names = (
            Path(__file__).resolve().parent / "Resources",
            ["synthetic-head.nrrd", "synthetic-head.seg.nrrd"],
        )
        SampleData.SampleDataLogic.registerCustomSampleDataSource(
            category="Robust Gamma Plan",
            sampleName="Synthetic head",
            uris=[(resources / "Sample" / name).as_uri() for name in names],
            fileNames=names,
            nodeNames=["Synthetic head", "Synthetic head contours"],
            loadFileTypes=["VolumeFile", "SegmentationFile"],
            thumbnailFileName=str(resources / "Icons/RobustGammaPlan.png"),
            customDownloader=_makeSample,
        )


def _makeSample(source: Any) -> list[Any]:
    from robust_gamma_plan._slicer.views.sample import load_sample

    return list(load_sample())


class RobustGammaPlanWidget(ScriptedLoadableModuleWidget):
    _panel: Any = None  # Slicer also calls the other methods after a setup that failed

    def setup(self) -> None:
        from robust_gamma_plan._slicer.panel.panel import Panel

        super().setup()
        widget = slicer.util.loadUI(self.resourcePath("UI/RobustGammaPlan.ui"))
        self.layout.addWidget(widget)
        self.ui, self.logic = slicer.util.childWidgetVariables(widget), RobustGammaPlanLogic()
        self.ui.manualLabel.text = f'<a href="{MANUAL}">{_("Manual")}</a>'
        self._panel = Panel(self.ui, self.logic)
        self._panel.enter()  # Slicer does not call enter() after a reload

    def enter(self) -> None:
        if self._panel:
            self._panel.enter()

    def exit(self) -> None:
        if self._panel:
            self._panel.exit()

    def cleanup(self) -> None:
        if self._panel:
            self._panel.close()

    def onReload(self) -> None:
        """Slicer reloads this file alone."""
        for name in [name for name in sys.modules if name.partition(".")[0] == "robust_gamma_plan"]:
            del sys.modules[name]
        super().onReload()


def _readCase(segmentationNode: Any, imageNode: Any, priorCourses: Sequence[Mapping[str, Any]]) -> Case:
    from robust_gamma_plan._slicer.scene.prior_nodes import with_prior_node
    from robust_gamma_plan._slicer.scene.scene_in import read_scene

    case = read_scene(segmentationNode, imageNode)
    for course in priorCourses:
        case = with_prior_node(case, (segmentationNode, imageNode), **course)
    return case


class RobustGammaPlanLogic(ScriptedLoadableModuleLogic):
    """Plans from nodes to nodes."""

    def plan(
        self,
        segmentationNode: Any,
        spec: PlanSpec,
        imageNode: Any = None,
        *,
        isocentresNode: Any = None,
        priorCourses: Sequence[Mapping[str, Any]] = (),
        name: str | None = None,
        progress: Callable[[str, float], None] | None = None,
    ) -> PlanNodes:
        """Plan in this process and add the results to the scene. The spec names segments by their names."""
        from robust_gamma_plan import plan
        from robust_gamma_plan._slicer.process.exchange import PlanData
        from robust_gamma_plan._slicer.scene.scene_in import read_points
        from robust_gamma_plan._slicer.scene.scene_out import write_plan

        case = _readCase(segmentationNode, imageNode, priorCourses)
        if isocentresNode is not None:
            spec = replace(
                spec, gamma_knife=replace(spec.gamma_knife, isocentres_mm=read_points(isocentresNode))
            )
        return write_plan(PlanData.of(plan(case, spec, progress=progress)), segmentationNode, imageNode, name)

    def evaluate(
        self,
        segmentationNode: Any,
        spec: PlanSpec,
        doseNode: Any,
        imageNode: Any = None,
        *,
        wideDoseNode: Any = None,
        fractions: int | None = None,
        priorCourses: Sequence[Mapping[str, Any]] = (),
        name: str | None = None,
        progress: Callable[[str, float], None] | None = None,
    ) -> PlanNodes:
        """Judge any dose volume in this process, and add the results to the scene as those of a plan."""
        from robust_gamma_plan import evaluate
        from robust_gamma_plan._slicer.process.exchange import PlanData
        from robust_gamma_plan._slicer.scene.dose_nodes import read_dose_nodes
        from robust_gamma_plan._slicer.scene.scene_out import write_plan

        case = _readCase(segmentationNode, imageNode, priorCourses)
        dose = read_dose_nodes(doseNode, wideDoseNode)
        result = evaluate(case, spec, dose, fractions=fractions, progress=progress)
        return write_plan(
            PlanData.of(result), segmentationNode, imageNode, name or f"Audit of {doseNode.GetName()}"
        )

    def evaluateShots(
        self,
        segmentationNode: Any,
        spec: PlanSpec,
        shotsFile: str | Path,
        imageNode: Any = None,
        *,
        priorCourses: Sequence[Mapping[str, Any]] = (),
        name: str | None = None,
        progress: Callable[[str, float], None] | None = None,
    ) -> PlanNodes:
        """Recompute and judge a sheet of shots in this process, and add it to the scene as a plan."""
        from robust_gamma_plan import evaluate_shots
        from robust_gamma_plan._slicer.process.exchange import PlanData
        from robust_gamma_plan._slicer.scene.scene_out import write_plan

        result = evaluate_shots(
            _readCase(segmentationNode, imageNode, priorCourses), spec, shotsFile, progress=progress
        )
        return write_plan(
            PlanData.of(result), segmentationNode, imageNode, name or f"From {Path(shotsFile).stem}"
        )

    def plans(self) -> list[PlanNodes]:
        """The plans in the scene, oldest first."""
        from robust_gamma_plan._slicer.scene.scene_out import plans_in

        return plans_in(slicer.mrmlScene)


class RobustGammaPlanTest(ScriptedLoadableModuleTest):
    def test_the_synthetic_head_is_covered(self) -> None:
        from robust_gamma_plan._slicer.panel.self_test import plan_the_sample

        summary = plan_the_sample(RobustGammaPlanLogic(), self.delayDisplay)
        self.assertAlmostEqual(summary["targets"]["Tumour"]["coverage_probability"], 0.955, delta=0.015)
        self.assertGreater(summary["targets"]["Tumour"]["paddick"], 0.75)
