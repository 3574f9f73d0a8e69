"""What a protocol is, and what it adds to a spec. The user's own settings win."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from .._records import plain_name
from .error_model import ErrorModel
from .goal_text import parse_goal, structure_named_in
from .organ_names import is_ptv, organs_named
from .plan_spec import PlanSpec, Prescribe, Style

T = TypeVar("T", bound=Any)
POINT_CC = 0.035  # TG-101's "maximum" is the dose to so small a volume
POINT = f"D{POINT_CC}cc <="
NO_ERRORS = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0)
# The keys of a spec that a protocol may set, and the words for each.
SETTINGS = {
    "modality": "modality {}",
    "style": "style {}",
    "prescribe": "prescribed to the {}",
    "coverage_percent": "coverage {} %",
    "skin_mm": "{} mm below the skin",
    "gamma_knife.max_shots": "at most {} shot(s)",
    "robustness": "robustness {}",
    "errors.setup_sd_mm": "setup SD {} mm",
    "errors.rotation_sd_deg": "rotation SD {}°",
    "errors.random_sd_mm": "random SD {} mm",
    "errors.random_moves": "{} random shifts",
}
PLAIN_SETTINGS = "modality", "style", "prescribe", "coverage_percent", "skin_mm"  # fields of both
ERRORS = frozenset(key for key in SETTINGS if key.startswith("errors."))
_HIGHEST_LEVEL = r"([gcp]tv)?-?(1|p|t|hr|high|primary|boost|tumou?r|target|prostate)?"
# RTOG 0813 and 0915: a PTV's volume in cc, its highest R50, and its highest dose 2 cm away in %.
_FALL_OFF = (
    (1.8, 3.8, 7.4, 13.2, 22, 34, 50, 70, 95, 126, 163),
    (5.9, 5.5, 5.1, 4.7, 4.5, 4.3, 4.0, 3.5, 3.3, 3.1, 2.9),
    (50, 50, 50, 50, 54, 58, 62, 66, 70, 73, 77),
)


@dataclass(frozen=True)
class Protocol:
    """`goals` are by kind of organ, or by an organ's own name. A setting that is None is left alone."""

    prescription_gy: float | None
    goals: dict[str, str]
    fractions: int = 1
    goals_at_confidence: bool = False
    source: str = ""
    modality: str | None = None
    style: Style | None = None
    prescribe: Prescribe | None = None
    coverage_percent: float | None = None
    skin_mm: float | None = None
    max_shots: int | None = None
    errors: ErrorModel | None = None
    ptv_holds_errors: bool = False  # so that they do not count twice
    bounds_fall_off: bool = False  # by RTOG's table, with its bound on the cold spot
    has_levels: bool = False  # its targets differ in dose, as their names say
    plan_goals: str = ""  # on time or MU, as typed in the panel

    def key_for(self, name: str) -> str | None:
        return next((key for key in organs_named(name) if key in self.goals), None)

    def goals_for(self, name: str) -> str:
        return self.goals.get(self.key_for(name) or "", "")

    def missing(self, names: Collection[str]) -> list[str]:
        """The organs that it has goals for, and that no structure is named like."""
        found = set(map(self.key_for, names))
        return [key for key in self.goals if key not in found]

    def dose_for(self, target: str) -> float | None:
        """PTV56 and PTV_5600 get 56 Gy. One that names no dose gets none, unless it is the highest."""
        if not (self.has_levels and self.prescription_gy):
            return self.prescription_gy
        for digits in re.findall(r"\d+(?:\.\d+|[,_]\d(?![\da-z]))?", target, re.IGNORECASE):
            number = float(re.sub("[,_]", ".", digits))
            if 0.5 <= (dose_gy := number / 100 if number > 1000 else number) / self.prescription_gy <= 1.2:
                return dose_gy
        return self.prescription_gy if re.fullmatch(_HIGHEST_LEVEL, plain_name(target)) else None

    def settings_for(self, spec: PlanSpec, targets: Sequence[str], given: Collection[str]) -> dict[str, Any]:
        """By key of the spec, also those that the user has `given`, and that therefore stay."""
        found = {name: getattr(self, name) for name in PLAIN_SETTINGS}
        if spec.modality == "gamma-knife":
            found["gamma_knife.max_shots"] = self.max_shots
        wants_errors = "robustness" in given and spec.robustness != "none"
        is_in_margin = self.ptv_holds_errors and any(map(is_ptv, targets)) and not wants_errors
        # No margin holds the error of the protons' range.
        if is_in_margin and ERRORS.isdisjoint(given) and spec.modality != "protons":
            found["robustness"] = "none"
        if self.errors:
            errors = replace(spec, errors=NO_ERRORS if is_in_margin else self.errors)
            found |= {key: value_at(errors, key) for key in ERRORS}
        return {key: found[key] for key in SETTINGS if found.get(key) is not None}

    def fall_off_goals(self, spec: PlanSpec, volumes_cc: Mapping[str, float]) -> tuple[str, ...]:
        """The table is for a target with its margin. The user's own goal on a figure takes its place."""
        names = list(filter(is_ptv, volumes_cc)) or list(volumes_cc if spec.robustness == "none" else ())
        goals = []
        for name in names if self.bounds_fall_off else ():
            r50, percent = (np.interp(volumes_cc[name], _FALL_OFF[0], row) for row in _FALL_OFF[1:])
            goals += [
                f"{name}: R50 <= {r50:.2f}",
                f"{name}: D2cm <= {percent:.1f} %",
                f"{name}: D99% >= 90 %",
            ]
        own = set(map(_figure_of, spec.goals + spec.limits))
        return tuple(text for text in goals if _figure_of(text) not in own)


