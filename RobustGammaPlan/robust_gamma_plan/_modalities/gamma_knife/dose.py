"""Dose from a machine's sectors, aimed at isocentres in a head."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._anatomy.matter import Matter
from ..._arrays import Bools, Floats, Ints
from ..._spec.gamma_knife import LEKSELL_SIGNS
from .beams import PROFILE_RADII_MM, Beams, beam_axes, beam_doses
from .machine import Machine


@dataclass(frozen=True, eq=False)
class Isocentre:
    position_mm: Floats
    depths_mm: Floats  # below the skin, toward each source: [sector, collimator, source]
    gamma_angle_deg: float | None = None  # where it is not the engine's


@dataclass(frozen=True, eq=False)
class DoseEngine:
    """A machine on the day of treatment, with the head at one gamma angle."""

    machine: Machine
    dose_rate_gy_per_min: float
    gamma_angle_deg: float = 90
    fractions: int = 1  # times are for the whole course, given in this many equal parts
    lps_to_leksell: Floats | None = None  # without it the frame is taken to be square to L, P and S

    @cached_property
    def directions(self) -> Floats:
        """From the focus to the sources, [sector, collimator, source, LPS]."""
        square = self.machine.source_directions(self.gamma_angle_deg)
        if self.lps_to_leksell is None:
            return square
        turned = (square * LEKSELL_SIGNS) @ self.lps_to_leksell[:3, :3]
        return turned / np.linalg.norm(turned, axis=-1, keepdims=True)

    def to_leksell(self, position_mm: Floats) -> Floats | None:
        return None if self.lps_to_leksell is None else self.lps_to_leksell[:3] @ np.append(position_mm, 1)

    def reachable(self, position_mm: Floats) -> Floats:
        """The nearest position that the couch can be set to: whole tenths of a millimetre."""
        frame = np.eye(4) if self.lps_to_leksell is None else self.lps_to_leksell
        return np.linalg.solve(frame, (frame @ np.append(position_mm, 1)).round(1))[:3]

    @property
    def settings_shape(self) -> tuple[int, int]:
        """Times at one isocentre are indexed [sector, collimator]."""
        return self.machine.sectors, len(self.machine.collimators)

    def directions_at(self, gamma_angle_deg: float | None) -> Floats:
        return (
            self if gamma_angle_deg is None else replace(self, gamma_angle_deg=gamma_angle_deg)
        ).directions

    def aim(self, position_mm: Floats, matter: Matter, gamma_angle_deg: float | None = None) -> Isocentre:
        depths = matter.depths_mm(position_mm, self.directions_at(gamma_angle_deg).reshape(-1, 3))
        return Isocentre(position_mm, depths.reshape(self.directions.shape[:3]).round(2), gamma_angle_deg)

    def sector_rates(
        self, isocentres: Sequence[Isocentre], points_mm: Floats, wanted: Bools | bool = True
    ) -> Floats:
        """Gy/min at the points: a row for each isocentre, sector and collimator, zero if not `wanted`."""
        rows = np.arange(len(isocentres) * np.prod(self.settings_shape)).reshape(-1, *self.settings_shape)
        return self.summed(self.beams(isocentres, np.ones(rows.shape) * wanted, rows), points_mm, rows.size)

    def dose(self, isocentres: Sequence[Isocentre], sector_minutes: Floats, points_mm: Floats) -> Floats:
        """Gy at the points, from times indexed [isocentre, sector, collimator]."""
        return self.summed(self.beams(isocentres, sector_minutes), points_mm)[0]

    def focus_rates(self, isocentre: Isocentre) -> Floats:
        """Gy/min at the isocentre itself, [sector, collimator]."""
        return (self._source_rates * np.exp(-self.machine.attenuation_per_mm * isocentre.depths_mm)).sum(
            axis=2
        )

    def beams(self, isocentres: Sequence[Isocentre], minutes: Floats, rows: Ints | int = 0) -> Beams:
        """Those that are open."""
        (isocentre, sector, collimator), sources = np.nonzero(minutes), self.directions.shape[2]
        angles = [one.gamma_angle_deg for one in isocentres]
        axes = np.zeros((len(isocentre), sources, 3, 3))
        for angle in set(angles):
            own = np.array([one == angle for one in angles])[isocentre]
            turned = self._axes if angle is None else beam_axes(self.directions_at(angle))
            axes[own] = turned[sector[own], collimator[own]]
        foci_mm = np.reshape([one.position_mm for one in isocentres], (-1, 1, 3, 1))[isocentre]
        depths_mm = np.reshape([one.depths_mm for one in isocentres], (-1, *self.directions.shape[:3]))
        return Beams(
            frames=np.concatenate([axes, -axes @ foci_mm], axis=3).reshape(-1, 3, 4),
            source_distances_mm=self._source_distances_mm[collimator].ravel(),
            depths_mm=depths_mm[isocentre, sector, collimator].ravel(),
            strengths_gy=(
                self._source_rates[collimator] * minutes[isocentre, sector, collimator, None]
            ).ravel(),
            profiles=np.repeat(collimator, sources),
            rows=np.repeat(np.broadcast_to(rows, minutes.shape)[isocentre, sector, collimator], sources),
        )

    def summed(self, beams: Beams, points_mm: Floats, rows: int = 1) -> Floats:
        return beam_doses(beams, self._profiles, self.machine.attenuation_per_mm, points_mm, rows)

    @cached_property
    def _axes(self) -> Floats:
        return beam_axes(self.directions)

    @cached_property
    def _source_rates(self) -> Floats:
        """Gy/min in air at the focus, [collimator, source], that give the calibrated rate in the sphere."""
        machine = self.machine
        outputs = np.array([c.ring_outputs for c in machine.collimators])[:, machine.source_rings]
        shares = outputs / (machine.sectors * outputs.sum(axis=1, keepdims=True))
        factors = np.array([c.output_factor for c in machine.collimators])[:, None]
        in_air = np.exp(machine.attenuation_per_mm * machine.calibration_radius_mm)
        return self.dose_rate_gy_per_min * in_air * factors * shares

    @cached_property
    def _source_distances_mm(self) -> Floats:
        distances = np.array([c.ring_source_distances_mm for c in self.machine.collimators])
        return distances[:, self.machine.source_rings]

    @cached_property
    def _profiles(self) -> Floats:
        table = np.array([c.profile(PROFILE_RADII_MM) for c in self.machine.collimators])
        # Subnormal floats slow the processor a hundredfold.
        return np.where(table > 1e-12, table, 0).astype(np.float32)
