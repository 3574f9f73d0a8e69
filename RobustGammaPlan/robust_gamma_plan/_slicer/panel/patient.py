"""The owner of all that belongs to one patient: inputs, earlier courses, isocentres, runs and plans."""

from dataclasses import dataclass, replace
from typing import Any

import slicer

from ..._errors import InputError
from ..._planning.navigation.mixtures import Mixture
from ..._spec.plan_spec import PlanSpec
from ..process.launcher import PlanProcess
from ..scene.dose_nodes import course_of, refuse_other_than_dose, wide_node_of
from ..scene.identity import are_two_people, drawn_on, go_together, patient_words, plan_of
from ..scene.scene_in import segment_names
from ..scene.scene_out import PlanNodes, plans_in
from ..scene.sources import external_ids
from . import shelf
from .offers import with_offers
from .settings import Settings

ANATOMY = ("image", "segmentation")


@dataclass(frozen=True)
class Anchored:
    """A plan whose anchors the warm process has, or is making."""

    record: Any
    name: str  # of the anchors
    mixture: Mixture | None = None  # that the plan was kept from


@dataclass(frozen=True)
class Run:
    segmentation: Any
    image: Any
    names: dict[str, str]
    fingerprints: dict[str, str]
    trade_off: str | None
    name: str | None
    is_live: bool
    audited: tuple[Any, ...]  # the dose's node, and the wide one's
    kept: Anchored | None = None  # the mixture that it makes a plan of

    @property
    def is_plain(self) -> bool:
        """One new plan: no audit, and no mixture."""
        return self.is_live or not (self.trade_off or self.name or self.kept)


