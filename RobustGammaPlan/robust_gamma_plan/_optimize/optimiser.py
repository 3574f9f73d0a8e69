"""What the one loop needs of a modality's plan in the making."""

from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol, TypeVar

from .._anatomy.structure import Structure
from .._arrays import Floats
from .._evaluate.dose_field import DoseField
from .._spec.goals import Goal
from .robustness import Robustness
from .terms import Region, Term

D_co = TypeVar("D_co", covariant=True)
LEAST_COST = 0.02  # without the automatic costs, so much of the price of time or dose keeps a solve bounded


class Stage(Enum):
    SEARCH = auto()  # too rough to be worth evaluating
    DRAFT = auto()  # evaluated, but not final
    DELIVERABLE = auto()  # the loop may stop here


class Tension(NamedTuple):
    """How a goal's hinge stood when a plan was finished: its multiplier, in the form that a replan needs."""

    stiffness: float
    shift: float
    bias_gy: float


Tensions = dict[tuple[object, ...], Tension]


class Optimiser(Protocol[D_co]):
    robustness: Robustness
    price: float  # what its costs would rise by if all dose doubled
    softness: float  # the share of its level within which a hinge works, on doses that move
    tensions: Tensions  # the loop sets out from these, and leaves its last here

    @property
    def gap(self) -> float | None:
        """How far the last solve was from its optimum, at most."""

    def coverage_region(self, target: Structure) -> Region:
        """With its margin or in its scenarios, as the plan's robustness has it."""

    def region(self, structure: Structure, moves: bool, goal: Goal | None = None) -> Region:
        """Points in a structure, most of them where the goal is likely to bite."""

    def costs(self) -> list[Term]:
        """What is left to minimise: dose in normal tissue, fall-off and the like."""

    def rounds(self, terms: Callable[[], list[Term]]) -> Iterator[tuple[Stage, float]]:
        """Solve for the current terms, again and again, and each time yield the stage and the share done.

        Between solves it may move isocentres, or turn its variables into what the machine can deliver.
        """

    def has_changed(self, region: Region) -> bool:
        """Whether the last round solved the part of the plan that gives this region its dose."""

    def doses(self, regions: Sequence[Region]) -> list[Floats]:
        """Of the current plan, each indexed [course, point]."""

    def dose_at(self, points_mm: Floats) -> Floats:
        """Quickly, and good enough to find the worst of many points."""

    def gradient(self, term: Term) -> Floats:
        """In the variables that are in use."""

    def field(self, structures: Sequence[Structure]) -> DoseField:
        """The true dose of the current plan, at least in these structures."""

    def delivery(self) -> D_co: ...
