"""One beam's beamlets, and their dose. Leaves travel along X."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from ..._anatomy.grid import Volume
from ..._arrays import Bools, Floats
from ..._errors import InputError
from ..gantry.geometry import BeamGeometry, View
from ..gantry.pencils import COARSE_MM, Pencils, narrowed
from .machine import PhotonMachine

DEPTHS_MM = np.array([0, 1.5, 3, 5, 7, 10, 13, 17, 22, 30, *range(45, 330, 20), 360, 420, 500, 700], float)
WIDEST_FIELD_MM = 400


@dataclass(frozen=True, eq=False)
class PhotonBeam:
    geometry: BeamGeometry
    machine: PhotonMachine
    is_on: Bools  # [1, a, b]

    @property
    def beamlet_mm(self) -> float:
        return float(self.geometry.x_mm[1] - self.geometry.x_mm[0])

    coarse_mm = COARSE_MM

    def pencils(self, step_mm: float) -> Pencils:
        sigmas = narrowed(np.array(self.machine.sigmas_mm), step_mm)[:, None, None]

        def across(places_mm: Floats, centres_mm: Floats) -> Floats:
            offsets = places_mm[:, None] - centres_mm
            return ndtr((offsets + self.beamlet_mm / 2) / sigmas) - ndtr(
                (offsets - self.beamlet_mm / 2) / sigmas
            )

        (x, y), along = self.geometry.lattice(step_mm), self.machine.along(DEPTHS_MM)[..., None]
        return Pencils(
            self.geometry,
            DEPTHS_MM,
            x,
            y,
            along,
            across(x, self.geometry.x_mm),
            across(y, self.geometry.y_mm),
        )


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
    return PhotonBeam(
        BeamGeometry(view, x_mm, y_mm, 2 * max(machine.sigmas_mm) + 10, density), machine, is_on[None]
    )
