"""Photons by ompMC.

Run by the Python that has it: `ompmc_side.py JOB.npz DOSE.npy`. Its lengths are in cm.
"""

import sys

import numpy as np
import ompmc

AIR = 0.0012  # in a vacuum, a particle may get stuck
WATER, PHYSICS = "H2O700ICRU", ompmc.Physics(output_folder=".", n_split=1)


def plan(job):
    """Beamlets of 6 MV on water of any density."""
    density = np.asfortranarray(job["density"].clip(AIR), float)
    edges = [job[f"edges_{axis}"] / 10 for axis in "xyz"]
    phantom = ompmc.Geometry(*edges, [WATER], density, np.ones_like(density, np.int32))
    places = [job[key] / 10 for key in ("sources", "corners", "sides_x", "sides_y")]
    beamlets = ompmc.BeamletSource(job["beams"], *places)
    return ompmc.calc_forward(
        phantom, beamlets, job["weights"], physics=PHYSICS, n_histories=int(job["photons"])
    )


def cobalt(job):
    """One round beam, in rings and layers of water."""
    phantom = ompmc.CylinderGeometry(job["rings"] / 10, job["layers"] / 10, WATER, 1.0)
    beam = ompmc.PencilBeamSource(ssd=job["ssd"] / 10, field_radius=job["radius"] / 10)
    gamma = ompmc.Spectrum.monoenergetic(1.25)
    return ompmc.calc_radial(phantom, beam, gamma, physics=PHYSICS, n_histories=int(job["photons"]))


given = np.load(sys.argv[1])
np.save(sys.argv[2], (cobalt if "rings" in given else plan)(given)[0])
