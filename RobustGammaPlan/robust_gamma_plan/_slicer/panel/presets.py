"""Starting points for the panel: roles from names, and error sizes."""

import re
from typing import Literal

from ..._anatomy.outline import BODY_NAMES
from ..._records import plain_name
from ..._spec.error_model import ErrorModel
from ..._spec.protocol import NO_ERRORS, Protocol
from ..._spec.protocols import LUNG_ERRORS, NECK_ERRORS, PELVIS_ERRORS, SEVEN_SHIFTS, SPINE_ERRORS

Role = Literal["target", "organ", "body", "ignore"]

_TARGET = re.compile(
    r"(?<![a-z])([gcpi]?tv|tumou?r|target|lesion|mets?|metastas[ie]s|schwannoma|meningioma|avm|vs)(?![a-z])"
)
_HELPER = re.compile(
    r"(?<![a-z])(ring|shell|couch|table|frame|marker|isodose)(?![a-z])|minus"
    r"|[a-z]\s*-\s*[gcp]tv|[gcp]tv[\d\s_]*wall"
)


def guess_role(name: str, protocol: Protocol | None = None) -> Role:
    if protocol and protocol.key_for(name) == "Lungs":  # Lungs-ITV is neither a target nor a helper
        return "organ"
    if plain_name(name) in BODY_NAMES and plain_name(name) != "skull":  # which may be bone; planning checks
        return "body"
    if _HELPER.search(name.casefold()):
        return "ignore"
    return "target" if _TARGET.search(name.casefold()) else "organ"


ERROR_PRESETS = {
    "Frame": ErrorModel(),
    # A mean 3D error of 1.3 mm is 0.8 mm along each axis. Motion in the mask is the random part.
    "Mask": ErrorModel(setup_sd_mm=0.8, rotation_sd_deg=0.5, random_sd_mm=0.25),
    "Head and neck, daily imaging": NECK_ERRORS,
    "Lung, daily imaging": LUNG_ERRORS,
    "Spine, daily imaging": SPINE_ERRORS,
    "Prostate, daily imaging": PELVIS_ERRORS,
    "Prostate, seven shifts": SEVEN_SHIFTS,
    "None: the PTV holds them": NO_ERRORS,
}
