"""Scenarios: where the anatomy is in each simulated treatment."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import ndtr, ndtri

from .._arrays import Floats, Ints
from .._spec.error_model import ErrorModel


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Equally likely moves. Tissue planned at x lies at `transforms[s] @ (x, 1)` in scenario s."""

    transforms: Floats  # [scenario, 3, 4]

    def __len__(self) -> int:
        return len(self.transforms)

    def __getitem__(self, which: slice | Ints) -> "Scenarios":
        return Scenarios(self.transforms[which])

    def moved(self, points_mm: Floats) -> Floats:
        """Positions, [scenario, point, LPS]."""
        return points_mm @ self.transforms[:, :, :3].mT + self.transforms[:, None, :, 3]

    def reach_mm(self, low_mm: Floats, high_mm: Floats) -> Floats:
        """The furthest that any point of a box moves along L, P and S."""
        corners = np.where(np.argwhere(np.ones((2, 2, 2))), high_mm, low_mm)
        return np.abs(self.moved(corners) - corners).max(axis=(0, 1))


NOMINAL = Scenarios(np.eye(3, 4)[None])


def rigid(shifts_mm: Floats, rotation_vectors: Floats, centre_mm: Floats) -> Scenarios:
    turns = Rotation.from_rotvec(rotation_vectors).as_matrix()
    return Scenarios(np.concatenate([turns, (centre_mm - turns @ centre_mm + shifts_mm)[..., None]], axis=2))


def draw_scenarios(errors: ErrorModel, count: int, centre_mm: Floats, rng: np.random.Generator) -> Scenarios:
    """Truncated normal shifts, and turns about a uniformly random axis through `centre_mm`.

    A scrambled Sobol sequence covers the errors more evenly than independent draws do.
    """
    from scipy.stats import qmc  # slow to import, and bad input should be refused at once

    uniform = qmc.Sobol(6, rng=rng).random_base2(math.ceil(math.log2(count)))[:count]
    tail = ndtr(-errors.truncate_sd)
    normal = ndtri(tail + uniform[:, :4] * (1 - 2 * tail))
    height, azimuth = 2 * uniform[:, 4] - 1, 2 * np.pi * uniform[:, 5]
    radius = np.sqrt(1 - height**2)
    axes = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
    angles = np.radians(errors.rotation_sd_deg) * normal[:, 3:]
    return rigid(normal[:, :3] * errors.setup_sd_mm, angles * axes, centre_mm)
