"""A Gamma Knife's single beams and ring angles, from profiles through shots in the calibration sphere."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from .._arrays import Floats
from .._errors import InputError
from .._modalities.gamma_knife.dose import DoseEngine, Isocentre
from .._modalities.gamma_knife.machine import Collimator, Machine
from .scans import Fitted, Scan, edges_mm, scaled_to

AXES = ("x", "y", "z")
# Radius over size, edge, two tail shares and their lengths. The bounds keep a profile positive and falling.
LOW, USUAL, HIGH = np.transpose(
    [(0.4, 0.52, 0.7), (0.2, 0.9, 2), (0, 0.05, 0.5), (0, 0.005, 0.1), (0.5, 2, 6), (6, 15, 60)]
)
HELD = 0.01  # how hard a value stays with the earlier machine's, where the scans say little of it


def fit(machine: Machine, scans: Sequence[Scan]) -> tuple[Machine, list[Fitted]]:
    for scan in scans:
        if scan.kind not in AXES or scan.setting("collimator_mm") not in machine.sizes_mm:
            sizes = ", ".join(map(str, machine.sizes_mm))
            raise InputError(f"The scan {scan.title!r} is not along x, y or z of a collimator of {sizes} mm.")
    collimators, fitted = [], list[Fitted]()
    for collimator in machine.collimators:
        if own := [scan.centred() for scan in scans if scan.setting("collimator_mm") == collimator.size_mm]:
            # Sheets do not say which way z points, so both are tried.
            collimator, z_sign, _ = min(
                (_fit(machine, collimator, own, sign) for sign in (1, -1)), key=lambda f: f[2]
            )
            fitted += map(Fitted, own, profiles(machine, collimator, own, z_sign))
        collimators.append(collimator)
    return replace(machine, collimators=tuple(collimators)), fitted


def profiles(machine: Machine, collimator: Collimator, scans: Sequence[Scan], z_sign: int) -> list[Floats]:
    """The planner's own dose, centred and scaled as the scans are."""
    engine = DoseEngine(replace(machine, collimators=(collimator,)), 1)
    centre = Isocentre(np.zeros(3), np.full(engine.directions.shape[:3], machine.calibration_radius_mm))
    line_mm, found = collimator.size_mm * np.linspace(-1, 1, 81), []
    for scan in scans:
        direction = np.diag([1, 1, z_sign])[AXES.index(scan.kind)]

        def dose(offsets_mm: Floats, direction: Floats = direction) -> Floats:
            return engine.sector_rates([centre], offsets_mm[:, None] * direction).sum(axis=0, dtype=float)

        middle_mm = np.mean(edges_mm(line_mm, dose(line_mm))) if scan.kind == "z" else 0
        found.append(scaled_to(dose(scan.places_mm + middle_mm), scan.readings))
    return found


def _fit(
    machine: Machine, earlier: Collimator, scans: Sequence[Scan], z_sign: int
) -> tuple[Collimator, int, float]:
    shape = [earlier.beam_radius_mm / earlier.size_mm, earlier.edge_sd_mm]
    tails = [*earlier.tail_shares, *earlier.tail_lengths_mm] if len(earlier.tail_shares) == 2 else USUAL[2:]
    # Drops from one ring to the next keep them in order. Those of a helmet are known.
    drops = -np.diff(earlier.ring_polar_angles_deg, prepend=90) if machine.sectors > 1 else np.zeros(0)
    low, high = np.append(LOW, drops - 5), np.append(HIGH, drops + 5)
    start, scale = np.concatenate([shape, tails, drops]).clip(low, high), np.append(USUAL, 8 + 0 * drops)

    def shaped(x: Floats) -> Collimator:
        radius, edge_mm, *tails = x[:6].tolist()
        angles = tuple((90 - np.cumsum(x[6:])).round(4).tolist()) or earlier.ring_polar_angles_deg
        return replace(
            earlier,
            beam_radius_mm=round(radius * earlier.size_mm, 4),
            edge_sd_mm=edge_mm,
            tail_shares=tuple(tails[:2]),
            tail_lengths_mm=tuple(tails[2:]),
            ring_polar_angles_deg=angles,
        )

    def misfit(steps: Floats) -> Floats:
        pairs = zip(scans, profiles(machine, shaped(start + (steps - 1) * scale), scans, z_sign), strict=True)
        # Low doses count for more than their size: they are what organs and other targets get.
        found = [(model - scan.readings) / np.sqrt(scan.readings.clip(0) + 0.05) for scan, model in pairs]
        return np.concatenate([*found, HELD * (steps - 1)])

    bounds = 1 + (low - start) / scale, 1 + (high - start) / scale
    found = scipy.optimize.least_squares(
        misfit, np.ones(len(start)), bounds=bounds, diff_step=0.01, ftol=1e-3, max_nfev=30
    )
    return shaped((start + (found.x - 1) * scale).round(4)), z_sign, float(found.cost)
