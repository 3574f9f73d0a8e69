"""What a dose is judged on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from .._anatomy.structure import Structure
from .._spec.goals import LIMIT_RANK, Goal
from .._spec.plan_spec import Prescribe, Style, Target
from .._spec.style import COVERING_SHARES
from .summed_dose import Tolerance


@dataclass(frozen=True, eq=False)
class Lesion:
    structure: Structure
    target: Target  # that it is, or is a piece of


@dataclass(frozen=True, eq=False)
class Prescription:
    """Names are those of `structures`, exactly. Shares run from 0 to 1."""

    structures: Sequence[Structure]
    targets: Sequence[Target]  # each is planned to its own coverage
    goals: Sequence[Goal]
    limits: Sequence[Goal]
    coverage: float
    confidence: float
    default_goals: Sequence[Goal] = ()
    style: Style = "stereotactic"
    prescribe: Prescribe = "coverage"
    skin_mm: Mapping[str, float] = field(default_factory=dict)  # of the targets that are judged below it
    skin: Structure | None = None  # the solid that those depths are in, with any bolus
    derived: Sequence[Structure] = ()  # those that only goals are about, such as a part of a target
    lesions: Sequence[Lesion] = ()
    whole_targets: Sequence[Target] = ()  # as they were given, where `targets` are their lesions
    tolerances: Mapping[str, Tolerance] = field(default_factory=dict)

    @cached_property
    def by_name(self) -> dict[str, Structure]:
        pieces = [lesion.structure for lesion in self.lesions]
        return {structure.name: structure for structure in (*pieces, *self.derived, *self.structures)}

    @cached_property
    def doses_gy(self) -> dict[str, float]:
        """What has to cover each target that is planned."""
        return {target.name: self.covering_share * target.prescription_gy for target in self.targets}

    @property
    def covering_share(self) -> float:
        """Of a prescription, which may be a median or a maximum."""
        return COVERING_SHARES[self.prescribe]

    @cached_property
    def target_structures(self) -> list[Structure]:
        return [self.by_name[target.name] for target in self.targets]

    @property
    def given_targets(self) -> Sequence[Target]:
        return self.whole_targets or self.targets

    @cached_property
    def prescriptions_gy(self) -> dict[str, float]:
        """Of the given targets, and then of their pieces."""
        pieces = {lesion.structure.name: lesion.target.prescription_gy for lesion in self.lesions}
        return {target.name: target.prescription_gy for target in self.given_targets} | pieces

    @cached_property
    def covered_gy(self) -> dict[str, float]:
        """What has to cover each of those."""
        return {name: self.covering_share * gy for name, gy in self.prescriptions_gy.items()}

    @property
    def dose_goals(self) -> list[Goal]:
        """The limits and goals that are on a structure's doses."""
        return [goal for goal in (*self.limits, *self.goals) if goal.is_on_dose]

    def depth_mm(self, name: str) -> float:
        """Below the skin, from which a target or a lesion is judged."""
        wholes = (lesion.target.name for lesion in self.lesions if lesion.structure.name == name)
        return self.skin_mm.get(next(wholes, name), 0)

    def planned_parts(self, name: str) -> list[Structure]:
        """The planned targets that make up a given target, or that are the lesion of this name."""
        pieces = [lesion.structure for lesion in self.lesions if lesion.target.name == name]
        return [self.by_name[name]] if name in self.doses_gy else pieces

    def held_in(self, goal: Goal) -> Structure:
        """Where a plan keeps a goal. A hard limit on an organ's maximum holds in its voxels' corners too."""
        is_cornered = goal.rank == LIMIT_RANK and goal.at_most and goal.is_extreme
        structure = self.by_name[goal.structure]
        return structure.with_corners if is_cornered and goal.structure not in self.covered_gy else structure

    def tolerance(self, name: str) -> Tolerance:
        return self.tolerances[name]
