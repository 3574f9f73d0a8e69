"""The panel without its widgets: who the patient is, what is asked for them, and their runs."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import slicer

from ..._anatomy.case import Case
from ..._anatomy.materials import DensityScale
from ..._anatomy.overrides import DEVICE_TYPES
from ..._anatomy.structure import Structure
from ..._errors import InputError
from ..._planning.asking import ask
from ..._planning.derivation import with_derived
from ..._planning.navigation.mixtures import Mixture
from ..._spec.plan_spec import PlanSpec, derived_name
from ..._spec.protocol import for_small_organs
from ..process.launcher import Places, PlanProcess, Request
from ..scene.derived_segments import update_derived, with_exact
from ..scene.dose_nodes import read_dose_nodes
from ..scene.identity import drawn_on, go_together, plan_of
from ..scene.node_batch import RESULT_ATTRIBUTE, node_batch
from ..scene.prior_nodes import with_prior_node
from ..scene.scene_in import read_points, read_scene, segment_names
from ..scene.scene_out import PlanNodes, folder_name, remove_plan, write_plan
from ..scene.setup_nodes import read_centre, read_frame, read_moves
from ..scene.sources import roi_facts
from ..scene.trade_off_nodes import write_trade_offs
from ..scene.waiting import Cancelled, aside
from ..views.display import show_patient
from . import shelf
from .changes import AUDITED_ROLES, dose_digest, have_isocentres_moved
from .patient import ANATOMY, Anchored, Patient, Run
from .settings import Settings, fingerprints

LIVE_NAME, LIVE_ATTRIBUTE = "Live plan", "RobustGammaPlan.LiveName"
INPUTS = ("image", "segmentation", "isocentres", "frame", "moves", "dose", "wideDose", "centre")


def places() -> Places:
    return Places(Path(slicer.app.temporaryPath), Path(slicer.app.cachePath))


class Session:
    """All that it knows of a patient is in `patient`, which is replaced as a whole."""

    def __init__(self, logic: Any) -> None:
        self._logic = logic
        self._patient: Patient | None = None
        self.notice = ""  # what a choice did besides, until the user has been told

    @property
    def patient(self) -> Patient:
        if self._patient is None or self._patient.is_replaced:
            self.cancel()
            self._patient = Patient(self._logic)
        return self._patient

    @property
    def patient_text(self) -> str:
        """The name and ID as plain text, or nothing if no file says."""
        return self.patient.text

    def forget_patient(self) -> None:
        self.cancel()
        self._patient = None

    def node(self, role: str) -> Any:
        return self.patient.node(role)

    def choose(self, role: str, node: Any) -> None:
        self.patient.refuse_of_another_plan(role, node)
        if not self.patient.takes(role, node):
            self._change_patient({role: node}, is_in_doubt=not self.patient.is_another(node))
            return
        self.patient.choose(role, node)

    def take_in(self, image: Any, segmentation: Any, dose: Any = None) -> None:
        """What came from one place. It is another patient's unless it is known to be this one's."""
        self.patient.is_live = False
        anatomy, earlier = segmentation or image, self.node("dose")
        found = {"image": image, "segmentation": segmentation, "dose": dose}
        if anatomy is None and self.patient.is_another(dose):  # most likely an earlier course
            self.notice = (
                f"{dose.GetName()!r} is of another patient or frame of reference, and is not chosen."
            )
        elif anatomy is None or self.patient.is_known(anatomy):
            for role, node in found.items():
                self.patient.choose(role, node or self.node(role))
        else:
            is_theirs = go_together(earlier, anatomy) and not plan_of(earlier)  # a plan stays behind
            found["dose"] = dose or (earlier if is_theirs else None)
            self._change_patient(found, is_in_doubt=False)

    def _change_patient(self, found: dict[str, Any], *, is_in_doubt: bool) -> None:
        last, anatomy = self.patient, found.get("segmentation") or found["image"]
        hidden, notice = self.node("segmentation"), _left_behind(last, anatomy, is_in_doubt=is_in_doubt)
        self._patient = last.give_way_to(anatomy, is_in_doubt=is_in_doubt)
        for role, node in ({"image": drawn_on(anatomy)} | found).items():
            self._patient.choose(role, node or self.node(role))
        show_patient(self.node("image"), self.node("segmentation"), hidden)
        self.notice = notice

    def choose_inputs(self) -> None:
        """Start from the newest segmentation, and the image that it was drawn on or else the newest.

        None is taken that may be another patient's than the chosen image.
        """
        if self.node("segmentation"):
            return
        image, nodes = self.node("image"), list(slicer.mrmlScene.GetNodes())
        newer = nodes[nodes.index(image) :] if image else nodes

        def is_free(node: Any) -> bool:
            is_another = self.patient.is_another(node) or shelf.holds(node)
            return self.patient.is_known(node) or (node in newer and not is_another)

        # Segment Editor makes an empty one when it is opened.
        drawn = filter(segment_names, slicer.util.getNodesByClass("vtkMRMLSegmentationNode"))
        if segmentations := list(filter(is_free, drawn)):
            self.choose("segmentation", segmentations[-1])
            images = list(filter(is_free, filter(_is_image, nodes)))
            own = drawn_on(segmentations[-1]) or self.node("image")
            self.choose("image", own or (images[-1] if images else None))

    @property
    def names(self) -> dict[str, str]:
        return self.patient.names

    @property
    def settings(self) -> Settings:
        return self.patient.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self.patient.settings = settings

    @property
    def stated_densities(self) -> dict[str, str]:
        """By segment ID, the electron density that the RTSTRUCT gives, or else a device's type."""
        found = {}
        for id_, said in roi_facts(self.node("segmentation")).items() if self.node("segmentation") else ():
            if (density := DensityScale().of_properties(said.properties)) is not None:
                found[id_] = f"{density:.3g}"
            elif said.kind in DEVICE_TYPES:
                found[id_] = said.kind.lower()
        return found

    def change_spec(self, **changes: Any) -> None:
        self.settings = replace(self.settings, spec=replace(self.settings.spec, **changes))

    def request(self, quickly: bool = False) -> tuple[Case, PlanSpec]:
        """What Plan or Evaluate would send. Raises InputError with the reason why it cannot."""
        for role, node in self.patient.nodes.items():  # a registration may have been taken away since
            self.patient.refuse_of_another_plan(role, node)
        settings, names = self.settings, self.names
        needed = {*settings.used(names), *settings.with_density(names), *self.stated_densities}
        read = {id_: name for id_, name in names.items() if id_ in needed}
        case = read_scene(self.node("segmentation"), self.node("image"), read, quickly)
        case = _lying(case, settings.patient_position)
        for prior in settings.priors:
            given = {key: value for key, value in vars(prior).items() if key != "role"}
            case = with_prior_node(case, list(map(self.node, ANATOMY)), self.node(prior.role), **given)
        volumes_cc = {one.name: one.volume_cc for one in case.structures}
        spec = for_small_organs(settings.full_spec(names), volumes_cc)
        # These follow the contours, so they are not in the table.
        fall_off = settings.protocol.fall_off_goals(spec, {t.name: volumes_cc[t.name] for t in spec.targets})
        spec = replace(spec, goals=spec.goals + fall_off)
        if not spec.targets:
            raise InputError("There is no target; give a segment the role Target.")
        if case.image is None and spec.body is None and self.node("dose") is None:
            raise InputError("The patient has no outline; choose an image, or give a segment the role Body.")
        machine = spec.gamma_knife
        if self.node("isocentres"):
            machine = replace(machine, isocentres_mm=read_points(self.node("isocentres")))
        if self.node("frame"):
            machine = replace(machine, lps_to_leksell=read_frame(self.node("frame")))
        moves = spec.errors.moves + (read_moves(self.node("moves")) if self.node("moves") else ())
        errors = replace(spec.errors, moves=moves)
        if self.node("centre"):
            errors = replace(errors, rotation_centre_mm=read_centre(self.node("centre")))
        spec = replace(spec, gamma_knife=machine, errors=errors)
        ask(with_derived(case, spec), spec)
        return case, spec

    def fingerprints(self, case: Case, spec: PlanSpec) -> dict[str, str]:
        """Of a request."""
        sources, node = self.settings.ignored_sources(self.names), self.node("segmentation")
        return fingerprints(case, spec, read_scene(node, None, sources, True).structures if sources else ())

    @property
    def inputs(self) -> list[Any]:
        """Of the next run, and of the audit on show."""
        chosen = [node for role, node in self.patient.nodes.items() if role not in ("plan", "tradeOffs")]
        return chosen + list(filter(None, map(plan.node, AUDITED_ROLES) if (plan := self.plan) else ()))

    @property
    def process(self) -> PlanProcess | None:
        """While a run is under way."""
        return self.patient.process if self.run else None

    @property
    def run(self) -> Run | None:
        return self.patient.run

    def start(
        self,
        trade_off: str | None = None,
        audit: bool = False,
        warm: bool = False,
        shots: Path | None = None,
        live: bool = False,
        mixture: Mixture | None = None,
    ) -> None:
        """A live run's plan takes the place of the last one's."""
        patient = self.patient
        patient.withdraw()
        made = self.derive(self.settings.derived)
        case, spec = self.request()
        spec = replace(spec, confidence_percent=mixture.confidence_percent) if mixture else spec
        doses = (self.node("dose"), self.node("wideDose")) if audit else ()
        dose = read_dose_nodes(*doses) if audit else None
        if any(map(patient.is_another, doses)):  # the audit itself refuses another frame of reference
            doubt = (
                "The dose has another patient ID or name than the contours; check that it is this patient's."
            )
            case = replace(case, _source=case._source.warned(doubt))
        name = f"Audit of {self.node('dose').GetName()}" if audit else f"From {shots.stem}" if shots else None
        plan, start = self.plan, None
        if warm and plan and self.is_of_these_contours(plan) and plan.summary["shots"]:
            start = plan.stored("plan")
        if patient.process is None or patient.process.is_closed:
            patient.process = PlanProcess(places())
        kept = replace(patient.anchored, mixture=mixture) if mixture and patient.anchored else None
        weights = (kept.name, mixture.weights.tolist()) if kept and mixture else None
        process, request = (
            patient.process,
            Request(with_exact(case, made), spec, trade_off, dose, start, shots, weights),
        )
        digests = self.fingerprints(case, spec) | ({"dose": dose_digest(doses)} if audit else {})
        try:
            aside("Starting", lambda: process.ask(request))
        except Cancelled:
            patient.cancel()
            raise
        inputs = self.node("segmentation"), self.node("image"), self.names
        patient.run = Run(*inputs, digests, trade_off, LIVE_NAME if live else name, live, doses, kept)

    def choose_audited(self, audit: PlanNodes) -> None:
        """The dose that it judged, whatever has been chosen since."""
        dose, wide = map(audit.node, AUDITED_ROLES)
        if dose is None:
            raise InputError(
                f"The dose of {audit.record.GetName()!r} is gone or unknown; choose one and click Evaluate."
            )
        self.choose("dose", dose)
        self.choose("wideDose", wide)

    def derive(self, definitions: tuple[str, ...]) -> dict[str, Structure]:
        """Of those segments that have not been deleted, and of a new last one."""
        settings, names = self.settings, self.names
        kept = tuple(t for t in definitions if derived_name(t) in names.values() or t not in settings.derived)
        targets = [name for id_, name in names.items() if settings.rows[id_].role == "target"]
        made = update_derived(self.node("segmentation"), self.node("image"), kept, targets)
        if kept != settings.derived:
            self.settings = replace(settings, derived=kept)
        return made

    def cancel(self) -> None:
        if self._patient:
            self._patient.cancel()

    def forget_lost_patient(self) -> None:
        shelf.remove_ownerless()
        if self.patient.has_lost_contours and not self.run:
            self.cancel()

    def has_lost_an_input(self) -> bool:
        inputs = (run.segmentation, run.image, *run.audited) if (run := self.run) else ()
        return any(node and not slicer.mrmlScene.IsNodePresent(node) for node in inputs)

    def collect(self) -> None:
        """Add the finished run's plans to the scene, all or none, and select one."""
        run, process = self.run, self.process
        assert run and process
        try:
            answer = process.answer()
        finally:
            self.patient.withdraw()
        labels = [str(row[0]) for row in answer.table.rows] if answer.table else [run.name]
        for plan in self.plans if run.is_live else ():
            if plan.node("segmentation") is run.segmentation and plan.record.GetAttribute(LIVE_ATTRIBUTE):
                if self._is_the_users(plan):
                    plan.record.RemoveAttribute(LIVE_ATTRIBUTE)
                else:
                    remove_plan(plan)
        with node_batch(slicer.mrmlScene):
            plans = [
                write_plan(data, run.segmentation, run.image, label, run.names)
                for data, label in zip(answer.plans, labels, strict=True)
            ]
            for nodes in plans:
                nodes.record.SetParameter("inputs", json.dumps(run.fingerprints))
                nodes.record.SetAttribute(LIVE_ATTRIBUTE, folder_name(nodes) if run.is_live else None)
                for role, node in zip(AUDITED_ROLES, run.audited, strict=False):
                    nodes.record.SetNodeReferenceID(role, node and node.GetID())
            if run.trade_off:
                self.choose("tradeOffs", write_trade_offs(answer, run.trade_off, plans))
        if run.kept and run.kept.mixture:
            self.change_spec(confidence_percent=run.kept.mixture.confidence_percent)
            self.patient.anchored = replace(run.kept, record=plans[0].record)
        elif answer.anchors:
            self.patient.anchored = Anchored(plans[0].record, answer.anchors)
        self.choose("plan", plans[(len(plans) - 1) // 2].record)

    def _is_the_users(self, live: PlanNodes) -> bool:
        """They have renamed it, placed isocentres in it, or made one of its nodes an input."""
        is_renamed = live.record.GetAttribute(LIVE_ATTRIBUTE) != folder_name(live)
        made = [node for role, node in shelf.references(live.record).items() if role not in ANATOMY]
        is_used = any(node in made for node in self.inputs)
        return is_renamed or is_used or have_isocentres_moved(live)

    @property
    def plans(self) -> list[PlanNodes]:
        """This patient's, oldest first."""
        return self.patient.plans

    @property
    def plan(self) -> PlanNodes | None:
        """The one chosen, or else the newest of these contours."""
        plans = self.plans
        chosen = [plan for plan in plans if plan.record is self.node("plan")]
        own = [plan for plan in plans if self.is_of_these_contours(plan) or not plan.node("segmentation")]
        return (chosen or own)[-1] if chosen or own else None

    def is_of_these_contours(self, plan: PlanNodes) -> bool:
        return plan.node("segmentation") is self.node("segmentation")


def _left_behind(last: Patient, anatomy: Any, *, is_in_doubt: bool) -> str:
    things = {
        "earlier courses": last.settings.priors,
        "isocentres": last.node("isocentres") or last.settings.spec.gamma_knife.isocentres_mm,
        "plans": last.plans,
    }
    kept = ", ".join(name for name, there in things.items() if there)
    if not (kept or last.run or is_in_doubt):
        return ""
    text = f"{anatomy.GetName()!r} is taken as another patient's."
    text += " The run is cancelled." if last.run else ""
    text += f" Put away with the last patient: {kept}." if kept else ""
    return text + (" Check the image and the doses." if is_in_doubt else "")


def _lying(case: Case, position: str) -> Case:
    if not position:
        return case
    source = replace(case._source, is_position_known=True)
    if case._source.is_position_known and position != case.patient_position:
        source = source.warned(
            f"The patient is taken to lie {position}, as given, but the image says {case.patient_position}."
        )
    return replace(case, patient_position=position, _source=source)


def _is_image(node: Any) -> bool:
    is_result = node.GetAttribute("DicomRtImport.DoseVolume") or node.GetAttribute(RESULT_ATTRIBUTE)
    return node.GetClassName() == "vtkMRMLScalarVolumeNode" and not is_result
