"""All that the pipeline knows of a kind of machine."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from .._anatomy.case import Case
from .._anatomy.grid import Grid, Volume
from .._anatomy.materials import DensityScale
from .._evaluate.dose_field import DoseField
from .._evaluate.evaluation import Evaluation
from .._evaluate.job import Job, Progress
from .._evaluate.maps import DoseMaps
from .._evaluate.prescription import Prescription
from .._optimize.optimiser import Optimiser
from .._records import Table
from .._spec.goals import Goal, MetricKind
from .._spec.plan_spec import DefaultGoals, PlanSpec, Style
from .._spec.style import usual_goals
from .delivery import Delivery

D = TypeVar("D", bound=Delivery)


@dataclass(frozen=True, eq=False)
class Extras:
    """What only one modality's plans come with."""

    maps: DoseMaps
    tables: dict[str, Table] = field(default_factory=dict)
    volumes: dict[str, Volume] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)  # keys of summary.json
    warnings: tuple[str, ...] = ()
    lesion_facts: dict[str, dict[str, float]] = field(default_factory=dict)  # further keys, by lesion


class Caveats(NamedTuple):
    doubts: list[str]  # why the dose may be wrong; they fail the verdict
    warnings: list[str]


class Modality(ABC, Generic[D]):
    name: ClassVar[str]
    settings: ClassVar[tuple[str, ...]] = ()  # what it reads of the settings that not every modality does
    scenarios: ClassVar[int] = 64  # that the optimiser sees
    range_sd_percent: ClassVar[float | None] = None  # the usual range error, where it has one
    build_up_mm: ClassVar[float] = 0  # so near to the skin, a target cannot be given its dose
    skin_mm: ClassVar[float] = 0  # a target that reaches the skin is judged from this depth
    has_peaked_dose: ClassVar[bool] = False  # so its plans are stereotactic, whatever their fractions
    delivery_figure: ClassVar[MetricKind | None] = None  # that a goal can bound
    replans: ClassVar[int] = 1  # so many missed goals are worth a replan each, to learn their price
    is_mixable: ClassVar[bool] = False  # it has `mixed`, so its plans can be navigated
    has_closed_form: ClassVar[bool] = False  # for the moments of its dose

    @abstractmethod
    def optimiser(self, job: Job, start: Delivery | None, progress: Progress) -> Optimiser[D]:
        """Refuses what it cannot plan before any long work. `start` is an earlier plan, of any modality."""

    @abstractmethod
    def field(self, job: Job, delivery: D) -> DoseField:
        """The dose, for the evaluator."""

    @abstractmethod
    def mapping(self, job: Job, field: DoseField) -> tuple[Grid, DoseField | None]:
        """The grid that is written, and the same dose in a form that is cheaper to map, if there is one."""

    @abstractmethod
    def load(self, data: dict[str, Any]) -> D:
        """A delivery from its part of plan.json."""

    def mixed(self, job: Job, parts: Sequence[D]) -> D:
        """One plan with the summed dose of several, which were made for this patient and these beams."""
        raise NotImplementedError

    def density_scale(self, case: Case, spec: PlanSpec) -> DensityScale:
        """What its depths are made of."""
        return DensityScale()

    def default_goals(self, spec: PlanSpec, style: Style) -> DefaultGoals:
        return usual_goals(style, spec.prescribe)

    def plan_goals(self, job: Job, percents: DefaultGoals) -> list[Goal]:
        """Its default goals on conformity and time."""
        return []

    def plans_lesions(self, spec: PlanSpec, asked: Prescription) -> bool:
        """Whether each piece of a target is planned by itself. It is always judged so."""
        return spec.automatic

    def limits(self, spec: PlanSpec, doses_gy: dict[str, float]) -> list[Goal]:
        """The hard limits that its settings imply."""
        return []

    def has_term_for(self, job: Job, goal: Goal) -> bool:
        """Whether a paper's program of its own asks for this goal, which then needs no constraint."""
        return False

    def unused(self, spec: PlanSpec) -> Iterator[tuple[str, str]]:
        """Its own settings that have no effect under this spec, and why."""
        return iter(())

    def caveats(self, job: Job, delivery: D) -> Caveats:
        """Where its beam model cannot be trusted in this plan."""
        return Caveats([], [])

    def extras(
        self, job: Job, delivery: D, field: DoseField, evaluation: Evaluation, maps: DoseMaps
    ) -> Extras:
        return Extras(maps)
