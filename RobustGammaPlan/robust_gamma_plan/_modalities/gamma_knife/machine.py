"""A Gamma Knife's numbers, as kept in a machine file."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import ndtr

from ..._arrays import Floats, Ints
from ..._errors import InputError, require_within
from ..._records import from_plain, read_json, without_version

FORMAT_VERSION = 2
PERFEXION = Path(__file__).with_name("perfexion.json")


@dataclass(frozen=True)
class Collimator:
    """One collimator size. Lengths across the beam are taken at the focus."""

    size_mm: int
    output_factor: float
    shortest_shot_s: float
    ring_outputs: tuple[float, ...]
    ring_source_distances_mm: tuple[float, ...]
    ring_polar_angles_deg: tuple[float, ...]  # from the crown; a sector slides to change collimator
    beam_radius_mm: float
    edge_sd_mm: float
    tail_shares: tuple[float, ...]
    tail_lengths_mm: tuple[float, ...]

    def __post_init__(self) -> None:
        name = f"The {self.size_mm} mm collimator's"
        require_within(f"{name} size", self.size_mm, 1, 40, "mm")
        require_within(f"{name} output factor", self.output_factor, 0.1, 1.5)
        require_within(f"{name} shortest shot", self.shortest_shot_s, 0, 60, "s")
        require_within(f"{name} beam radius", self.beam_radius_mm, 0.5, 30, "mm")
        require_within(f"{name} edge width", self.edge_sd_mm, 0.05, 10, "mm")
        for values, what, low, high in (
            (self.ring_outputs, "ring output", 0.1, 1.5),
            (self.ring_source_distances_mm, "source distance", 300, 2000),
            (self.ring_polar_angles_deg, "polar angle", 1, 179),
            ((*self.tail_shares, sum(self.tail_shares)), "tail share", 0, 0.9),
            (self.tail_lengths_mm, "tail length", 0.1, 100),
        ):
            for value in values:
                require_within(f"{name} {what}", value, low, high)
        if len(self.tail_shares) != len(self.tail_lengths_mm):
            raise InputError(f"{name} tail shares and lengths differ in number; give one length to a share.")

    def profile(self, off_axis_mm: Floats) -> Floats:
        """One beam's dose across its axis, 1 on the axis: a blurred edge and exponential tails."""
        radius_mm = self.beam_radius_mm
        edge = ndtr((radius_mm - off_axis_mm) / self.edge_sd_mm)
        profile = (1 - sum(self.tail_shares)) * edge / ndtr(radius_mm / self.edge_sd_mm)
        for share, length_mm in zip(self.tail_shares, self.tail_lengths_mm, strict=True):
            profile = profile + share * np.exp(-np.maximum(off_axis_mm - radius_mm, 0) / length_mm)
        return profile


@dataclass(frozen=True)
class Machine:
    name: str
    dose_rate_gy_per_min: float  # largest collimator, centre of the calibration sphere
    calibration_radius_mm: float
    half_life_years: float
    attenuation_per_mm: float
    gamma_angles_deg: tuple[float, ...]
    sector_azimuths_deg: tuple[float, ...]  # of each sector's middle, from anterior toward left
    ring_sources: tuple[int, ...]  # evenly spaced in each ring
    collimators: tuple[Collimator, ...]
    provenance: dict[str, str]  # which numbers are sourced, fitted or unverified

    def __post_init__(self) -> None:
        require_within("The machine's dose rate", self.dose_rate_gy_per_min, 0.3, 10, "Gy/min")
        require_within("The calibration radius", self.calibration_radius_mm, 20, 200, "mm")
        require_within("The half-life", self.half_life_years, 0.1, 100, "years")
        require_within("The attenuation", self.attenuation_per_mm, 0, 0.01, "per mm")
        require_within("The number of sectors", len(self.sector_azimuths_deg), 1, 32)
        require_within("The number of rings", len(self.ring_sources), 1, 32)
        require_within("The number of collimators", len(self.collimators), 1, 8)
        if list(self.sizes_mm) != sorted(set(self.sizes_mm)):
            raise InputError("The machine's collimators are not in rising order of size; list each once.")
        for collimator in self.collimators:
            per_ring = (
                collimator.ring_outputs,
                collimator.ring_source_distances_mm,
                collimator.ring_polar_angles_deg,
            )
            if any(len(values) != len(self.ring_sources) for values in per_ring):
                raise InputError(
                    f"The {collimator.size_mm} mm collimator does not match the rings in number; "
                    "give an output, a source distance and an angle for each."
                )
        if any(count % self.sectors or not 0 < count <= 1000 for count in self.ring_sources):
            raise InputError("A ring's sources do not divide among the sectors; give a multiple of them.")

    @property
    def sectors(self) -> int:
        return len(self.sector_azimuths_deg)

    @property
    def sizes_mm(self) -> tuple[int, ...]:
        return tuple(collimator.size_mm for collimator in self.collimators)

    @cached_property
    def source_rings(self) -> Ints:
        """The ring of each source of a sector."""
        return np.repeat(
            np.arange(len(self.ring_sources)), [count // self.sectors for count in self.ring_sources]
        )

    def source_directions(self, gamma_angle_deg: float = 90) -> Floats:
        """Unit vectors from the focus to the sources, [sector, collimator, source, LPS].

        Below 90 degrees the chin is raised, so that the machine's axis leans toward the forehead.
        """
        counts = [count // self.sectors for count in self.ring_sources]
        across_sector = np.concatenate([(np.arange(n) + 0.5) / n - 0.5 for n in counts]) * 360 / self.sectors
        azimuth = np.radians(np.add.outer(self.sector_azimuths_deg, across_sector))[:, None]
        polar = np.radians([c.ring_polar_angles_deg for c in self.collimators])[:, self.source_rings]
        left, posterior = np.sin(polar) * np.sin(azimuth), -np.sin(polar) * np.cos(azimuth)
        upright = np.stack([left, posterior, np.broadcast_to(np.cos(polar), left.shape)], axis=-1)
        return upright @ Rotation.from_euler("x", 90 - gamma_angle_deg, degrees=True).as_matrix().T


def read_machine(path: str | Path = PERFEXION) -> Machine:
    source = Path(path).name
    return from_plain(Machine, without_version(read_json(Path(path)), FORMAT_VERSION, source), source)
