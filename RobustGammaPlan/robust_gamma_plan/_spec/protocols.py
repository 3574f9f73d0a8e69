"""Protocols: a prescription, a number of fractions, and goals for the usual organs."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from .._errors import InputError
from .._records import plain_name, suggestion
from .goal_text import structure_named_in
from .plan_spec import PlanSpec

POINT_CC = 0.035  # TG-101's "maximum" is the dose to so small a volume
_POINT = f"D{POINT_CC}cc <="
_ORGAN_KINDS = {
    "brainstem": "brainstem",
    "cochlea": "cochlea",
    "optic": "optic|chiasm",
    "brain": "brain$",
    "bladder": "(?<!gall)bladder",
    "rectum": "rect(um|al)",
    "femur": "fem(ur|oral)",
}


@dataclass(frozen=True)
class Protocol:
    """`goals` are by kind of organ, or by an organ's own name."""

    prescription_gy: float | None
    goals: dict[str, str]
    fractions: int = 1
    goals_at_confidence: bool = False

    def key_for(self, name: str) -> str | None:
        kinds = [kind for kind, pattern in _ORGAN_KINDS.items() if re.search(pattern, plain_name(name))]
        return next((key for key in (plain_name(name), *kinds) if key in self.goals), None)

    def goals_for(self, name: str) -> str:
        return self.goals.get(self.key_for(name) or "", "")

    def missing(self, names: Collection[str]) -> list[str]:
        """The organs that it has goals for, and that no structure is named like."""
        found = set(map(self.key_for, names))
        return [key for key in self.goals if key not in found]


def _tg101(optic: tuple[float, float], brainstem: tuple[float, float], cochlea: float) -> dict[str, str]:
    """Threshold and maximum doses over the whole course. Benedict et al., Med Phys 37:4078 (2010)."""
    return {
        "optic": f"D0.2cc <= {optic[0]:g} Gy; {_POINT} {optic[1]:g} Gy",
        "brainstem": f"D0.5cc <= {brainstem[0]:g} Gy; {_POINT} {brainstem[1]:g} Gy",
        "cochlea": f"{_POINT} {cochlea:g} Gy",
    }


_SINGLE = _tg101((8, 10), (10, 15), 9)
# Table 3.1 of the chance-constraint thesis.
_PROSTATE = {
    "bladder": "Dmax <= 81 Gy; V60Gy <= 50 %",
    "rectum": "Dmax <= 79.2 Gy; V25Gy <= 50 %; V50Gy <= 30 %; V60Gy <= 25 %; V73.8Gy <= 15 %",
    "femur": "Dmax <= 50 Gy",
}
# The name for the command and the API, and the title in the panel.
_LISTED = (
    (
        "schwannoma",
        "Schwannoma, 12 Gy",
        Protocol(12, _SINGLE | {"cochlea": "Dmean <= 4 Gy"}, goals_at_confidence=True),
    ),
    ("meningioma", "Meningioma, 14 Gy", Protocol(14, _SINGLE)),
    ("metastases", "Metastases, 20 Gy", Protocol(20, _SINGLE | {"brain": "V12Gy <= 10 cc"})),
    ("tg101-1", "TG-101 limits, 1 fraction", Protocol(None, _SINGLE)),
    ("tg101-3", "TG-101 limits, 3 fractions", Protocol(None, _tg101((15.3, 17.4), (18, 23.1), 17.1), 3)),
    ("tg101-5", "TG-101 limits, 5 fractions", Protocol(None, _tg101((23, 25), (23, 31), 25), 5)),
    ("prostate", "Prostate, 82.8 Gy in 45", Protocol(82.8, _PROSTATE, 45)),
)
BY_NAME = {name: protocol for name, _, protocol in _LISTED}
PROTOCOLS = {title: protocol for _, title, protocol in _LISTED}


def under_protocol(spec: PlanSpec, name: str, volumes_cc: Mapping[str, float]) -> PlanSpec:
    """With the protocol's fractions, and its goals for these organs before the spec's own."""
    if name not in BY_NAME:
        raise InputError(f"There is no protocol {name!r}; {suggestion(str(name), BY_NAME)}")
    protocol = BY_NAME[name]
    if spec.fractions != 1:
        check_fractions(name, spec.fractions)
    goals = [
        f"{organ}: {text}" for organ in volumes_cc for text in protocol.goals_for(organ).split("; ") if text
    ]
    ours = for_small_organs(PlanSpec(targets=(), goals=tuple(goals)), volumes_cc).goals
    return replace(
        spec,
        goals=tuple(dict.fromkeys(ours + spec.goals)),
        fractions=protocol.fractions,
        goals_at_confidence=spec.goals_at_confidence or protocol.goals_at_confidence,
    )


def check_fractions(name: str, fractions: int) -> None:
    if fractions != BY_NAME[name].fractions:
        raise InputError(
            f"The doses of the protocol {name!r} are for a course of {BY_NAME[name].fractions}, not "
            f"{fractions} fractions; choose another, or give the goals yourself."
        )


def for_small_organs(spec: PlanSpec, volumes_cc: Mapping[str, float]) -> PlanSpec:
    """An organ no larger than TG-101's point has no dose to that volume, so its true maximum counts."""

    def mended(text: str) -> str:
        is_small = volumes_cc.get(structure_named_in(text), 1) <= POINT_CC
        return text.replace(_POINT, "Dmax <=") if is_small else text

    return replace(spec, goals=tuple(map(mended, spec.goals)), limits=tuple(map(mended, spec.limits)))
