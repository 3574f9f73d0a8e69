"""Lim's (2.4): a shot as two blurred ellipsoids, fitted to the physical model. It only steers the search."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its slow optimize module on first use
from scipy.special import ndtr

from ..._arrays import Floats
from ..gamma_knife.dose import DoseEngine, Isocentre


@dataclass(frozen=True, eq=False)
class ShotModel:
    """Dose relative to a shot's centre. Parameters are indexed [helmet, term]."""

    heights: Floats
    radii_mm: Floats
    edges_mm: Floats
    squeezes: Floats  # [helmet, term, axis]: 1, μy and μz
    axes: Floats  # the machine's, as rows in LPS

    @property
    def integrals_mm3(self) -> Floats:
        """Each helmet's dose summed over all space."""
        r = np.arange(0.05, 150, 0.1)
        spheres = ndtr((self.radii_mm[..., None] - r) / self.edges_mm[..., None]) @ (0.4 * np.pi * r**2)
        return (self.heights * spheres / np.sqrt(self.squeezes.prod(axis=2))).sum(axis=1)

    def at(self, centres_mm: Floats, points_mm: Floats) -> tuple[Floats, Floats]:
        """Doses [shot, helmet, point], and their gradients in the centres, [shot, helmet, LPS, point]."""
        offsets = self.axes @ (points_mm.T - centres_mm[:, :, None])
        distance = np.sqrt(self.squeezes @ offsets[:, None] ** 2 + 1e-9)
        edge = (self.radii_mm[..., None] - distance) / self.edges_mm[..., None]
        doses = (self.heights[:, None] @ ndtr(edge))[:, :, 0]
        by_distance = (
            (self.heights / self.edges_mm / np.sqrt(2 * np.pi))[..., None]
            * np.exp(np.maximum(edge**2 / -2, -30))
            / distance
        )
        return doses, self.axes.T @ ((self.squeezes.mT @ by_distance) * offsets[:, None])


def fit_shot_model(engine: DoseEngine) -> ShotModel:
    """Least squares on the profiles along the machine's axes, in its calibration sphere."""
    machine = engine.machine
    crown = engine.directions.mean(axis=(0, 1, 2))
    forward = np.cross(crown, (1, 0, 0))
    axes = np.array([axis / np.linalg.norm(axis) for axis in (np.cross(forward, crown), forward, crown)])
    centre = Isocentre(np.zeros(3), np.full(engine.directions.shape[:3], machine.calibration_radius_mm))
    fits = []
    for helmet, size in enumerate(machine.sizes_mm):
        offsets = np.linspace(-2.5 * size, 2.5 * size, 101)
        rates = engine.sector_rates([centre], (axes[:, None] * offsets[:, None]).reshape(-1, 3))
        profiles = rates.reshape(*engine.settings_shape, 3, -1)[:, helmet].sum(axis=0, dtype=float)
        fits.append(_fit_profiles(offsets, profiles / profiles[0, 50], size))
    heights, radii, edges, *squeezes = np.transpose(fits, (1, 0, 2))
    return ShotModel(heights, radii, edges, np.stack([np.ones_like(heights), *squeezes], axis=-1), axes)


def _fit_profiles(offsets_mm: Floats, profiles: Floats, size_mm: int) -> Floats:
    """Height, radius, edge, μy and μz (rows) of the two terms (columns)."""

    def misfit(parameters: Floats) -> Floats:
        height, radius, edge, *squeezes = parameters.reshape(5, 2, 1, 1)
        distance = np.sqrt(np.concatenate([np.ones((2, 1, 1)), *squeezes], axis=1)) * np.abs(offsets_mm)
        return ((height * ndtr((radius - distance) / edge)).sum(axis=0) - profiles).ravel()

    start = [0.65, 0.4, 0.6 * size_mm, 0.8 * size_mm, 1, 0.5 * size_mm, 1, 1, 1.2, 2]
    return scipy.optimize.least_squares(misfit, start, bounds=(0.05, 60)).x.reshape(5, 2)
