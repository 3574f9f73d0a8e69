"""Joins the sections, follows the scene, and says what is ready or out of date."""

import traceback
from collections.abc import Callable
from typing import Any

import qt
import slicer
import vtk
from slicer.i18n import tr as _

from ..._errors import InputError
from ..._modalities.registry import has_gantry
from ..process.launcher import PlanningFailed
from ..scene.scene_out import remove_orphans
from ..scene.waiting import Cancelled
from .changes import changes_since
from .checks import Checks
from .default_goals import DefaultGoalControls
from .derived import Derived
from .dose_question import DoseQuestion
from .files import Files
from .goal_form import GoalForm
from .inputs import Inputs
from .machine import Machine
from .machine_file import MachineFile
from .prescription import PrescriptionSection
from .priors import Priors
from .progress import showing_progress
from .results import Results
from .robustness import RobustnessSentence
from .runs import Runs
from .section import Section, WheelGuard, set_text, show_error
from .session import Session
from .sliders import Sliders
from .style import StyleSection
from .usual_values import UsualValues
from .verdict import Verdict

SETTLE_MS = 200


class Panel(Section):
    def __init__(self, ui: Any, logic: Any) -> None:
        super().__init__(ui, Session(logic), self._act)
        self._logic, self._is_busy, self._is_shown, self._message = logic, True, False, ""
        self._watched: list[tuple[Any, int]] = []
        self._files, self._results = Files(ui, self.session, self.act), Results(ui, self.session, self.act)
        self._verdict, self._wheel = Verdict(ui, self.session, self.act), WheelGuard()
        self._question = DoseQuestion(ui, self.session, self.act)
        for widget in vars(ui).values():
            self._wheel.guard(widget)
        self._sections = (
            Inputs(ui, self.session, self.act, self._wheel),
            *(
                kind(ui, self.session, self.act)
                for kind in (
                    GoalForm,
                    PrescriptionSection,
                    RobustnessSentence,
                    UsualValues,
                    StyleSection,
                    DefaultGoalControls,
                    Machine,
                    MachineFile,
                    Derived,
                    Priors,
                    Checks,
                )
            ),
            self._files,
            self._results,
        )
        self._runs = Runs(ui, self.session, self.act, self._results, self._tell)
        self._sliders = Sliders(ui, self.session, self.act, self._wheel, self._runs.keep)
        self._settle = qt.QTimer()
        self._settle.setSingleShot(True)
        self._settle.connect("timeout()", self._settled)
        scene = slicer.mrmlScene
        events = (scene.NodeAddedEvent, scene.NodeRemovedEvent, scene.EndCloseEvent, scene.EndImportEvent)
        self._scene_tags = [scene.AddObserver(event, self._changed) for event in events]
        self._scene_tags.append(scene.AddObserver(scene.StartCloseEvent, self._scene_closing))
        self._is_busy = False

    def enter(self) -> None:
        self._is_shown = True
        self._runs.enter()
        self.refresh()

    def exit(self) -> None:
        """A run goes on while the user is in Segment Editor, but only live replanning follows each stroke."""
        self._is_shown = False
        self._runs.exit()
        self._sliders.close()
        self._watch(self._sources() if self._runs.is_live else [])

    def close(self) -> None:
        self.exit()
        self._watch([])
        self._runs.stop()
        self._settle.stop()
        for tag in self._scene_tags:
            slicer.mrmlScene.RemoveObserver(tag)

    def _settled(self) -> None:
        if not (self._is_busy or slicer.mrmlScene.IsBatchProcessing()):
            remove_orphans(slicer.mrmlScene)  # plans are deleted in another module
            self.session.forget_lost_patient()
        self.refresh()

    @showing_progress()
    def refresh(self) -> None:
        if self._is_busy or not (self._is_shown or self._runs.is_live):
            return
        if slicer.mrmlScene.IsBatchProcessing():
            self._changed()
            return
        self._is_busy = True
        try:
            if self._is_shown:
                self.session.choose_inputs()
            if not (self._runs.is_live and self._awaits_answer()):
                self._runs.follow_edits()
            if self._is_shown:
                self._show_patient()
                for section in self._sections:
                    section.refresh()
                self._show_readiness()
        except InputError as error:  # settings or a plan from a later release
            self.ui.planButton.enabled = False
            set_text(self.ui.statusLabel, str(error))
        finally:
            self._is_busy = False
        self._watch(self._sources())

    def _act(self, action: Callable[[], object]) -> None:
        # Widgets also signal when we set them, and when the scene is emptied or filled under them.
        if self._is_busy or slicer.mrmlScene.IsBatchProcessing():
            return
        self._is_busy, self._message = True, ""
        try:
            with showing_progress():
                action()
        except Cancelled as error:
            self._message = str(error)
        except (InputError, PlanningFailed) as error:
            self._message = f"✗ {error}"
            show_error(str(error))
        except Exception as error:
            show_error(_("Something went wrong: {}").format(error), traceback.format_exc())
            raise
        finally:
            self._is_busy = False
            self.refresh()

    @showing_progress(is_typing=True)
    def _awaits_answer(self) -> bool:
        try:
            return self._question.misfit(*self.session.request(quickly=True)) is not None
        except InputError:
            return False

    def _show_patient(self) -> None:
        has_data = self.session.node("image") or self.session.node("segmentation")
        unnamed = _("Unnamed patient") if has_data else _("No patient")
        self.ui.patientLabel.text = self.session.patient_text or unnamed

    def _show_readiness(self) -> None:
        ui, plan, is_running = self.ui, self.session.plan, self.session.process is not None
        try:
            request = self.session.request(quickly=True)
            now, misfit, reason = self.session.fingerprints(*request), self._question.misfit(*request), ""
        except InputError as error:
            now, misfit, reason = None, None, str(error)
        self._question.show(misfit)
        ui.planButton.enabled = ui.tradeOffButton.enabled = now is not None and not (is_running or misfit)
        ui.shotSheetButton.enabled = ui.planButton.enabled and not has_gantry(self.session.settings.spec)
        ui.evaluateButton.enabled = ui.planButton.enabled and self.session.node("dose") is not None
        ui.cancelButton.visible = ui.progressBar.visible = is_running
        set_text(ui.statusLabel, "\n".join(filter(None, (self._message, reason, self._protocol_warning()))))
        changes = changes_since(plan, now) if plan else []
        words = {
            "contours": _("contours"),
            "image": _("image"),
            "settings": _("settings"),
            "spared": _("organs to spare"),
            "position": _("patient's position"),
            "inputs": _("inputs"),
            "priors": _("earlier courses"),
            "dose": _("audited dose"),
            "isocentres": _("isocentres"),
            "files": _("machine or landmark file"),
        }
        stale = "⚠ " + _("Out of date: the {} changed.").format(
            ", ".join(words[change] for change in changes)
        )
        set_text(ui.staleLabel, stale if changes else "")
        ui.replanButton.visible = bool(plan and changes and self.session.is_of_these_contours(plan))
        self._sliders.show(is_current=not changes)
        ui.verdictLabel.visible = plan is not None
        if plan:
            self._verdict.show(plan, is_stale=bool(changes) or self._sliders.is_previewing)
            is_audit = "delivery" not in plan.stored("plan")
            ui.replanButton.enabled = (ui.evaluateButton if is_audit else ui.planButton).enabled
            replan = _("Replan with these isocentres") if "isocentres" in changes else _("Replan")
            ui.replanButton.text = _("Evaluate again") if is_audit else replan

    def _protocol_warning(self) -> str:
        settings = self.session.settings
        is_used = any(
            (goals := settings.protocol.goals_for(name)) and goals in settings.rows[id_].goals
            for id_, name in settings.used(self.session.names).items()
        )
        if not is_used or settings.protocol.fractions == settings.spec.fractions:
            return ""
        text = _("The protocol's doses are for a course of {}, not {} fractions; check the goals.")
        return "⚠ " + text.format(settings.protocol.fractions, settings.spec.fractions)

    def _tell(self, message: str) -> None:
        self._message = message

    def _scene_closing(self, *_: Any) -> None:
        self._is_busy, was_busy = True, self._is_busy
        self.ui.liveCheck.checked = False  # the next scene is another patient's
        self._runs.stop()
        self._sliders.close()
        self._is_busy = was_busy
        self.session.forget_patient()
        self._files.forget_patient()

    def _changed(self, *_: Any) -> None:
        if not self._settle.isActive():
            self._settle.start(SETTLE_MS)

    def _sources(self) -> list[tuple[Any, int]]:
        """The events after which the panel may be wrong."""
        plan, contours, points = self.session.plan, slicer.vtkSegmentation, slicer.vtkMRMLMarkupsNode
        edits = {
            vtk.vtkCommand.ModifiedEvent,
            slicer.vtkMRMLTransformableNode.TransformModifiedEvent,
            slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent,
            contours.SourceRepresentationModified,
            contours.SegmentAdded,
            contours.SegmentRemoved,
            contours.SegmentModified,
            points.PointModifiedEvent,
            points.PointAddedEvent,
            points.PointRemovedEvent,
        }
        nodes = [self._logic.getParameterNode(), *self.session.inputs]
        nodes += [plan.node(role) for role in ("isocentres", "profileLine", "treatments")] if plan else []
        return [(node, event) for node in filter(None, nodes) for event in edits]

    def _watch(self, sources: list[tuple[Any, int]]) -> None:
        for source, tag in self._watched:
            source.RemoveObserver(tag)
        self._watched = [(source, source.AddObserver(event, self._changed)) for source, event in sources]
