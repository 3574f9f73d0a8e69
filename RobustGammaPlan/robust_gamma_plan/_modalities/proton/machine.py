"""A scanning machine's base data, as its file holds them."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError, require_within
from ..._records import from_plain, read_json, without_version

FORMAT_VERSION = 2
BUILT_IN = Path(__file__).with_name("generic.json")


@dataclass(frozen=True)
class Energy:
    """The Bragg curve is a sum of Gaussians in depth, in Gy mm² for 10⁹ protons."""

    mev: float
    range_mm: float  # where the dose has fallen to 80 % of its peak
    spot_sigma_mm: float  # in air
    scatter_sigma_mm: float  # added by the water, at the range
    heights: tuple[float, ...]
    centres_mm: tuple[float, ...]
    sigmas_mm: tuple[float, ...]
    # The nuclear halo, at even steps from the surface to the range: its share, and the σ that it adds.
    halo_shares: tuple[float, ...] = ()
    halo_sigmas_mm: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not len(self.heights) == len(self.centres_mm) == len(self.sigmas_mm) > 0:
            raise InputError(
                f"The Bragg curve of {self.mev:g} MeV is incomplete; give each Gaussian three numbers."
            )
        require_within(f"The range of {self.mev:g} MeV", self.range_mm, 5, 500, "mm")
        require_within(f"The spot of {self.mev:g} MeV", self.spot_sigma_mm, 1.5, 20, "mm")
        require_within(f"The scatter of {self.mev:g} MeV", self.scatter_sigma_mm, 0, 20, "mm")
        require_within(f"The narrowest Gaussian of {self.mev:g} MeV", min(self.sigmas_mm), 0.5, 500, "mm")
        if len(self.halo_shares) != len(self.halo_sigmas_mm):
            raise InputError(f"The halo of {self.mev:g} MeV is incomplete; give each share a width.")
        for share, sigma_mm in zip(self.halo_shares, self.halo_sigmas_mm, strict=True):
            require_within(f"The halo's share at {self.mev:g} MeV", share, 0, 0.5)
            require_within(f"The halo's width at {self.mev:g} MeV", sigma_mm, 0, 100, "mm")

    def bragg_curve(self, depths_mm: Floats) -> Floats:
        return np.exp(-(((depths_mm[:, None] - self.centres_mm) / self.sigmas_mm) ** 2) / 2) @ self.heights

    def halo(self, depths_mm: Floats) -> list[Floats]:
        """Its share and its width."""
        return [
            np.interp(depths_mm, np.linspace(0, self.range_mm, len(values)), values)
            for values in (self.halo_shares or (0,), self.halo_sigmas_mm or (0,))
        ]

    def scatter_mm(self, depths_mm: Floats) -> Floats:
        """Multiple scattering grows about as the 1.65th power of depth, up to the range."""
        return self.scatter_sigma_mm * np.clip(depths_mm / self.range_mm, 0, 1) ** 1.65


@dataclass(frozen=True)
class ProtonMachine:
    name: str
    provenance: str
    rbe: float
    range_shifter_mm: float
    range_shifter_sigma_mm: float
    hu_table: tuple[tuple[float, float], ...]  # stopping power relative to water
    energies: tuple[Energy, ...]
    # What a file of version 1 lacks.
    source_distance_mm: float | None = None  # of the scanning magnets, in the mean; none for a parallel beam
    range_shifter_radiation_length_mm: float | None = None  # in water-equivalent mm; none to ignore the gap
    smallest_spot_gigaprotons: float = 0  # in one fraction
    largest_field_mm: tuple[float, float] = (300, 400)  # that it scans, along X and Y

    @property
    def has_halo(self) -> bool:
        return any(energy.halo_shares for energy in self.energies)

    def __post_init__(self) -> None:
        if self.source_distance_mm is not None:
            require_within("source_distance_mm", self.source_distance_mm, 1000, 100_000, "mm")
        if self.range_shifter_radiation_length_mm is not None:
            require_within(
                "The shifter's radiation length", self.range_shifter_radiation_length_mm, 5, 1000, "mm"
            )
        require_within("smallest_spot_gigaprotons", self.smallest_spot_gigaprotons, 0, 0.1)
        for side_mm in self.largest_field_mm:
            require_within("largest_field_mm", side_mm, 20, 1000, "mm")
        require_within("The RBE", self.rbe, 1, 2)
        require_within("The range shifter", self.range_shifter_mm, 0, 100, "mm")
        ranges, hus = [energy.range_mm for energy in self.energies], [hu for hu, _ in self.hu_table]
        if any(
            len(values) < 2 or any(a >= b for a, b in itertools.pairwise(values)) for values in (ranges, hus)
        ):
            raise InputError("The machine's energies or its hu_table do not rise; list two or more in order.")


def read_machine(path: str | Path | None = None) -> ProtonMachine:
    path = Path(path or BUILT_IN)
    return from_plain(ProtonMachine, without_version(read_json(path), FORMAT_VERSION, path.name), path.name)
