"""Asks before a protocol's dose goes to a target of a size that it is not meant for.

The question stands by the Plan button, and is no dialog: an import or a brush stroke can raise it too.
"""

from dataclasses import dataclass, replace
from typing import Any

from slicer.i18n import tr as _

from ..._anatomy.case import Case
from ..._spec.plan_spec import PlanSpec
from ..._spec.protocols import BY_NAME, PROTOCOLS
from .section import Act, Section, set_text
from .session import Session

# Assumed, and wide: they are to catch the wrong protocol. 15 cc is a sphere 3 cm across.
SIZES_CC = {
    "schwannoma": (0, 15),
    "meningioma": (0, 15),
    "metastases": (0, 15),
    "trigeminal": (0, 0.5),
    "lung-sbrt": (0, 170),
    "spine-sbrt": (0, 200),
    "head-and-neck": (2, 1500),
    "prostate-60": (5, 400),
    "prostate": (5, 400),
}
SAME_SIZE = 1.5  # an answer holds until the volume changes by this factor


@dataclass(frozen=True)
class Misfit:
    segment_id: str
    volume_cc: float
    words: str


class DoseQuestion(Section):
    def __init__(self, ui: Any, session: Session, act: Act) -> None:
        super().__init__(ui, session, act)
        self._asked: Misfit | None = None
        self.on(ui.keepDoseButton, "clicked()", self._keep)

    def misfit(self, case: Case, spec: PlanSpec) -> Misfit | None:
        """The first target of a request that has the protocol's dose and the wrong size, unconfirmed."""
        settings = self.session.settings
        built_in = PROTOCOLS.get(settings.protocol_name)
        sizes_cc = next((cc for name, cc in SIZES_CC.items() if BY_NAME[name] is built_in), None)
        if sizes_cc is None:
            return None
        least_cc, most_cc = sizes_cc
        ids = {name: id_ for id_, name in settings.used(self.session.names).items()}
        for target in spec.targets:
            volume_cc, id_ = case.structure(target.name).volume_cc, ids[target.name]
            is_the_protocols = target.prescription_gy == settings.protocol.dose_for(target.name)
            is_confirmed = volume_cc / SAME_SIZE < settings.rows[id_].confirmed_cc < volume_cc * SAME_SIZE
            if is_the_protocols and not is_confirmed and not least_cc <= volume_cc <= most_cc:
                sizes = _("{:g} to {:g} cc") if least_cc else _("up to {1:g} cc")
                words = _(
                    "{} is {:.4g} cc, but “{}” is for {}. Keep {:g} Gy, or change the protocol or dose?"
                )
                facts = settings.protocol_name, sizes.format(*sizes_cc), target.prescription_gy
                return Misfit(id_, volume_cc, words.format(target.name, round(volume_cc, 2), *facts))
        return None

    def show(self, misfit: Misfit | None) -> None:
        self._asked = misfit
        set_text(self.ui.questionLabel, f"⚠ {misfit.words}" if misfit else "")
        self.ui.keepDoseButton.visible = misfit is not None

    def _keep(self) -> None:
        assert self._asked is not None
        settings, id_ = self.session.settings, self._asked.segment_id
        row = replace(settings.rows[id_], confirmed_cc=self._asked.volume_cc, is_guess=False)
        self.session.settings = replace(settings, rows=settings.rows | {id_: row})
