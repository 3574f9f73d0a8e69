"""The panel without its widgets: settings in the scene, the run in progress, and what has gone stale."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import slicer

from ..._anatomy.case import Case
from ..._anatomy.materials import DensityScale
from ..._anatomy.overrides import DEVICE_TYPES
from ..._anatomy.structure import Structure
from ..._arrays import Triple
from ..._errors import InputError
from ..._io.trade_off_table import TITLES, axes
from ..._planning.asking import ask
from ..._planning.derivation import with_derived
from ..._spec.error_model import Move
from ..._spec.plan_spec import PlanSpec, derived_name, spec_from_plain
from ..._spec.protocol import for_small_organs
from ..process.launcher import Answer, Places, PlanProcess, Request
from ..scene.charts import add_chart, add_series
from ..scene.derived_segments import update_derived, with_exact
from ..scene.dose_nodes import course_of, read_dose_nodes, wide_node_of
from ..scene.geometry import FLIP, linear_to_world
from ..scene.node_batch import RESULT_ATTRIBUTE, node_batch
from ..scene.prior_nodes import with_prior_node
from ..scene.scene_in import read_points, read_scene, segment_names
from ..scene.scene_out import PlanNodes, folder_name, plans_in, remove_plan, unused_name, write_plan
from ..scene.sources import external_ids, roi_facts
from .offers import with_offers
from .settings import Settings, digest, fingerprints, settings_digest

LIVE_NAME, LIVE_ATTRIBUTE = "Live plan", "RobustGammaPlan.LiveName"
INPUTS = ("image", "segmentation", "isocentres", "frame", "moves", "dose", "wideDose", "centre")


def places() -> Places:
    return Places(Path(slicer.app.temporaryPath), Path(slicer.app.cachePath))


@dataclass(frozen=True)
class Run:
    segmentation: Any
    image: Any
    names: dict[str, str]
    fingerprints: dict[str, str]
    trade_off: str | None
    name: str | None
    is_live: bool

    @property
    def is_plain(self) -> bool:
        """One plan, and no audit."""
        return self.is_live or not (self.trade_off or self.name)


class Session:
    """All state is in the parameter node, so that it is saved with the scene."""

    def __init__(self, logic: Any) -> None:
        self._logic = logic
        self._run: Run | None = None
        self._process: PlanProcess | None = None
        self._served: Any = None  # the segmentation of the patient whom the process holds

    def node(self, role: str) -> Any:
        return self._logic.getParameterNode().GetNodeReference(role)

    def choose(self, role: str, node: Any) -> None:
        earlier = self.node(role)
        if role == "segmentation" and node is not earlier:
            self.choose("plan", None)
            self.choose("tradeOffs", None)
            if node:
                self.settings = self.settings.without_strangers(segment_names(node))
        if role == "image" and earlier and node is not earlier:
            self.settings = replace(self.settings, patient_position="")
        if role == "dose" and node is not earlier:
            self.choose("wideDose", wide_node_of(node))
            if node:
                self.settings = with_offers(self.settings, self.names, course_of(node), course_of(earlier))
        self._logic.getParameterNode().SetNodeReferenceID(role, node.GetID() if node else None)

    def choose_inputs(self) -> None:
        """Start from the newest segmentation, and the image that it was drawn on or else the newest."""
        # Segment Editor makes an empty one when it is opened.
        segmentations = list(filter(segment_names, slicer.util.getNodesByClass("vtkMRMLSegmentationNode")))
        if self.node("segmentation") is None and segmentations:
            self.choose("segmentation", segmentations[-1])
            volumes = slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")
            images = [
                v for v in volumes if v.GetClassName() == "vtkMRMLScalarVolumeNode" and not _is_result(v)
            ]
            drawn_on = segmentations[-1].GetNodeReference(
                segmentations[-1].GetReferenceImageGeometryReferenceRole()
            )
            self.choose("image", drawn_on or self.node("image") or (images[-1] if images else None))

    @property
    def names(self) -> dict[str, str]:
        return segment_names(self.node("segmentation")) if self.node("segmentation") else {}

    @property
    def settings(self) -> Settings:
        stored, node = self._logic.getParameterNode().GetParameter("settings"), self.node("segmentation")
        return Settings.from_text(stored).following(self.names, external_ids(node) if node else ())

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._logic.getParameterNode().SetParameter("settings", settings.to_text())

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
        settings, names = self.settings, self.names
        needed = {*settings.used(names), *settings.with_density(names), *self.stated_densities}
        read = {id_: name for id_, name in names.items() if id_ in needed}
        case = read_scene(self.node("segmentation"), self.node("image"), read, quickly)
        case = _lying(case, settings.patient_position)
        for prior in settings.priors:
            given = {key: value for key, value in vars(prior).items() if key != "role"}
            case = with_prior_node(case, self.node(prior.role), **given)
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
            machine = replace(machine, lps_to_leksell=_lps_to_leksell(self.node("frame")))
        moves = spec.errors.moves + (_moves(self.node("moves")) if self.node("moves") else ())
        errors = replace(spec.errors, moves=moves)
        if self.node("centre"):
            errors = replace(errors, rotation_centre_mm=_one_point(self.node("centre")))
        spec = replace(spec, gamma_knife=machine, errors=errors)
        ask(with_derived(case, spec), spec)
        return case, spec

    def fingerprints(self, case: Case, spec: PlanSpec) -> dict[str, str]:
        """Of a request."""
        sources, node = self.settings.ignored_sources(self.names), self.node("segmentation")
        return fingerprints(case, spec, read_scene(node, None, sources, True).structures if sources else ())

    @property
    def inputs(self) -> list[Any]:
        """Known even where the settings cannot be read."""
        own = self._logic.getParameterNode()
        roles = map(own.GetNthNodeReferenceRole, range(own.GetNumberOfNodeReferenceRoles()))
        return [node for role in roles if role not in ("plan", "tradeOffs") and (node := self.node(role))]

    @property
    def process(self) -> PlanProcess | None:
        """While a run is under way."""
        return self._process if self._run else None

    @property
    def run(self) -> Run | None:
        return self._run

    def start(
        self,
        trade_off: str | None = None,
        audit: bool = False,
        warm: bool = False,
        shots: Path | None = None,
        live: bool = False,
    ) -> None:
        """A live run's plan takes the place of the last one's."""
        self.withdraw()
        made = self.derive(self.settings.derived)
        case, spec = self.request()
        dose = read_dose_nodes(self.node("dose"), self.node("wideDose")) if audit else None
        name = f"Audit of {self.node('dose').GetName()}" if audit else f"From {shots.stem}" if shots else None
        plan, start = self.plan, None
        if warm and plan and self.is_of_these_contours(plan) and plan.summary["shots"]:
            start = plan.stored("plan")
        if self._process is None or self._process.is_closed or self._served is not self.node("segmentation"):
            self.cancel()
            self._process, self._served = PlanProcess(places()), self.node("segmentation")
        self._process.ask(Request(with_exact(case, made), spec, trade_off, dose, start, shots))
        inputs = self.node("segmentation"), self.node("image"), self.names
        self._run = Run(*inputs, self.fingerprints(case, spec), trade_off, LIVE_NAME if live else name, live)

    def derive(self, definitions: tuple[str, ...]) -> dict[str, Structure]:
        """Of those segments that have not been deleted, and of a new last one."""
        settings, names = self.settings, self.names
        kept = tuple(t for t in definitions if derived_name(t) in names.values() or t not in settings.derived)
        targets = [name for id_, name in names.items() if settings.rows[id_].role == "target"]
        made = update_derived(self.node("segmentation"), self.node("image"), kept, targets)
        if kept != settings.derived:
            self.settings = replace(settings, derived=kept)
        return made

    def withdraw(self) -> None:
        """End the run, but keep the process warm."""
        if self._process:
            self._process.withdraw()
        self._run = None

    def cancel(self) -> None:
        """End the run and the process."""
        if self._process:
            self._process.close()
        self._run = self._process = self._served = None

    def forget_lost_patient(self) -> None:
        if self._served and not self._run and not slicer.mrmlScene.IsNodePresent(self._served):
            self.cancel()

    def has_lost_an_input(self) -> bool:
        inputs = (self._run.segmentation, self._run.image) if self._run else ()
        return any(node and not slicer.mrmlScene.IsNodePresent(node) for node in inputs)

    def collect(self) -> None:
        """Add the finished run's plans to the scene, all or none, and select one."""
        run = self._run
        assert run and self._process
        try:
            answer = self._process.answer()
        finally:
            self.withdraw()
        labels = [str(row[0]) for row in answer.table.rows] if answer.table else [run.name]
        for plan in plans_in(slicer.mrmlScene) if run.is_live else ():
            # One that the user has renamed is theirs to keep.
            if plan.node("segmentation") is run.segmentation and _has_its_live_name(plan):
                remove_plan(plan)
        with node_batch(slicer.mrmlScene):
            plans = [
                write_plan(data, run.segmentation, run.image, label, run.names)
                for data, label in zip(answer.plans, labels, strict=True)
            ]
            for nodes in plans:
                nodes.record.SetParameter("inputs", json.dumps(run.fingerprints))
                nodes.record.SetAttribute(LIVE_ATTRIBUTE, folder_name(nodes) if run.is_live else None)
            if run.trade_off:
                self.choose("tradeOffs", _write_trade_offs(answer, run.trade_off, plans))
        self.choose("plan", plans[(len(plans) - 1) // 2].record)

    @property
    def plan(self) -> PlanNodes | None:
        """The one chosen, or else the newest of these contours: the rest may be another patient's."""
        plans = plans_in(slicer.mrmlScene)
        chosen = [plan for plan in plans if plan.record is self.node("plan")]
        own = [plan for plan in plans if self.is_of_these_contours(plan) or not plan.node("segmentation")]
        return (chosen or own)[-1] if chosen or own else None

    def is_of_these_contours(self, plan: PlanNodes) -> bool:
        return plan.node("segmentation") is self.node("segmentation")


def _has_its_live_name(plan: PlanNodes) -> bool:
    return bool(plan.record.GetAttribute(LIVE_ATTRIBUTE) == folder_name(plan))


def _lying(case: Case, position: str) -> Case:
    if not position:
        return case
    source = replace(case._source, is_position_known=True)
    if case._source.is_position_known and position != case.patient_position:
        source = source.warned(
            f"The patient is taken to lie {position}, as given, but the image says {case.patient_position}."
        )
    return replace(case, patient_position=position, _source=source)


def changes_since(plan: PlanNodes, now: dict[str, str] | None) -> list[str]:
    """What differs from when the plan was made. `now` is None while the inputs are unsound."""
    then = json.loads(plan.record.GetParameter("inputs") or "{}")
    if now is None:
        return ["inputs"] if then else []
    changed = [part for part in then if then[part] != now.get(part, then[part])]
    changed += ["priors"] if then and "priors" not in then and now["priors"] != digest([]) else []
    # A later release may have further settings, whose defaults are no change.
    if "settings" in changed:
        planned = spec_from_plain(plan.stored("plan")["spec"])
        if settings_digest(planned) == now["settings"]:
            changed.remove("settings")
    return [*changed, "isocentres"] if have_isocentres_moved(plan) else changed


def have_isocentres_moved(plan: PlanNodes) -> bool:
    if plan.node("isocentres") is None:
        return False
    planned = {tuple(one["position_mm"]) for one in plan.stored("plan")["delivery"]["isocentres"]}
    shown = FLIP * np.reshape(
        slicer.util.arrayFromMarkupsControlPoints(plan.node("isocentres"), True), (-1, 3)
    )
    gaps = np.abs(shown[:, None] - np.array(list(planned))).max(axis=2)
    return bool(len(shown) != len(planned) or gaps.min(axis=0).max() > 0.01)


def _is_result(volume: Any) -> bool:
    return bool(volume.GetAttribute("DicomRtImport.DoseVolume") or volume.GetAttribute(RESULT_ATTRIBUTE))


def _lps_to_leksell(transform_node: Any) -> Any:
    """The node's matrix takes world RAS to Leksell X, Y and Z."""
    to_world = linear_to_world(transform_node)
    if to_world is None or not transform_node.IsLinear():
        raise InputError("The frame transform is not linear; choose a rigid one.")
    return (to_world @ slicer.util.arrayFromTransformMatrix(transform_node) * np.append(FLIP, 1)).tolist()


def _one_point(markups: Any) -> Triple:
    if len(points := read_points(markups)) > 1:
        raise InputError(f"{markups.GetName()!r} has {len(points)} points; the centre of rotation is one.")
    return points[0]


def _moves(sequence: Any) -> tuple[Move, ...]:
    """A Sequence of linear transforms, as equally likely moves of the patient."""
    nodes, flip = (
        [sequence.GetNthDataNode(i) for i in range(sequence.GetNumberOfDataNodes())],
        np.append(FLIP, 1),
    )
    if not nodes or not all(node.IsA("vtkMRMLTransformNode") and node.IsLinear() for node in nodes):
        raise InputError(f"{sequence.GetName()!r} is not a sequence of linear transforms; choose another.")
    return tuple(
        Move(matrix=flip[:, None] * slicer.util.arrayFromTransformMatrix(node) * flip) for node in nodes
    )


def _write_trade_offs(answer: Answer, kind: str, plans: list[PlanNodes]) -> Any:
    assert answer.table is not None
    name, (across, up) = unused_name(slicer.mrmlScene, f"Trade-offs: {kind}"), axes(kind, answer.table)
    with node_batch(slicer.mrmlScene) as batch:
        batch.open_folder(name, plans[0].node("dose"))
        table = batch.table(name, answer.table, has_keys=True)
        chart = add_chart(batch, f"{name} chart", TITLES[across], TITLES[up])
        series = add_series(batch, chart, table, name, across, up, (0.1, 0.4, 0.7))
        series.SetMarkerStyle(series.MarkerStyleCircle)
        series.SetLabelColumnName("plan")
        table.SetNodeReferenceID("chart", chart.GetID())
        for index, nodes in enumerate(plans):
            table.SetNodeReferenceID(f"plan{index}", nodes.record.GetID())
    return table
