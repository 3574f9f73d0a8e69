"""Fit the generic 6 MV beam: `python Testing/calibration/fit_photon_machine.py`.

The in-plane profile is kept out of the fit.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan._fitting import photons
from robust_gamma_plan._fitting.machine_fit import machine_text
from robust_gamma_plan._fitting.scans import Scan, read_scans
from robust_gamma_plan._modalities.photon.machine import BUILT_IN, FORMAT_VERSION, PhotonMachine
from robust_gamma_plan._records import to_plain
from support import DATA

# The example data of AAPM TG-71.
OUTPUT = Scan(
    "output", {"ssd_mm": 900, "depth_mm": 100}, np.array([40.0, 100, 200]), np.array([0.866, 1, 1.102])
)
PROVENANCE = (
    "Depth dose, penumbra and scatter are fitted by fit_photon_machine.py to microDiamond scans published by "
    "T. Bezold (tbezo/pymcc) and to the output factors of AAPM TG-71. The electrons' spread, and the "
    "growth of scatter, follow a pencil beam of ompMC. Leaf transmission, the smallest segment and the "
    "wedge are typical values, unverified."
)
START = PhotonMachine(
    name="Generic 6 MV",
    provenance=PROVENANCE,
    source_distance_mm=1000,
    attenuation_per_mm=0.005,
    hardening_per_mm=0,
    build_up_mm=4,
    surface_share=0.35,
    sigmas_mm=(1.7, 18, 55),
    scatter_per_mm=(0.0008, 0.0018),
    wedge_transmissions=(0.25, 0.85),
    scatter_shares=(0.06, 0.1),
    electron_shares=(0.38, 0.38, 0.24),
    electron_sigmas_mm=(0.3, 1.3, 4),
    leaf_transmission=0.01,
    smallest_segment_mu=2,
)

if __name__ == "__main__":
    scans = [scan for scan in read_scans(DATA / "6mv-microdiamond/scans.csv") if scan.kind != "inplane"]
    machine, fitted = photons.fit(START, [*scans, OUTPUT])
    BUILT_IN.write_text(machine_text({"format_version": FORMAT_VERSION, **to_plain(machine)}))
    for one in fitted:
        print(f"{one.scan.title}: at most {np.abs(one.differences_percent).max():.2f} % of the maximum")
