"""Starting points for the panel: roles from names, protocols and error sizes."""

import re
from dataclasses import dataclass
from typing import Literal

from ..._anatomy.case import plain_name
from ..._anatomy.outline import BODY_NAMES
from ..._spec.error_model import ErrorModel, Move

Role = Literal["target", "organ", "body", "ignore"]

_TARGET = re.compile(
    r"(?<![a-z])([gcpi]?tv|tumou?r|target|lesion|mets?|metastas[ie]s|schwannoma|meningioma|avm|vs)(?![a-z])"
)
_HELPER = re.compile(
    r"(?<![a-z])(ring|shell|couch|table|frame|marker|isodose)(?![a-z])|minus|[a-z]\s*-\s*[gcp]tv"
)
_ORGAN_KINDS = {
    "brainstem": "brainstem",
    "cochlea": "cochlea",
    "optic": "optic|chiasm",
    "brain": "brain$",
    "bladder": "bladder",
    "rectum": "rect(um|al)",
    "femur": "fem(ur|oral)",
}


def guess_role(name: str) -> Role:
    if plain_name(name) in BODY_NAMES and plain_name(name) != "skull":  # which may be bone; planning checks
        return "body"
    if _HELPER.search(name.casefold()):
        return "ignore"
    return "target" if _TARGET.search(name.casefold()) else "organ"


@dataclass(frozen=True)
class Protocol:
    """A prescription, and goals by kind of organ or by an organ's own name."""

    prescription_gy: float | None
    goals: dict[str, str]
    fractions: int = 1

    def goals_for(self, name: str) -> str:
        kinds = [kind for kind, pattern in _ORGAN_KINDS.items() if re.search(pattern, plain_name(name))]
        return next((self.goals[key] for key in (plain_name(name), *kinds) if key in self.goals), "")


def _tg101(optic: tuple[float, float], brainstem: tuple[float, float], cochlea: float) -> dict[str, str]:
    """Threshold and maximum doses over the whole course. Benedict et al., Med Phys 37:4078 (2010)."""
    return {
        "optic": "D0.2cc <= {:g} Gy; Dmax <= {:g} Gy".format(*optic),
        "brainstem": "D0.5cc <= {:g} Gy; Dmax <= {:g} Gy".format(*brainstem),
        "cochlea": f"Dmax <= {cochlea:g} Gy",
    }


_SINGLE = _tg101((8, 10), (10, 15), 9)
PROTOCOLS = {
    "Schwannoma, 12 Gy": Protocol(12, _SINGLE | {"cochlea": "Dmean <= 4 Gy"}),
    "Meningioma, 14 Gy": Protocol(14, _SINGLE),
    "Metastases, 20 Gy": Protocol(20, _SINGLE | {"brain": "V12Gy <= 10 cc"}),
    "TG-101 limits, 1 fraction": Protocol(None, _SINGLE),
    "TG-101 limits, 3 fractions": Protocol(None, _tg101((15.3, 17.4), (18, 23.1), 17.1), 3),
    "TG-101 limits, 5 fractions": Protocol(None, _tg101((23, 25), (23, 31), 25), 5),
    # This protocol and the seven shifts below are tables 3.1 and 3.2 of the chance-constraint thesis.
    "Prostate, 82.8 Gy in 45": Protocol(
        82.8,
        {
            "bladder": "Dmax <= 81 Gy; V60Gy <= 50 %",
            "rectum": "Dmax <= 79.2 Gy; V25Gy <= 50 %; V50Gy <= 30 %; V60Gy <= 25 %; V73.8Gy <= 15 %",
            "femur": "Dmax <= 50 Gy",
        },
        45,
    ),
}
ERROR_PRESETS = {
    "Frame": ErrorModel(),
    # A mean 3D error of 1.3 mm is 0.8 mm along each axis. Motion in the mask is the random part.
    "Mask": ErrorModel(setup_sd_mm=0.8, rotation_sd_deg=0.5, random_sd_mm=0.25),
    "Prostate, seven shifts": ErrorModel(
        setup_sd_mm=0,
        rotation_sd_deg=0,
        random_moves=(
            Move(probability=2),
            *(
                Move(shift_mm=mm)
                for mm in ((0, -5, 0), (0, 3, 0), (2, 0, 0), (-2, 0, 0), (0, 0, -3), (0, 0, 4))
            ),
        ),
    ),
}
