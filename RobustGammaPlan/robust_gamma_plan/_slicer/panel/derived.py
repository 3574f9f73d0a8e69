"""Segments that are made from others."""

from typing import Any

from slicer.i18n import tr as _

from ..._errors import InputError
from ..._records import plain_name
from ..._spec.plan_spec import derived_name
from .section import Act, Section, set_text
from .session import Session


class Derived(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self.on(ui.deriveButton, "clicked()", self._add)
        self.on(ui.deriveEdit, "returnPressed()", self._add)

    def refresh(self) -> None:
        names = self.session.names.values()
        self.ui.deriveButton.enabled = self.ui.deriveEdit.enabled = bool(names)
        set_text(
            self.ui.derivedLabel,
            "\n".join(t for t in self.session.settings.derived if derived_name(t) in names),
        )

    def _add(self) -> None:
        text, known = self.ui.deriveEdit.text.strip(), self.session.settings.derived
        name, definitions = derived_name(text), {derived_name(one): one for one in known}
        if name not in definitions and plain_name(name) in map(plain_name, self.session.names.values()):
            raise InputError(_("A drawn segment is named {!r} already; choose another name.").format(name))
        self.session.derive(tuple((definitions | {name: text}).values()))
        self.ui.deriveEdit.text = ""
