"""What the one loop needs of a modality's plan in the making."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

from .._anatomy.structure import Structure
from .._arrays import Floats
from .._evaluate.dose_field import DoseField
from .._spec.goals import Goal, MetricKind
from .multiplier import Multiplier
from .plan_costs import PlanCost
from .risk_model import RiskModel
from .terms import Region, Term

D_co = TypeVar("D_co", covariant=True)
LEAST_COST = 0.02  # without the automatic costs, so much of the weight of time or dose keeps a solve bounded


class Remembered(NamedTuple):
    """How a goal stood when a plan was finished."""

    goal: Goal
    multiplier: Multiplier
    correction_gy: float


WarmStart = dict[tuple[object, ...], Remembered]


class SparingWeights(NamedTuple):
    weight: float  # the cost of an organ that gets the prescription
    most_multiplier: float  # of all organs together, in objective scales
    start: float = 0  # the share of the search that is for the goals alone
    allowances: Mapping[
        MetricKind, float
    ] = {}  # the factors by which figures of the plan may worsen after that


class Optimiser(Protocol[D_co]):
    risk_model: RiskModel
    objective_scale: float  # what its costs would rise by if all dose doubled
    softness: float  # the share of its level within which a penalty works, on doses that move
    sparing: SparingWeights
    search_rounds: int  # before the plan is made deliverable
    checks_drafts: bool  # during those rounds too, `field` is true enough for the goals on doses
    warm_start: WarmStart  # the loop sets out from this, and leaves its last state here

    @property
    def gap(self) -> float | None:
        """How far the last solve was from its optimum, at most."""

    def coverage_region(self, target: Structure) -> Region:
        """With its margin or in its scenarios, as the plan's robustness has it."""

    def region(self, structure: Structure, moves: bool, goal: Goal | None = None) -> Region:
        """Points in a structure, most of them where the goal is likely to bite."""

    def costs(self) -> list[Term]:
        """What is left to minimise: dose in normal tissue, fall-off and the like."""

    def cost_behind(self, goal: Goal) -> PlanCost:
        """For a goal on a target's isodoses, or on its modality's figure of the delivery."""

    def begin_sparing(self) -> None:
        """From now on the organs are spared, and so is the rest of the body."""

    def solve(self, terms: Sequence[Term]) -> None:
        """Minimise these terms over the variables as they now are."""

    def improve_geometry(self) -> None:
        """Between two rounds of the search, as by moving isocentres."""

    def make_deliverable(self, terms: Sequence[Term]) -> bool:
        """One step toward what the machine can give; whether it was the last. A solve follows each."""

    def has_changed(self, region: Region) -> bool:
        """Whether the last solve was of the part of the plan that gives this region its dose."""

    def doses(self, regions: Sequence[Region]) -> list[Floats]:
        """Of the current plan, each indexed [course, point]."""

    def rough_dose(self, region: Region) -> Floats:
        """As planned: quickly, and good enough to find the worst of many points."""

    def gradient(self, term: Term) -> Floats:
        """In the variables that are in use."""

    def field(self, structures: Sequence[Structure]) -> DoseField:
        """The true dose of the current plan, at least in these structures; with none, everywhere."""

    def delivery(self) -> D_co: ...