def _figure_of(text: str) -> tuple[object, ...]:
    written = parse_goal(text, prescription_gy=1)
    return organs_named(written.goal.structure)[0], written.goal.metric, written.is_far


def value_at(spec: PlanSpec, key: str) -> Any:
    return attrgetter(key)(spec)


def with_values(record: T, values: Mapping[str, Any]) -> T:
    """A key may lead into a part of the record, as "errors.setup_sd_mm" does."""
    for key, value in values.items():
        name, _, rest = key.partition(".")
        record = replace(
            record, **{name: with_values(getattr(record, name), {rest: value}) if rest else value}
        )
    return record


def usual_values(keys: Collection[str]) -> dict[str, Any]:
    return {key: value_at(PlanSpec(targets=()), key) for key in keys}


def changed_in(spec: PlanSpec) -> set[str]:
    """The settings that must be the user's, since they are not the defaults. Errors go together."""
    changed = {key for key, usual in usual_values(SETTINGS).items() if value_at(spec, key) != usual}
    return changed | ERRORS if changed & ERRORS or spec.errors.moves or spec.errors.landmarks else changed


def in_words(spec: PlanSpec, keys: Collection[str]) -> str:
    def shown(value: Any) -> str:
        if not isinstance(value, tuple):
            return value if isinstance(value, str) else f"{value:g}"
        if not isinstance(value[0], float):
            return str(len(value))
        return "/".join(map(shown, value[:1] if len(set(value)) == 1 else value))

    values = {key: value_at(spec, key) for key in SETTINGS if key in keys}
    return ", ".join(SETTINGS[key].format(shown(one)) for key, one in values.items() if one not in ((), None))


def account_of(protocol: Protocol, spec: PlanSpec, taken: Collection[str], kept: Collection[str]) -> str:
    """What the protocol has set in this spec, and what of the user's has stayed instead."""
    sentences, source = [], f", after {protocol.source}," if protocol.source else ""
    is_in_margin = protocol.ptv_holds_errors and set(taken) >= ERRORS and has_no_errors(spec)
    if words := in_words(spec, set(taken) - ERRORS if is_in_margin else taken):
        sentences.append(f"The protocol{source} sets: {words}.")
    if is_in_margin:
        sentences.append(
            "The PTV's margin is taken to hold the setup errors, so none are simulated; to plan for them, "
            "make the CTV or ITV the target instead."
        )
    if words := in_words(spec, kept):
        sentences.append(f"Your own settings stay in place of the protocol's: {words}.")
    return " ".join(sentences)


def has_no_errors(spec: PlanSpec) -> bool:
    return all(value_at(spec, key) == value_at(replace(spec, errors=NO_ERRORS), key) for key in ERRORS)


def for_small_organs(spec: PlanSpec, volumes_cc: Mapping[str, float]) -> PlanSpec:
    """An organ no larger than TG-101's point has no dose to that volume, so its true maximum counts."""

    def mended(text: str) -> str:
        is_small = volumes_cc.get(structure_named_in(text), 1) <= POINT_CC
        return text.replace(POINT, "Dmax <=") if is_small else text

    return replace(spec, goals=tuple(map(mended, spec.goals)), limits=tuple(map(mended, spec.limits)))
