"""Clinical goals as people write them: "Cochlea: Dmean <= 4 Gy"."""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Literal

from .._errors import InputError, require_within
from .goals import (
    HIGHEST_BOUND_GY,
    HOT_SPOT_RANK,
    LAST_RANK,
    MAXIMUM,
    MEAN,
    MEDIAN,
    MINIMUM,
    WHOLE_PLAN,
    Goal,
    Metric,
    MetricKind,
)

_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d\d?)?"
UNIT = r"(?:c?gy|%|cc|cm3|ml|mm3|min(?:ute)?s?|mus?)"
# For each figure of a plan: its names, its units, the side that it can be bounded on, and its span.
_FIGURES: dict[MetricKind, tuple[str, tuple[str, ...], str, tuple[float, float]]] = {
    "time": (r"(?:beam-?on)?time", ("min", "mins", "minute", "minutes"), "<=", (0.1, 100_000)),
    "MU": (r"mus?|monitorunits", ("mu", "mus", ""), "<=", (1, 1_000_000)),
    "Paddick": (r"paddick(?:index|ci)?|pci", ("",), ">=", (0.01, 1)),
    "GI": (r"gi|gradientindex", ("",), "<=", (1, 100)),
    "R50": (r"r50%?", ("",), "<=", (1, 100)),
}
_FIGURE_NAMES = "|".join(names for names, *_ in _FIGURES.values())
_GOAL = re.compile(
    rf"(?:d?_?(?P<name>mean|average|max(?:imum)?|min(?:imum)?|median)(?:dose)?"
    rf"|(?P<figure>{_FIGURE_NAMES})|(?P<far>d_?2cm)"
    rf"|g?eud_?\(?(?:a=)?(?P<exponent>[+-]?{_NUMBER})\)?"
    rf"|(?P<letter>[dv]|cv)_?(?P<at>{_NUMBER})(?P<at_unit>{UNIT})?)"
    rf"(?:[\[(](?P<declared>{UNIT})[\])])?(?P<relation><=|>=|=<|=>|<|>)(?P<bound>{_NUMBER})(?P<unit>{UNIT})?"
    rf"(?:(?:@|in)(?P<confidence>{_NUMBER})%(?:oftreatments)?|[,;]?\(?(?P<as_planned>asplanned)\)?)?"
    r"(?:[,;]?\(?rank(?P<rank>\d+)\)?)?"
)
_EQD2 = re.compile(r"[\s_]*(?:\(eqd_?2\)|\[eqd_?2\]|eqd_?2(?!\d))")
_ALPHA_BETA = r"(\d+(?:[.,]\d+)?)?"
_BED = re.compile(rf"[\s_]*(?:\(bed_?{_ALPHA_BETA}\)|\[bed_?{_ALPHA_BETA}\]|bed_?{_ALPHA_BETA})")
RBE = re.compile(r"(?<=gy)\s*(?:\(\s*rbe\s*\)|\[rbe\]|_?rbe|e(?![a-z]))", re.IGNORECASE)
_NAMED = {"mea": MEAN, "ave": MEAN, "max": MAXIMUM, "min": MINIMUM, "med": MEDIAN}
_GRAYS = {"gy": 1.0, "cgy": 0.01}
_CUBIC_CENTIMETRES = {"cc": 1.0, "cm3": 1.0, "ml": 1.0, "mm3": 0.001}


@dataclass(frozen=True)
class WrittenGoal:
    """A goal as its text has it, with what only a case can turn into a plain one."""

    goal: Goal
    has_rank: bool
    is_critical_volume: bool = False  # its bound is on the volume that gets less than the dose
    is_far: bool = False  # it is on the tissue from 2 cm beyond its structure
    is_bed: bool = False
    alpha_beta_gy: float | None = None  # as in BED10


def structure_named_in(text: str) -> str:
    return text.rpartition(":")[0].strip()


def figure_named(name: str) -> MetricKind | None:
    """The figure of a plan that a text names, before any unit or bound."""
    letters = re.split(r"[(\[<>=≤≥]", "".join(unicodedata.normalize("NFKC", name).casefold().split()))[0]
    return next((kind for kind, (names, *_) in _FIGURES.items() if re.fullmatch(names, letters)), None)


