"""Scenarios: where the anatomy is in each simulated treatment."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from .._anatomy.grid import Grid
from .._arrays import Floats, Ints
from .deformation import Deformation


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Equally likely courses. Tissue planned at x lies at `transforms[s] @ (x, 1)` + a fraction's shift."""

    transforms: Floats  # [scenario, 3, 4]
    fraction_shifts_mm: Floats | None = None  # [scenario, fraction, LPS]
    own: Mapping[str, Deformation] = field(default_factory=dict)  # by structure; applied first
    range_factors: Floats | None = None  # on all water-equivalent depths
    registrations: tuple[Floats | None, ...] = ()  # for each prior course, its error as transforms

    def __len__(self) -> int:
        return len(self.transforms)

    def __getitem__(self, which: slice | Ints) -> "Scenarios":
        shifts = None if self.fraction_shifts_mm is None else self.fraction_shifts_mm[which]
        factors = None if self.range_factors is None else self.range_factors[which]
        registrations = tuple(None if own is None else own[which] for own in self.registrations)
        own = {name: one[which] for name, one in self.own.items()}
        return Scenarios(self.transforms[which], shifts, own, factors, registrations)

    @property
    def distinct_fractions(self) -> int:
        return 1 if self.fraction_shifts_mm is None else self.fraction_shifts_mm.shape[1]

    @property
    def are_nominal(self) -> bool:
        """Whether each course is just as planned."""
        return bool(
            np.allclose(self.transforms, np.eye(3, 4))
            and (self.fraction_shifts_mm is None or not self.fraction_shifts_mm.any())
            and (self.range_factors is None or np.all(self.range_factors == 1))
            and not self.own
            and all(one is None for one in self.registrations)
        )

    def shifted(self, shifts_mm: Floats) -> "Scenarios":
        """Single fractions, each with one more shift."""
        transforms = self.transforms.copy()
        transforms[:, :, 3] += shifts_mm
        return replace(self, transforms=transforms, fraction_shifts_mm=None)

    def fractions(self) -> list["Scenarios"]:
        if self.fraction_shifts_mm is None:
            return [self]
        return [self.shifted(shifts_mm) for shifts_mm in self.fraction_shifts_mm.swapaxes(0, 1)]

    def moved(self, points_mm: Floats) -> Floats:
        """Positions under the head's systematic error, [scenario, point, LPS]."""
        return points_mm @ self.transforms[:, :, :3].mT + self.transforms[:, None, :, 3]

    def reach_mm(self, low_mm: Floats, high_mm: Floats) -> Floats:
        """The furthest that the head's errors move any point of a box along L, P and S."""
        corners = np.where(np.argwhere(np.ones((2, 2, 2))), high_mm, low_mm)
        reach = np.abs(self.moved(corners) - corners).max(axis=1)
        if self.fraction_shifts_mm is not None:
            reach += np.abs(self.fraction_shifts_mm).max(axis=1)
        return reach.max(axis=0)


NOMINAL = Scenarios(np.eye(3, 4)[None])


def rigid(shifts_mm: Floats, rotation_vectors: Floats, centre_mm: Floats) -> Scenarios:
    turns = Rotation.from_rotvec(rotation_vectors).as_matrix()
    return Scenarios(np.concatenate([turns, (centre_mm - turns @ centre_mm + shifts_mm)[..., None]], axis=2))


def check_scenarios(shift_mm: float, range_share: float) -> Scenarios:
    """Shifts along 6 axes and 8 diagonals, each with the range too long and too short."""
    diagonals = (2 * np.argwhere(np.ones((2, 2, 2))) - 1) / np.sqrt(3)
    shifts_mm = shift_mm * np.vstack([np.eye(3), -np.eye(3), diagonals])
    if not range_share:
        return rigid(shifts_mm, 0 * shifts_mm, np.zeros(3))
    both, factors = np.tile(shifts_mm, (2, 1)), np.repeat([1 - range_share, 1 + range_share], len(shifts_mm))
    return replace(rigid(both, 0 * both, np.zeros(3)), range_factors=factors)


def composed(second: Floats, first: Floats) -> Floats:
    both = second[..., :3] @ first
    both[..., 3] += second[..., 3]
    return both


def index_transforms(scenarios: Scenarios, grid: Grid) -> Floats:
    """For each scenario, the map from a planned position to indices in the grid."""
    to_indices = np.linalg.inv(grid.steps_mm)
    transforms = to_indices @ scenarios.transforms
    transforms[:, :, 3] -= to_indices @ grid.origin_mm
    return transforms
