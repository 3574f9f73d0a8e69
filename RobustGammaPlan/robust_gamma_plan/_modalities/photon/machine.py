"""A linac's beam, as its file holds it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from ..._arrays import Floats
from ..._errors import InputError, require_within
from ..._records import from_plain, read_json, without_version

FORMAT_VERSION = 2
BUILT_IN = Path(__file__).with_name("generic-6mv.json")


@dataclass(frozen=True)
class PhotonMachine:
    """The fluence is blurred by a few Gaussians: the source's with the electrons' spread, then scatter."""

    name: str
    provenance: str
    source_distance_mm: float
    attenuation_per_mm: float
    hardening_per_mm: float
    build_up_mm: float
    surface_share: float
    sigmas_mm: tuple[float, ...]
    scatter_per_mm: tuple[float, ...]  # for each Gaussian but the first
    wedge_transmissions: tuple[float, float]  # at the heel and at the toe
    # What a file of version 1 lacks.
    scatter_shares: tuple[float, ...] = ()  # of the same Gaussians: the part that does not grow with depth
    electron_shares: tuple[float, ...] = ()
    electron_sigmas_mm: tuple[float, ...] = ()  # in water
    leaf_transmission: float = 0
    smallest_segment_mu: float = 0  # in one fraction

    def __post_init__(self) -> None:
        if len(self.scatter_shares) not in (0, len(self.scatter_per_mm)):
            raise InputError("The machine needs as many scatter_shares as scatter_per_mm; mend its file.")
        if len(self.electron_shares) != len(self.electron_sigmas_mm):
            raise InputError(
                "The machine needs as many electron_shares as electron_sigmas_mm; mend its file."
            )
        require_within("The sum of electron_shares", sum(self.electron_shares or [1]), 0.99, 1.01)
        for share in (*self.scatter_shares, *self.electron_shares):
            require_within("A share of the machine's kernel", share, 0, 1)
        for sigma_mm in self.electron_sigmas_mm:
            require_within("electron_sigmas_mm", sigma_mm, 0, 20, "mm")
        require_within("leaf_transmission", self.leaf_transmission, 0, 0.1)
        require_within("smallest_segment_mu", self.smallest_segment_mu, 0, 20)
        if len(self.sigmas_mm) != len(self.scatter_per_mm) + 1:
            raise InputError("The machine needs one more of sigmas_mm than of scatter_per_mm; mend its file.")
        require_within("source_distance_mm", self.source_distance_mm, 600, 3000, "mm")
        require_within("attenuation_per_mm", self.attenuation_per_mm, 0.001, 0.02)
        require_within("hardening_per_mm", self.hardening_per_mm, -0.001, 0.001)
        require_within("build_up_mm", self.build_up_mm, 0.5, 30, "mm")
        require_within("surface_share", self.surface_share, 0, 1)
        for sigma_mm in self.sigmas_mm:
            require_within("A Gaussian of the machine", sigma_mm, 1, 60, "mm")
        for share in self.scatter_per_mm:
            require_within("scatter_per_mm", share, 0, 0.02)
        require_within("The wedge's toe", self.wedge_transmissions[1], 0.1, 1)
        require_within("The wedge's heel", self.wedge_transmissions[0], 0, self.wedge_transmissions[1])

    def kernel(self, stretch: float = 1) -> tuple[Floats, Floats, Floats]:
        """Each Gaussian's σ, its share at the surface, and what each mm of depth adds to that.

        Electrons spread `stretch` times as far as in water: O'Connor's scaling by density.
        """
        source_mm, *scatter_mm = self.sigmas_mm
        primary_mm = np.hypot(source_mm, stretch * np.array(self.electron_sigmas_mm or [0]))
        shares = [*(self.electron_shares or [1]), *(self.scatter_shares or [0] * len(scatter_mm))]
        growth = np.append(0 * primary_mm, self.scatter_per_mm)
        return np.append(primary_mm, scatter_mm), np.array(shares), growth

    def primary(self, depths_mm: Floats) -> Floats:
        """Gy/MU. 100 MU give 1 Gy at the isocentre, at the best depth in a 10 cm field."""
        return 0.01 * self._relative(depths_mm) / self._peak

    @cached_property
    def _peak(self) -> float:
        (sigmas_mm, shares, growth), depths_mm = self.kernel(), np.arange(60.0)
        in_field = (2 * ndtr(50 / sigmas_mm) - 1) ** 2
        return float((self._relative(depths_mm) * (in_field @ shares + in_field @ growth * depths_mm)).max())

    def _relative(self, depths_mm: Floats) -> Floats:
        primary = np.exp(-self.attenuation_per_mm * depths_mm / (1 + self.hardening_per_mm * depths_mm))
        return primary * (1 - (1 - self.surface_share) * np.exp(-depths_mm / self.build_up_mm))


def read_machine(path: str | Path | None = None) -> PhotonMachine:
    path = Path(path or BUILT_IN)
    return from_plain(PhotonMachine, without_version(read_json(path), FORMAT_VERSION, path.name), path.name)