class Patient:
    """In one frame of reference, since isocentres and registrations hold in no other.

    What is saved with the scene is in the parameter node. The next patient gets a new object.
    """

    def __init__(self, logic: Any, *, is_back: bool = False) -> None:
        self._logic, self._is_back = logic, is_back
        self._contours = self.node("segmentation")  # the last, even once it is unchosen or deleted
        self.process: PlanProcess | None = None
        self.run: Run | None = None
        self.anchored: Anchored | None = None
        self.is_live = False

    def node(self, role: str) -> Any:
        return self._logic.getParameterNode().GetNodeReference(role)

    @property
    def nodes(self) -> dict[str, Any]:
        """By role. They are known even where the settings cannot be read."""
        return shelf.references(self._logic.getParameterNode())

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
    def text(self) -> str:
        """An image names the patient only if it is known to go with the contours."""
        anatomy = self._anatomy
        sure = (node for node in anatomy if go_together(node, anatomy[0]))
        return next(filter(None, map(patient_words, sure)), "")

    @property
    def plans(self) -> list[PlanNodes]:
        return list(filter(self.owns, plans_in(slicer.mrmlScene)))

    def owns(self, plan: PlanNodes) -> bool:
        contours, image = plan.node("segmentation"), plan.node("image")
        if contours and contours is self.node("segmentation"):
            return True
        if not self._anatomy:  # a plan whose inputs have all been deleted can still be looked at
            return contours is None and image is None
        if self.is_another(contours) or self.is_another(image):
            return False
        if contours is None and image is None:
            return plan.record is self.node("plan")
        return self.is_known(contours) or self.is_known(image)

    def is_another(self, node: Any) -> bool:
        """The node is sure to be another patient's, or in other coordinates."""
        return any(go_together(node, own) is False for own in self._anatomy)

    def is_known(self, node: Any) -> bool:
        """The node is sure to be this patient's."""
        return not self.is_another(node) and any(go_together(node, own) for own in self._anatomy)

    def refuse_of_another_plan(self, role: str, node: Any) -> None:
        """A plan's nodes are of the patient, and in the coordinates, of its contours and image."""
        plan = None if role in ("plan", "tradeOffs") else plan_of(node)
        if plan is None or not self._anatomy or self.owns(plan):
            return
        for theirs in map(plan.node, ANATOMY):
            if any(are_two_people(theirs, own) for own in self._anatomy):
                raise InputError(
                    f"{node.GetName()!r} is from a plan of another patient, {patient_words(theirs)}; "
                    "choose one of this patient's."
                )
        if not node.GetParentTransformNode():
            raise InputError(
                f"{node.GetName()!r} is from a plan of another patient or frame of reference; "
                "if it is this patient's, put it under a transform that registers it."
            )

    def takes(self, role: str, node: Any) -> bool:
        """Whether choosing the node leaves the patient who they are. Contours in doubt do not."""
        if node is None or role not in ANATOMY or node is self.node(role):
            return True
        if self.is_another(node):
            return False
        if self._contours is None:
            is_drawn_elsewhere = self._anatomy and drawn_on(node) and not self.is_known(node)
            return not is_drawn_elsewhere and shelf.find(node) is None
        if role == "image":
            return bool(self._anatomy) and (self.is_known(node) or shelf.find(node) is None)
        # The image alone does not tell: the next patient's is often chosen first.
        return bool(go_together(node, self._anatomy[0])) if self._anatomy else False

    @property
    def is_replaced(self) -> bool:
        """A scene that is loaded brings its own parameter node."""
        return self.node("segmentation") not in (None, self._contours)

    @property
    def has_lost_contours(self) -> bool:
        return bool(self._contours and not slicer.mrmlScene.IsNodePresent(self._contours))

    def choose(self, role: str, node: Any) -> None:
        """One that the patient `takes`."""
        earlier = self.node(role)
        if node is earlier:
            return
        if role in ("dose", "wideDose"):
            refuse_other_than_dose(node)
        if role == "segmentation":
            self._revise(node)
        if role == "image" and earlier:
            self.settings = replace(self.settings, patient_position="")
        if role == "dose":
            self.choose("wideDose", wide_node_of(node))
            if node:
                self.settings = with_offers(self.settings, self.names, course_of(node), course_of(earlier))
        self._logic.getParameterNode().SetNodeReferenceID(role, node.GetID() if node else None)

    @property
    def may_keep(self) -> bool:
        """The anchors live only as long as the process."""
        return bool(self.anchored and self.process and self.process.is_warm)

    def withdraw(self) -> None:
        """End the run, but keep the process warm."""
        if self.process:
            self.process.withdraw()
        self.run = None

    def cancel(self) -> None:
        """End the run and the process."""
        if self.process:
            self.process.close()
        self.run = self.process = self.anchored = None

    def give_way_to(self, node: Any, *, is_in_doubt: bool) -> "Patient":
        """The patient of that image or segmentation, as they were left if they have been here before.

        One who `is_in_doubt` may be the same after all, and keeps the image and the table's rows.
        """
        own, settings, image = self._logic.getParameterNode(), self.settings, self.node("image")
        if (fractions := course_of(self.node("dose")).fractions) and fractions == settings.spec.fractions:
            settings = replace(settings, spec=replace(settings.spec, fractions=settings.protocol.fractions))
        self.cancel()
        known = shelf.find(node)
        if self._anatomy:
            shelf.put_away(own, self._anatomy[0])
        for role in self.nodes:
            own.RemoveNodeReferenceIDs(role)
        if known:
            shelf.take_out(known, own)
            # An image in doubt may have been chosen for the patient who came next.
            if not go_together(self.node("image"), self.node("segmentation") or node):
                own.RemoveNodeReferenceIDs("image")
        else:
            own.SetParameter("settings", _for_the_next(settings, is_in_doubt=is_in_doubt).to_text())
        if is_in_doubt and image and not (self.node("image") or drawn_on(node)):
            own.SetNodeReferenceID("image", image.GetID())
        return Patient(self._logic, is_back=known is not None)

    @property
    def _anatomy(self) -> list[Any]:
        """The nodes that say who the patient is, the contours first."""
        nodes = self.node("segmentation") or self._contours, self.node("image")
        return [node for node in nodes if node and slicer.mrmlScene.IsNodePresent(node)]

    def _revise(self, contours: Any) -> None:
        """A segment of the new contours gets the row of the one that had its name."""
        self.is_live = False  # the other rows are guesses
        self.choose("plan", None)
        self.choose("tradeOffs", None)
        if contours is None:
            return
        settings, names = self.settings, segment_names(contours)
        before = segment_names(self._contours) if self._contours else {}
        rows = {name: settings.rows[id_] for id_, name in before.items() if id_ in settings.rows}
        if self._is_back and self._contours is None:  # theirs were deleted while they were put away
            rows = {row.name: row for row in settings.rows.values() if not row.is_guess}
        settings = settings.without_strangers(names)
        carried = {id_: rows[name] for id_, name in names.items() if name in rows}
        self.settings = replace(settings, rows=settings.rows | carried)
        self._contours = contours


def _for_the_next(settings: Settings, *, is_in_doubt: bool) -> Settings:
    """The way of planning stays. What tells of one patient's body or history does not."""
    percents = settings.spec.confidence_percent, PlanSpec.confidence_percent
    return replace(
        settings,
        rows=settings.rows if is_in_doubt else {},
        derived=settings.derived if is_in_doubt else (),
        priors=(),
        patient_position="",
        # Less confidence than is usual was accepted for that patient alone.
        spec=replace(_without_places(settings.spec), confidence_percent=max(percents)),
    )


def _without_places(spec: PlanSpec) -> PlanSpec:
    return replace(
        spec,
        gamma_knife=replace(spec.gamma_knife, isocentres_mm=(), lps_to_leksell=None),
        beams=replace(spec.beams, isocentre_mm=None),
        errors=replace(spec.errors, rotation_centre_mm=None),
    )