def parse_goal(text: str, prescription_gy: float | None = None) -> WrittenGoal:
    """Doses given in % are shares of `prescription_gy`."""
    demand = RBE.sub("", unicodedata.normalize("NFKC", text.rpartition(":")[2]).casefold()).replace("−", "-")
    demand, is_eqd2 = _EQD2.subn(" ", demand)
    bed = _BED.search(demand)
    demand = _BED.sub(" ", demand, count=1)
    match = _GOAL.fullmatch(re.sub(r"[≥⩾≧]", ">=", re.sub(r"[≤⩽≦]", "<=", "".join(demand.split()))))
    if not match or not structure_named_in(text) or re.search(r"\d\s+\d", demand) or (bed and is_eqd2):
        raise InputError(
            f"Cannot read the goal {text!r}; write it like 'Cochlea: Dmean <= 4 Gy', "
            "'Tumour: D95% >= 12 Gy', 'Brain: V12Gy < 5 cc', 'Rectum: gEUD8 <= 50 Gy', "
            "'PTV: D95% >= 100 Gy BED10' or 'Plan: time <= 25 min'."
        )
    unit = match["unit"] or match["declared"]
    if match["declared"] not in (None, unit):
        raise InputError(f"The goal {text!r} gives two different units; keep one.")
    if re.search(r"(?<![\d.])[1-9]\d?\.\d{3}(?![\de])", demand) and "cgy" in demand:
        raise InputError(f"In {text!r}, the point may mark thousands of cGy; write the dose without it.")
    if match["figure"]:
        metric, bound = _figure_and_bound(match, unit or "", text)
    else:
        metric, bound = _metric_and_bound(match, unit, prescription_gy, text)
    goal = Goal(text.strip(), structure_named_in(text), metric, "<" in match["relation"], bound)
    if is_eqd2 or bed:
        sum_name = "BED" if bed else "EQD2"
        if metric.kind not in ("mean", "D", "V") or match["far"]:
            raise InputError(
                f"The figure in {text!r} cannot be in {sum_name}; give it for this course alone."
            )
        if (match["at_unit"] if metric.kind == "V" else unit) == "%":
            raise InputError(
                f"The goal {text!r} is in {sum_name}, which is no share of a prescription; give it in Gy."
            )
    if match["confidence"]:
        goal = replace(goal, confidence=_number(match["confidence"], text) / 100)
        require_within(f"The confidence in {text!r}", _number(match["confidence"], text), 50, 99.5, "%")
    if match["rank"]:
        goal = replace(goal, rank=int(match["rank"]))
        require_within(f"The rank in {text!r}", goal.rank, HOT_SPOT_RANK, LAST_RANK)
    alpha_beta_gy = None
    if bed and (digits := next(filter(None, bed.groups()), "")):
        alpha_beta_gy = _number(digits, text)
        require_within(f"α/β in {text!r}", alpha_beta_gy, 0.5, 30, "Gy")
    return WrittenGoal(
        replace(goal, is_as_planned=bool(match["as_planned"]), is_eqd2=bool(is_eqd2 or bed)),
        has_rank=bool(match["rank"]),
        is_critical_volume=match["letter"] == "cv",
        is_far=bool(match["far"]),
        is_bed=bool(bed),
        alpha_beta_gy=alpha_beta_gy,
    )


def _figure_and_bound(match: re.Match[str], unit: str, text: str) -> tuple[Metric, float]:
    kind = figure_named(match["figure"])
    assert kind is not None
    _, units, relation, span = _FIGURES[kind]
    metric, bound = Metric(kind), _number(match["bound"], text)
    if unit not in units:
        raise InputError(
            f"Give the bound in {text!r} {f'in {metric.unit}' if units[0] else 'without a unit'}."
        )
    if relation[0] not in match["relation"]:
        raise InputError(f"The goal {text!r} asks for a worse plan; bound that figure with {relation}.")
    if metric.is_of_delivery and structure_named_in(text).casefold() != WHOLE_PLAN.casefold():
        raise InputError(f"The goal {text!r} is on the whole plan; begin it with '{WHOLE_PLAN}:'.")
    if match["confidence"]:
        raise InputError(f"The figure in {text!r} is judged as planned; remove its confidence.")
    if kind == "MU" and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", match["bound"]):
        raise InputError(f"In {text!r}, the point may mark thousands; write the number without it.")
    require_within(f"The bound in {text!r}", bound, *span, metric.unit)
    return metric, bound


def _metric_and_bound(
    match: re.Match[str], unit: str | None, prescription_gy: float | None, text: str
) -> tuple[Metric, float]:
    bound = _number(match["bound"], text)
    if match["letter"] in ("v", "cv"):
        level_gy = _dose(_number(match["at"], text), match["at_unit"], prescription_gy, text)
        bound, volume_unit = _volume(bound, unit, text)
        return Metric("V", level_gy, volume_unit), bound
    bound = _dose(bound, unit, prescription_gy, text)
    if match["letter"]:
        return Metric("D", *_volume(_number(match["at"], text), match["at_unit"] or "%", text)), bound
    if match["far"] and ">" in match["relation"]:
        raise InputError(f"The goal {text!r} asks for a worse plan; bound that figure with <=.")
    if match["exponent"]:
        exponent = _number(match["exponent"], text)
        require_within(f"The size of the exponent in {text!r}", abs(exponent), 0.1, 100)
        return Metric("EUD", exponent), bound
    return (MAXIMUM if match["far"] else _NAMED[match["name"][:3]]), bound


def _number(digits: str, text: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        raise InputError(f"In {text!r}, {digits} may mean thousands or decimals; write it without the comma.")
    return float(digits.replace(",", "."))


def _dose(value: float, unit: str | None, prescription_gy: float | None, text: str) -> float:
    if unit == "%":
        if prescription_gy is None:
            raise InputError(f"The goal {text!r} has no single prescription to take a % of; give it in Gy.")
        dose_gy = value / 100 * prescription_gy
    elif unit in _GRAYS:
        dose_gy = value * _GRAYS[unit]
    else:
        raise InputError(f"The dose in the goal {text!r} has no unit of dose; give it in Gy, cGy or %.")
    require_within(f"The dose in the goal {text!r}", dose_gy, 0, HIGHEST_BOUND_GY, "Gy")
    return dose_gy


def _volume(value: float, unit: str | None, text: str) -> tuple[float, Literal["%", "cc"]]:
    if unit == "%":
        require_within(f"The volume in the goal {text!r}", value, 0, 100, "%")
        return value, "%"
    if unit in _CUBIC_CENTIMETRES:
        return value * _CUBIC_CENTIMETRES[unit], "cc"
    raise InputError(f"The volume in the goal {text!r} has no unit of volume; give it in cc or %.")
