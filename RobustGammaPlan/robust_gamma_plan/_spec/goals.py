"""What a goal is: a figure of a structure or of the plan, a bound on it, and a rank."""

from dataclasses import dataclass, replace
from typing import Literal

# In a conflict, the goal of the higher number yields.
LIMIT_RANK, HOT_SPOT_RANK, COVERAGE_RANK, DEFAULT_RANK, ORGAN_RANK, LAST_RANK = range(6)
HIGHEST_BOUND_GY = 400
WHOLE_PLAN = "Plan"  # stands where a structure would, in a goal on time or MU
MetricKind = Literal["mean", "D", "V", "EUD", "Paddick", "GI", "R50", "time", "MU"]


@dataclass(frozen=True)
class Metric:
    """A figure that a goal can bound.

    Of a structure's doses: the mean; D, the least dose in the hottest `at` of the volume; V, the volume given
    `at` Gy; and the EUD with the exponent `at`. Of a target's isodoses: Paddick, GI and R50. Of the delivery,
    for each fraction: time and MU.
    """

    kind: MetricKind
    at: float = 0
    volume_unit: Literal["%", "cc"] = "%"

    @property
    def is_of_isodoses(self) -> bool:
        return self.kind in ("Paddick", "GI", "R50")

    @property
    def is_of_delivery(self) -> bool:
        return self.kind in ("time", "MU")

    @property
    def unit(self) -> str:
        if self.is_of_isodoses:
            return ""
        return {"V": self.volume_unit, "time": "min", "MU": "MU"}.get(self.kind, "Gy")


MEAN, MAXIMUM, MEDIAN, MINIMUM = Metric("mean"), Metric("D", 0), Metric("D", 50), Metric("D", 100)


@dataclass(frozen=True)
class Restated:
    """How a goal's own figure follows from the one that is worked with: `offset + scale * value`."""

    offset: float = 0
    scale: float = 1
    unit: str | None = None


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
    restated: Restated = Restated()  # a critical volume is worked with as a V, and a BED as an EQD2
    normalised_gy: float | None = None  # the value that the normalisation gives it, as to a prescribed median

    @property
    def level_gy(self) -> float:
        return self.metric.at if self.metric.kind == "V" else self.bound

    @property
    def unit(self) -> str:
        usual = "Gy EQD2" if self.is_eqd2 and self.metric.unit == "Gy" else self.metric.unit
        return self.restated.unit or usual

    def as_stated(self, value: float) -> float:
        """A value of its metric, as the figure that its text speaks of."""
        return self.restated.offset + self.restated.scale * value

    def is_met_by(self, value: float) -> bool:
        return (value - self.bound if self.at_most else self.bound - value) <= 1e-9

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
        """And not on a target's isodoses, or on the delivery."""
        return not (self.metric.is_of_isodoses or self.metric.is_of_delivery)

    @property
    def is_extreme(self) -> bool:
        """Whether every point has to keep the bound."""
        metric = self.as_dose_bound().metric
        return metric.kind == "D" and (metric.at == 0 if self.at_most else metric == MINIMUM)

    def eased(self, share: float) -> "Goal":
        """With its dose less strict by this share."""
        factor = 1 + share if self.at_most else 1 - share
        goal = replace(self, room_gy=self.room_gy and factor * self.room_gy)
        if self.metric.kind == "V":
            return replace(goal, metric=replace(self.metric, at=factor * self.metric.at))
        return replace(goal, bound=factor * self.bound)

    def as_dose_bound(self) -> "Goal":
        """The same demand on this course's dose: V12Gy <= 5 cc is D5cc <= 12 Gy."""
        if self.metric.kind != "V" and self.room_gy is None:
            return self
        metric = Metric("D", self.bound, self.metric.volume_unit) if self.metric.kind == "V" else self.metric
        return replace(self, metric=metric, bound=self.level_gy if self.room_gy is None else self.room_gy)
