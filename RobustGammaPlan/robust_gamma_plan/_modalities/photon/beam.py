"""One beam's beamlets, and their dose. Leaves travel along X."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import ndtr

from ..._anatomy.grid import Volume
from ..._arrays import Bools, Floats, Ints
from ..._errors import InputError
from ..gantry.geometry import BeamGeometry, Places, View
from ..gantry.pencils import FINE_MM, Pencils, Reading, ladder, narrowed, nearest_mixtures
from .lung import STRETCHES, traced_stretches
from .machine import PhotonMachine

DEPTHS_MM = np.array([0, 1.5, 3, 5, 7, 10, 13, 17, 22, 30, *range(45, 330, 20), 360, 420, 500, 700], float)
WIDEST_FIELD_MM = 400
RAY_SPACING_MM = 3.0
TABLE_STEP_MM = 0.5  # of which all those depths are multiples
COARSE_REACH_MM, FEWER_RATIO = 55.0, 1.8


@dataclass(frozen=True, eq=False)
class PhotonBeam:
    geometry: BeamGeometry
    machine: PhotonMachine
    is_on: Bools  # [1, a, b]
    knows_lung: bool = True
    follows: Ints | None = None  # for each beamlet, the one whose fluence it takes: in flash, another

    @cached_property
    def free_shapes(self) -> sparse.csr_array:
        """[beamlet, variable]: the open beamlets, each with those that follow it."""
        opened = np.flatnonzero(self.is_on)
        leaders = opened if self.follows is None else self.follows[opened]
        variables = np.unique(leaders, return_inverse=True)[1]
        return sparse.csr_array(
            (np.ones(len(opened)), (opened, variables)), (self.is_on.size, variables.max() + 1)
        )

    @property
    def beamlet_mm(self) -> float:
        return float(self.geometry.x_mm[1] - self.geometry.x_mm[0])

    coarse_mm = 5 / 3  # at which the hot spots between crossing beamlets are within about 1 %

    @cached_property
    def stretches(self) -> Volume | None:
        """None where the patient is like water throughout, or the machine knows no electrons."""
        return traced_stretches(self.geometry) if self.knows_lung and self.machine.electron_shares else None

    def pencils(self, step_mm: float) -> "PhotonPencils":
        return self._fine if step_mm == FINE_MM else self._pencils(step_mm)

    @cached_property
    def _fine(self) -> "PhotonPencils":
        return self._pencils(FINE_MM)

    def _pencils(self, step_mm: float) -> "PhotonPencils":
        kernels = [self.machine.kernel(one) for one in (STRETCHES if self.stretches else STRETCHES[:1])]
        sigmas_mm = np.unique([kernel[0] for kernel in kernels])
        along = np.zeros((len(sigmas_mm), len(kernels), 2))
        for index, (own_mm, shares, growth) in enumerate(kernels):
            planes = np.column_stack([shares, shares + DEPTHS_MM[-1] * growth])
            np.add.at(along[:, index], np.searchsorted(sigmas_mm, own_mm), planes)
        short_by_mm = 0.0
        if step_mm > FINE_MM:  # the optimiser's, which is used hundreds of times
            short_by_mm = max(self.geometry.reach_mm - COARSE_REACH_MM, 0)
            if len(fewer_mm := ladder(sigmas_mm[0], sigmas_mm[-1], FEWER_RATIO)) < len(sigmas_mm):
                sigmas_mm, along = fewer_mm, np.tensordot(nearest_mixtures(sigmas_mm, fewer_mm), along, 1)
        sigmas = narrowed(sigmas_mm, step_mm)[:, None, None]

        def across(places_mm: Floats, centres_mm: Floats) -> Floats:
            offsets, half_mm = places_mm[:, None] - centres_mm, self.beamlet_mm / 2
            return ndtr((offsets + half_mm) / sigmas) - ndtr((offsets - half_mm) / sigmas)

        (x, y), geometry = self.geometry.lattice(step_mm, short_by_mm), self.geometry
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

    def readings(self, places: Places) -> list[Reading]:
        depths_mm, *stretches = self.geometry.on_rays(places, *filter(None, [self.stretches]))
        position = (depths_mm * np.float32(1 / TABLE_STEP_MM)).clip(0, DEPTHS_MM[-1] / TABLE_STEP_MM)
        rows, share = self._table.take(position.astype(np.int32), axis=0), position - np.floor(position)
        gains = rows[:, 0] + share * rows[:, 1]
        deep = (rows[:, 2] + share * rows[:, 3]) / (gains + np.float32(1e-30))
        gains *= places.is_inside
        if not stretches:
            return [Reading(deep, gains)]
        below = np.floor(stretches[0]).clip(0, len(STRETCHES) - 2)
        above = gains * (stretches[0] - below)
        return [Reading(2 * below + deep, gains - above), Reading(2 * below + 2 + deep, above)]

    @cached_property
    def _table(self) -> Floats:
        """At even steps of depth: the primary dose and its change; the same times the relative depth."""
        depths_mm = np.arange(0, DEPTHS_MM[-1] + 2 * TABLE_STEP_MM, TABLE_STEP_MM)
        curves = [
            np.interp(depths_mm, DEPTHS_MM, self.primary * (DEPTHS_MM / DEPTHS_MM[-1]) ** n) for n in (0, 1)
        ]
        return np.column_stack([own for curve in curves for own in (curve[:-1], np.diff(curve))]).astype("f4")


def open_beam(
    machine: PhotonMachine,
    view: View,
    density: Volume,
    target_mm: Floats,
    beamlet_mm: float,
    margin_mm: float,
    room_mm: float = 0,
) -> PhotonBeam:
    """The beam's-eye view of a target's points with a margin. The jaws leave at least `room_mm` for flash."""
    x_mm, y_mm = view.lines_over(target_mm, max(margin_mm, room_mm), beamlet_mm)
    if max(np.ptp(x_mm), np.ptp(y_mm)) > WIDEST_FIELD_MM:
        raise InputError(
            f"The targets need a field over {WIDEST_FIELD_MM} mm wide; check that they are the right ones."
        )
    centres = np.stack(np.meshgrid(x_mm, y_mm, indexing="ij"), axis=-1)
    reach_mm = max(margin_mm, 0.71 * beamlet_mm)
    near = KDTree(view.project(target_mm)[:, :2]).query(centres, distance_upper_bound=reach_mm)[0] < reach_mm
    is_on = in_runs(near)
    reach_mm = 2 * max(machine.sigmas_mm) + 10
    return PhotonBeam(BeamGeometry(view, x_mm, y_mm, reach_mm, density, RAY_SPACING_MM), machine, is_on[None])


def in_runs(is_open: Bools) -> Bools:
    """A pair of leaves opens one run of beamlets."""
    return np.maximum.accumulate(is_open) & np.maximum.accumulate(is_open[::-1])[::-1]
