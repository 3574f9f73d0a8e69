"""One beam's beamlets, and their dose. Leaves travel along X."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from ..._anatomy.grid import Volume
from ..._arrays import Bools, Floats
from ..._errors import InputError
from ..gantry.geometry import BeamGeometry, View, read
from ..gantry.pencils import COARSE_MM, Pencils, narrowed
from .lung import STRETCHES, traced_stretches
from .machine import PhotonMachine

DEPTHS_MM = np.array([0, 1.5, 3, 5, 7, 10, 13, 17, 22, 30, *range(45, 330, 20), 360, 420, 500, 700], float)
WIDEST_FIELD_MM = 400
RAY_SPACING_MM = 3.0


@dataclass(frozen=True, eq=False)
class PhotonBeam:
    geometry: BeamGeometry
    machine: PhotonMachine
    is_on: Bools  # [1, a, b]
    knows_lung: bool = True

    @property
    def beamlet_mm(self) -> float:
        return float(self.geometry.x_mm[1] - self.geometry.x_mm[0])

    coarse_mm = COARSE_MM

    @cached_property
    def stretches(self) -> Volume | None:
        """None where the patient is like water throughout, or the machine knows no electrons."""
        return traced_stretches(self.geometry) if self.knows_lung and self.machine.electron_shares else None

    def pencils(self, step_mm: float) -> "PhotonPencils":
        kernels = [self.machine.kernel(one) for one in (STRETCHES if self.stretches else STRETCHES[:1])]
        sigmas_mm = np.unique([kernel[0] for kernel in kernels])
        along = np.zeros((len(sigmas_mm), len(kernels), 2))
        for index, (own_mm, shares, growth) in enumerate(kernels):
            planes = np.column_stack([shares, shares + DEPTHS_MM[-1] * growth])
            np.add.at(along[:, index], np.searchsorted(sigmas_mm, own_mm), planes)
        sigmas = narrowed(sigmas_mm, step_mm)[:, None, None]

        def across(places_mm: Floats, centres_mm: Floats) -> Floats:
            offsets, half_mm = places_mm[:, None] - centres_mm, self.beamlet_mm / 2
            return ndtr((offsets + half_mm) / sigmas) - ndtr((offsets - half_mm) / sigmas)

        (x, y), geometry = self.geometry.lattice(step_mm), self.geometry
        return PhotonPencils(
            geometry,
            np.tile(DEPTHS_MM[[0, -1]], len(kernels)),
            x,
            y,
            along.reshape(len(sigmas_mm), -1, 1),
            across(x, geometry.x_mm),
            across(y, geometry.y_mm),
            primary=self.machine.primary(DEPTHS_MM),
            stretches=self.stretches,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PhotonPencils(Pencils):
    """Over the primary dose, a beam's dose is linear in depth. So two planes hold it, for each stretch."""

    primary: Floats  # at DEPTHS_MM
    stretches: Volume | None
    has_range: ClassVar[bool] = False

    def readings(self, points_mm: Floats) -> list[tuple[Floats, Floats]]:
        depths_mm = self.geometry.depths_mm(points_mm)
        gains = np.interp(depths_mm, DEPTHS_MM, self.primary)
        deep = np.interp(depths_mm, DEPTHS_MM, self.primary * DEPTHS_MM / DEPTHS_MM[-1]) / gains.clip(1e-30)
        gains[depths_mm < 0] = 0
        if self.stretches is None:
            return [(deep, gains)]
        steps = read(self.stretches, self.geometry.view.project(points_mm))
        below = np.minimum(np.floor(steps), len(STRETCHES) - 2)
        above = gains * (steps - below)
        found: list[tuple[Floats, Floats]] = [
            (2 * below + deep, gains - above),
            (2 * below + 2 + deep, above),
        ]
        return found if above.any() else found[:1]


def open_beam(
    machine: PhotonMachine,
    view: View,
    density: Volume,
    target_mm: Floats,
    beamlet_mm: float,
    margin_mm: float,
) -> PhotonBeam:
    """The beam's-eye view of a target's points with a margin: for each leaf pair, one run of beamlets."""
    x_mm, y_mm = view.lines_over(target_mm, margin_mm, beamlet_mm)
    if max(np.ptp(x_mm), np.ptp(y_mm)) > WIDEST_FIELD_MM:
        raise InputError(
            f"The targets need a field over {WIDEST_FIELD_MM} mm wide; check that they are the right ones."
        )
    centres = np.stack(np.meshgrid(x_mm, y_mm, indexing="ij"), axis=-1)
    reach_mm = max(margin_mm, 0.71 * beamlet_mm)
    near = KDTree(view.project(target_mm)[:, :2]).query(centres, distance_upper_bound=reach_mm)[0] < reach_mm
    is_on = np.maximum.accumulate(near) & np.maximum.accumulate(near[::-1])[::-1]
    reach_mm = 2 * max(machine.sigmas_mm) + 10
    return PhotonBeam(BeamGeometry(view, x_mm, y_mm, reach_mm, density, RAY_SPACING_MM), machine, is_on[None])
