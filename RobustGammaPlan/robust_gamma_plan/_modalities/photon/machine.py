"""A linac's beam, as its file holds it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from ..._arrays import Floats
from ..._errors import InputError, require_within
from ..._records import from_plain, read_json, without_version

FORMAT_VERSION = 1
BUILT_IN = Path(__file__).with_name("generic-6mv.json")


@dataclass(frozen=True)
class PhotonMachine:
    """The fluence is blurred by a few Gaussians: the penumbra, then scatter, which grows with depth."""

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

    def __post_init__(self) -> None:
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

    def along(self, depths_mm: Floats) -> Floats:
        """Gy/MU, [Gaussian, depth]. 100 MU give 1 Gy at the isocentre, at the best depth in a 10 cm field."""
        in_field = (2 * ndtr(50 / np.array(self.sigmas_mm)) - 1) ** 2
        return 0.01 * self._relative(depths_mm) / (in_field @ self._relative(np.arange(60.0))).max()

    def _relative(self, depths_mm: Floats) -> Floats:
        primary = np.exp(-self.attenuation_per_mm * depths_mm / (1 + self.hardening_per_mm * depths_mm))
        primary *= 1 - (1 - self.surface_share) * np.exp(-depths_mm / self.build_up_mm)
        return np.vstack([primary, *(share * depths_mm * primary for share in self.scatter_per_mm)])


def read_machine(path: str | Path | None = None) -> PhotonMachine:
    path = Path(path or BUILT_IN)
    return from_plain(PhotonMachine, without_version(read_json(path), FORMAT_VERSION, path.name), path.name)
