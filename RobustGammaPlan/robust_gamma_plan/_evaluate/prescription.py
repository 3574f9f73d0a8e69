"""What a dose is judged on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from .._anatomy.structure import Structure
from .._spec.goals import Goal
from .._spec.plan_spec import Target


@dataclass(frozen=True, eq=False)
class Prescription:
    """Names are those of `structures`, exactly. Shares run from 0 to 1."""

    structures: Sequence[Structure]
    targets: Sequence[Target]
    goals: Sequence[Goal]
    limits: Sequence[Goal]
    coverage: float
    confidence: float
    default_goals: Sequence[Goal] = ()
    derived: Sequence[Structure] = ()  # those that only default goals are about

    @cached_property
    def by_name(self) -> dict[str, Structure]:
        return {structure.name: structure for structure in (*self.derived, *self.structures)}

    @cached_property
    def doses_gy(self) -> dict[str, float]:
        return {target.name: target.prescription_gy for target in self.targets}

    @cached_property
    def target_structures(self) -> list[Structure]:
        return [self.by_name[target.name] for target in self.targets]
