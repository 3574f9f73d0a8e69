"""Inputs: the nodes, and each segment's role, dose and goals."""

from dataclasses import replace
from functools import partial
from typing import Any, get_args

import qt
import slicer
from slicer.i18n import tr as _

from ..._anatomy.case import PATIENT_POSITIONS
from ..._planning.stated_course import prescription_words
from ..._report.wording import position_words
from ..scene.dose_nodes import course_of
from ..scene.sources import stated_position
from ..views.display import show_image
from ..views.sample import load_sample
from .presets import Role
from .section import Act, Section, WheelGuard, fit_table, set_items, set_text
from .session import INPUTS, Session
from .settings import SegmentRow

NAME, ROLE, DOSE, GOALS, DENSITY = range(5)


class Inputs(Section):
    def __init__(self, ui: Any, session: Session, act: Act, wheel: WheelGuard) -> None:
        super().__init__(ui, session, act)
        self._wheel = wheel
        self._ids: list[str] = []
        self._selectors = {role: getattr(ui, f"{role}Selector") for role in INPUTS}
        for role, selector in self._selectors.items():
            selector.setMRMLScene(slicer.mrmlScene)
            # Only the user's own pick: a selector also jumps by itself when nodes are deleted or imported.
            self.on(selector, "nodeActivated(vtkMRMLNode*)", partial(self._choose, role))
        self.on(ui.sampleButton, "clicked()", self._load_sample)
        self.on(ui.editButton, "clicked()", self._edit_contours)
        self.on(ui.positionCombo, "activated(int)", self._set_position)
        ui.segmentTable.connect("cellChanged(int,int)", lambda row, _: act(partial(self._edit, row)))

    def refresh(self) -> None:
        for role, selector in self._selectors.items():
            if selector.currentNode() is not self.session.node(role):  # setting it shuts an open list
                selector.setCurrentNode(self.session.node(role))
        self.ui.editButton.enabled = bool(self.session.node("image") or self.session.node("segmentation"))
        self._show_position()
        self._show_dose()
        table, names, rows = self.ui.segmentTable, self.session.names, self.session.settings.rows
        self.ui.sampleButton.visible, table.visible = not names, bool(names)
        if list(names) != self._ids:
            self._ids, table.rowCount = list(names), 0
            table.rowCount = len(names)
            for index in range(len(names)):
                self._add_cells(index)
        stated = self.session.stated_densities
        for index, (id_, name) in enumerate(names.items()):
            table.cellWidget(index, ROLE).currentIndex = get_args(Role).index(rows[id_].role)
            density = rows[id_].density or (f"({stated[id_]})" if id_ in stated else "")
            texts = {NAME: name, DOSE: rows[id_].dose, GOALS: rows[id_].goals, DENSITY: density}
            for column, text in texts.items():
                table.item(index, column).setText(text)
        fit_table(table, GOALS, most_rows=5)

    def _add_cells(self, index: int) -> None:
        table, roles = self.ui.segmentTable, qt.QComboBox()
        roles.addItems([_("Target"), _("Organ"), _("Body"), _("Ignore")])
        self.on(roles, "activated(int)", partial(self._edit, index))
        self._wheel.guard(roles)
        table.setCellWidget(index, ROLE, roles)
        for column in (NAME, DOSE, GOALS, DENSITY):
            table.setItem(index, column, qt.QTableWidgetItem())
        table.item(index, NAME).setFlags(qt.Qt.ItemIsEnabled)

    def _show_position(self) -> None:
        stated = stated_position(self.session.node("image") or self.session.node("segmentation"))
        first = _("As the image says ({})").format(stated) if stated else _("Not stated: HFS is assumed")
        choices = [f"{code}: {position_words(code)}" for code in PATIENT_POSITIONS]
        chosen = ("", *PATIENT_POSITIONS).index(self.session.settings.patient_position)
        set_items(self.ui.positionCombo, [first, *choices], chosen)

    def _show_dose(self) -> None:
        course = course_of(dose := self.session.node("dose"))
        fractions = _("{} fraction(s)").format(course.fractions) if course.fractions else ""
        said = "; ".join(filter(None, (fractions, prescription_words(course))))
        set_text(self.ui.courseLabel, said and _("The dose's RTPLAN: {}.").format(said))
        self.ui.wideDoseSelector.visible = dose is not None

    def _set_position(self) -> None:
        position = ("", *PATIENT_POSITIONS)[self.ui.positionCombo.currentIndex]
        self.session.settings = replace(self.session.settings, patient_position=position)

    def _load_sample(self) -> None:
        self.session.take_in(*load_sample())

    def _choose(self, role: str) -> None:
        node = self._selectors[role].currentNode()
        is_new_image = role == "image" and node is not self.session.node(role)
        self.session.choose(role, node)  # first, for it may refuse
        if is_new_image:
            show_image(node)  # the dose on show may be another patient's

    def _edit_contours(self) -> None:
        scene, image = slicer.mrmlScene, self.session.node("image")
        if self.session.node("segmentation") is None:
            new = scene.AddNewNodeByClass("vtkMRMLSegmentationNode", scene.GenerateUniqueName("Contours"))
            new.CreateDefaultDisplayNodes()
            new.SetReferenceImageGeometryParameterFromVolumeNode(image)
            self.session.choose("segmentation", new)
        editor = scene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")
        if editor is None:
            editor = slicer.vtkMRMLSegmentEditorNode()
            editor.SetSingletonTag("SegmentEditor")
            editor = scene.AddNode(editor)
        editor.SetAndObserveSegmentationNode(self.session.node("segmentation"))
        editor.SetAndObserveSourceVolumeNode(image)
        if image:
            show_image(image)  # a wash would hide what is to be drawn
        slicer.util.selectModule("SegmentEditor")

    def _edit(self, index: int) -> None:
        table, settings, id_ = self.ui.segmentTable, self.session.settings, self._ids[index]
        role = get_args(Role)[table.cellWidget(index, ROLE).currentIndex]
        name, dose, goals = (table.item(index, column).text() for column in (NAME, DOSE, GOALS))
        density = table.item(index, DENSITY).text().strip()
        if density == f"({self.session.stated_densities.get(id_)})":  # the file's own, which is only shown
            density = ""
        elif density.startswith("("):  # typed over that
            density = density.strip("()")
        row = SegmentRow(role, dose, goals, is_guess=False, name=name, density=density)
        if role != settings.rows[id_].role:
            usual = SegmentRow.under(settings.protocol, name, role)
            row = replace(row, dose=usual.dose and (row.dose or usual.dose), goals=row.goals or usual.goals)
        self.session.settings = replace(settings, rows=settings.rows | {id_: row})
