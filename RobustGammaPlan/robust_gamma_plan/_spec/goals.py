"""Clinical goals as people write them: "Cochlea: Dmean <= 4 Gy"."""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Literal

from .._errors import InputError, require_within

_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d\d?)?"
UNIT = r"(?:c?gy|%|cc|cm3|ml|mm3)"
_GOAL = re.compile(
    rf"(?:d?_?(?P<name>mean|average|max(?:imum)?|min(?:imum)?|median)(?:dose)?"
    rf"|(?P<letter>[dv])_?(?P<at>{_NUMBER})(?P<at_unit>{UNIT})?)"
    rf"(?:[\[(](?P<declared>{UNIT})[\])])?(?P<relation><=|>=|=<|=>|<|>)(?P<bound>{_NUMBER})(?P<unit>{UNIT})?"
    rf"(?:(?:@|in)(?P<confidence>{_NUMBER})%(?:oftreatments)?|[,;]?\(?(?P<as_planned>asplanned)\)?)?"
    r"(?:[,;]?\(?rank(?P<rank>\d+)\)?)?"
)
# In a conflict, the goal of the higher number yields.
LIMIT_RANK, HOT_SPOT_RANK, COVERAGE_RANK, DEFAULT_RANK, ORGAN_RANK, LAST_RANK = range(6)
HIGHEST_BOUND_GY = 400
_GRAYS = {"gy": 1.0, "cgy": 0.01}
_CUBIC_CENTIMETRES = {"cc": 1.0, "cm3": 1.0, "ml": 1.0, "mm3": 0.001}


@dataclass(frozen=True)
class Metric:
    """The mean dose; D, the least dose in the hottest `at` of the volume; or V, the volume given `at` Gy.

    Paddick's index and the beam-on time are figures of a whole plan.
    """

    kind: Literal["mean", "D", "V", "Paddick", "time"]
    at: float = 0
    volume_unit: Literal["%", "cc"] = "%"

    @property
    def unit(self) -> str:
        return {"V": self.volume_unit, "Paddick": "", "time": "min"}.get(self.kind, "Gy")


MEAN, MAXIMUM, MINIMUM = Metric("mean"), Metric("D", 0), Metric("D", 100)


@dataclass(frozen=True)
class Goal:
    text: str
    structure: str
    metric: Metric
    at_most: bool
    bound: float  # in the metric's unit
    confidence: float | None = None  # the share of treatments in which it must hold
    rank: int = ORGAN_RANK
    is_coverage: bool = False  # a target's prescription
    follows_plan: bool = False  # its confidence is the plan's, and so is its measure of risk
    is_as_planned: bool = False  # it says that errors do not count
    is_implied: bool = False  # it states no confidence, but is planned at the plan's
    is_eqd2: bool = False  # its dose is that of all courses, summed in EQD2
    room_gy: float | None = None  # then the dose of this course alone that stands for its level

    @property
    def level_gy(self) -> float:
        return self.metric.at if self.metric.kind == "V" else self.bound

    @property
    def unit(self) -> str:
        return "Gy EQD2" if self.is_eqd2 and self.metric.unit == "Gy" else self.metric.unit

    @property
    def precedence(self) -> float:
        """Its rank, within which a prescription comes first."""
        return self.rank - self.is_coverage / 2

    @property
    def order(self) -> tuple[float, bool, str, float]:
        """The most important first, whatever order they were given in. Too little is safer than too much."""
        return self.precedence, self.rank == LIMIT_RANK and not self.at_most, self.text, self.confidence or 0

    @property
    def is_on_dose(self) -> bool:
        """And not on a plan's conformity or time."""
        return self.metric.kind in ("mean", "D", "V")

    @property
    def is_extreme(self) -> bool:
        """Whether every point has to keep the bound."""
        metric = self.as_dose_bound().metric
        return metric.kind == "D" and (metric.at == 0 if self.at_most else metric == MINIMUM)

    def as_dose_bound(self) -> "Goal":
        """The same demand on this course's dose: V12Gy <= 5 cc is D5cc <= 12 Gy."""
        if self.metric.kind != "V" and self.room_gy is None:
            return self
        metric = Metric("D", self.bound, self.metric.volume_unit) if self.metric.kind == "V" else self.metric
        return replace(self, metric=metric, bound=self.level_gy if self.room_gy is None else self.room_gy)


def structure_named_in(text: str) -> str:
    return text.rpartition(":")[0].strip()


def parse_goal(text: str, prescription_gy: float | None = None, rank: int = ORGAN_RANK) -> Goal:
    """Read a goal. Doses given in % are shares of `prescription_gy`. It has `rank` unless it states one."""
    demand = unicodedata.normalize("NFKC", text.rpartition(":")[2]).casefold()
    demand, is_eqd2 = re.subn(r"[\s_]*(?:\(eqd_?2\)|\[eqd_?2\]|eqd_?2(?!\d))", " ", demand)
    match = _GOAL.fullmatch(re.sub(r"[≥⩾≧]", ">=", re.sub(r"[≤⩽≦]", "<=", "".join(demand.split()))))
    if not match or not structure_named_in(text) or re.search(r"\d\s+\d", demand):
        raise InputError(
            f"Cannot read the goal {text!r}; write it like 'Cochlea: Dmean <= 4 Gy', "
            "'Tumour: D95% >= 12 Gy' or 'Brain: V12Gy < 5 cc'."
        )
    unit = match["unit"] or match["declared"]
    if match["declared"] not in (None, unit):
        raise InputError(f"The goal {text!r} gives two different units; keep one.")
    if re.search(r"(?<![\d.])[1-9]\d?\.\d{3}(?![\de])", demand) and "cgy" in demand:
        raise InputError(f"In {text!r}, the point may mark thousands of cGy; write the dose without it.")
    bound = _number(match["bound"], text)
    if match["letter"] == "v":
        level_gy = _dose(_number(match["at"], text), match["at_unit"], prescription_gy, text)
        bound, volume_unit = _volume(bound, unit, text)
        metric = Metric("V", level_gy, volume_unit)
    else:
        bound = _dose(bound, unit, prescription_gy, text)
        if match["letter"]:
            metric = Metric("D", *_volume(_number(match["at"], text), match["at_unit"] or "%", text))
        else:
            named = {"mea": MEAN, "ave": MEAN, "max": MAXIMUM, "min": MINIMUM, "med": Metric("D", 50)}
            metric = named[match["name"][:3]]
    confidence = None
    if match["confidence"]:
        confidence = _number(match["confidence"], text) / 100
        require_within(f"The confidence in {text!r}", 100 * confidence, 50, 99.5, "%")
    if match["rank"]:
        rank = int(match["rank"])
        require_within(f"The rank in {text!r}", rank, HOT_SPOT_RANK, LAST_RANK)
    if is_eqd2 and (match["at_unit"] if match["letter"] == "v" else unit) == "%":
        raise InputError(f"The goal {text!r} is in EQD2, which is no share of a prescription; give it in Gy.")
    at_most = "<" in match["relation"]
    return Goal(
        text.strip(),
        structure_named_in(text),
        metric,
        at_most,
        bound,
        confidence,
        rank,
        is_as_planned=bool(match["as_planned"]),
        is_eqd2=bool(is_eqd2),
    )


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
