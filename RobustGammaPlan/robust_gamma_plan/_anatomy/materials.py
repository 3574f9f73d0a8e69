"""What a beam makes of a material: its electron density or its stopping power, relative to water."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

Quantity = Literal["electron density", "stopping power"]
HuTable = Sequence[tuple[float, float]]
# Electron density relative to water: a generic curve, not that of any one scanner.
DENSITY_CURVE = ((-1000, 0.0), (0, 1.0), (100, 1.08), (1000, 1.52), (3000, 2.6))

# Water, cortical bone, aluminium, titanium, iron and gold, from NIST's tables.
GRAMS_PER_CC = np.array([1, 1.85, 2.699, 4.54, 7.874, 19.32])
ELECTRONS_PER_GRAM = np.array([0.55509, 0.52130, 0.48181, 0.45961, 0.46556, 0.40108]) / 0.55509
EXCITATION_EV = np.array([75, 106.4, 166, 233, 286, 790])
BETHE_EV = 2.94e5  # 2 m c² β² γ² exp(−β²) of a proton of 150 MeV, in eV


@dataclass(frozen=True)
class DensityScale:
    """The quantity that a modality's depths are made of, and how a CT gives it."""

    quantity: Quantity = "electron density"
    hu_table: HuTable | None = None  # None takes the patient to be water

    def of_properties(self, properties: Mapping[str, float]) -> float | None:
        """From an RTSTRUCT's ROI Physical Properties, if they tell a density.

        What they leave out is taken from the tissue or the implant's metal that is as dense.
        """
        stopping, electrons = properties.get("REL_STOP_RATIO"), properties.get("REL_ELEC_DENSITY")
        if self.quantity == "stopping power" and stopping is not None:
            return stopping
        if electrons is None and (grams := properties.get("REL_MASS_DENSITY")) is not None:
            electrons = grams * float(np.interp(grams, GRAMS_PER_CC, ELECTRONS_PER_GRAM))
        known = GRAMS_PER_CC * ELECTRONS_PER_GRAM
        if electrons is None and stopping is not None:
            per_electron = [_stopping_per_electron(ev) for ev in EXCITATION_EV]
            electrons = stopping / float(np.interp(stopping, known * per_electron, per_electron))
        if electrons is None or self.quantity == "electron density":
            return electrons
        usual_ev = float(np.interp(electrons, known, EXCITATION_EV))
        given_ev = properties.get("MEAN_EXCI_ENERGY", 0)
        return electrons * _stopping_per_electron(given_ev if 10 < given_ev < 1000 else usual_ev)


def _stopping_per_electron(excitation_ev: float) -> float:
    """Bethe's formula, relative to water."""
    return float(np.log(BETHE_EV / excitation_ev) / np.log(BETHE_EV / EXCITATION_EV[0]))
