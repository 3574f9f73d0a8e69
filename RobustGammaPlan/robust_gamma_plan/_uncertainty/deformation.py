"""One structure's own errors: which contour is true, how it is deformed, and how it moves."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from .._anatomy.grid import Grid, Volume
from .._anatomy.structure import Structure
from .._arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Deformation:
    """Every array is indexed by scenario first."""

    contours: Sequence[Structure]  # the planned one first
    extent: Structure  # their union
    reach_mm: float
    choices: Ints
    octant_frames: Floats  # [scenario, octant, 3, 3]
    octant_gains: Floats  # [scenario, octant, axis], per mm³
    wave_numbers: Floats  # [scenario, wave, LPS], per mm
    wave_phases: Floats
    wave_heights_mm: Floats  # [scenario, wave, LPS]
    transforms: Floats

    def __getitem__(self, which: slice | Ints) -> "Deformation":
        return replace(self, **{array.name: getattr(self, array.name)[which] for array in fields(self)[3:]})

    def apply(self, points_mm: Floats) -> tuple[Floats, Floats]:
        """Positions [scenario, point, LPS], and the factor on each point's volume: 0 outside the contour."""
        centre = self.contours[0].centre_mm
        sizes = np.ones((len(self.choices), len(points_mm)), np.float32)
        if len(self.contours) > 1:
            sizes *= np.array([contour.contains(points_mm) for contour in self.contours])[self.choices]
        x = np.repeat((points_mm - centre).T[None].astype(np.float32), len(sizes), axis=0)
        for frame, gain in zip(
            self.octant_frames.swapaxes(0, 1).astype("f4"),
            self.octant_gains.swapaxes(0, 1).astype("f4"),
            strict=True,
        ):
            # The thesis's (4.59): in one octant, each coordinate grows by a share proportional to x y z.
            local = frame @ x
            growth = np.clip(gain[..., None] * np.maximum(local, 0).prod(axis=1, keepdims=True), -0.5, 0.5)
            sizes *= np.abs((1 + growth).prod(axis=1) * (1 + (growth / (1 + growth)).sum(axis=1)))
            x += frame.mT @ (local * growth)
        if self.wave_phases.size:
            phases = (self.wave_numbers @ x + self.wave_phases[..., None]).astype(np.float32)
            strain = (
                -np.einsum("swi,swj->sijw", self.wave_heights_mm, self.wave_numbers) @ np.sin(phases)[:, None]
            )
            a, b, c = (strain + np.eye(3)[..., None]).transpose(1, 2, 0, 3)
            sizes *= np.abs((a * np.cross(b, c, axis=0)).sum(axis=0))
            x += self.wave_heights_mm.mT @ np.cos(phases)
        return (self.transforms[..., :3] @ (x + centre[:, None]) + self.transforms[..., 3:]).mT, sizes


def union(contours: Sequence[Structure]) -> Structure:
    if len(contours) == 1:
        return contours[0]
    corners = np.concatenate([contour.bounds_mm for contour in contours])
    spacing_mm = float(min(contour.mask.grid.spacing_mm.min() for contour in contours))
    grid = Grid.covering(
        corners.min(axis=0), corners.max(axis=0), spacing_mm, contours[0].mask.grid.origin_mm
    )
    inside = np.any([contour.contains(grid.points_mm()) for contour in contours], axis=0)
    return Structure(contours[0].name, Volume(np.reshape(inside, grid.shape), grid))
