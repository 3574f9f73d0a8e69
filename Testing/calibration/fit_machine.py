"""Fit a machine file's ring angles and beam profiles to dose profiles in the calibration sphere.

    python Testing/calibration/fit_machine.py PROFILES.csv --out MACHINE.json [--start MACHINE.json]

The CSV has `offset_mm` and, for each collimator, `<size>mm_x`, `_y` and `_z`, each with peak 1 and
centred on the midpoint of its half-maximum points.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from robust_gamma_plan._arrays import Floats
from robust_gamma_plan._modalities.gamma_knife.dose import DoseEngine, Isocentre
from robust_gamma_plan._modalities.gamma_knife.machine import FORMAT_VERSION, PERFEXION, Machine, read_machine
from robust_gamma_plan._records import to_plain

Profiles = dict[str, Floats]


def read_profiles(path: Path) -> tuple[Floats, Profiles]:
    table = np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8-sig")
    return table["offset_mm"], {name: table[name] for name in table.dtype.names or () if name != "offset_mm"}


def half_maximum_points(offsets_mm: Floats, profile: Floats, level: float = 0.5) -> tuple[float, float]:
    first, last = np.flatnonzero(profile >= level)[[0, -1]]
    low = np.interp(level, profile[[first - 1, first]], offsets_mm[[first - 1, first]])
    high = np.interp(level, profile[[last + 1, last]], offsets_mm[[last + 1, last]])
    return float(low), float(high)


def model_profiles(machine: Machine, offsets_mm: Floats, z_sign: int) -> Profiles:
    """The planner's own dose along the axes of the sphere, normalised and centred as the data are."""
    engine = DoseEngine(machine, 1.0)
    centre = Isocentre(np.zeros(3), np.full(engine.directions.shape[:3], machine.calibration_radius_mm))
    profiles = {}
    for axis, direction in zip("xyz", np.diag([1, 1, z_sign]), strict=True):
        rates = engine.sector_rates([centre], offsets_mm[:, None] * direction)
        shots = rates.reshape(*engine.settings_shape, -1).sum(axis=0, dtype=float)
        for size, dose in zip(machine.sizes_mm, shots, strict=True):
            middle = np.mean(half_maximum_points(offsets_mm, dose / dose.max()))
            profiles[f"{size}mm_{axis}"] = np.interp(offsets_mm + middle, offsets_mm, dose / dose.max())
    return profiles


def gamma_pass_rate(offsets_mm: Floats, reference: Floats, model: Floats) -> float:
    """Share of points within 2 % of the peak or 0.3 mm."""
    shifts = np.linspace(-0.3, 0.3, 61)[:, None]
    difference = np.interp(offsets_mm + shifts, offsets_mm, model) - reference
    return float(np.mean(np.hypot(shifts / 0.3, difference / 0.02).min(axis=0) <= 1))


def with_parameters(machine: Machine, parameters: Floats) -> Machine:
    """Angles are given as drops from one ring to the next, which keeps the rings in order."""
    collimators = []
    for collimator, row in zip(
        machine.collimators, parameters.reshape(len(machine.sizes_mm), -1), strict=True
    ):
        radius_mm, edge_sd_mm, *tails = row[:6].tolist()
        fitted = replace(
            collimator,
            beam_radius_mm=radius_mm,
            edge_sd_mm=edge_sd_mm,
            tail_shares=tuple(tails[:2]),
            tail_lengths_mm=tuple(tails[2:]),
            ring_polar_angles_deg=tuple((90 - np.cumsum(row[6:])).round(4).tolist()),
        )
        collimators.append(fitted)
    return replace(machine, collimators=tuple(collimators))


def fit(machine: Machine, offsets_mm: Floats, measured: Profiles, z_sign: int) -> tuple[Machine, float]:
    # Rows of (lowest, start, highest). The bounds keep every profile positive and falling.
    edge_and_tails = [(0.2, 0.9, 2), (0, 0.05, 0.5), (0, 0.005, 0.1), (0.5, 2, 6), (6, 15, 60)]
    drops = [(1, 8, 25)] + [(3, 8, 14)] * (len(machine.ring_sources) - 1)
    rows = [[(0.4 * size, 0.52 * size, 0.7 * size), *edge_and_tails, *drops] for size in machine.sizes_mm]
    low, start, high = np.concatenate(rows).T

    def residuals(parameters: Floats) -> Floats:
        trial = with_parameters(machine, parameters)
        model = model_profiles(trial, offsets_mm, z_sign)
        # Low doses count for more than their size: they are what organs and other targets get.
        misfits = [(model[name] - measured[name]) / np.sqrt(measured[name] + 0.05) for name in model]
        # Three profiles say little about single rings, so these stay evenly spaced unless they must.
        unevenness = [0.02 * np.diff(c.ring_polar_angles_deg, 2) for c in trial.collimators]
        return np.concatenate(misfits + unevenness)

    found = least_squares(residuals, start, bounds=(low, high), x_scale=start, diff_step=0.01, max_nfev=60)
    return with_parameters(machine, found.x.round(4)), float(found.cost)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", type=Path)
    parser.add_argument("--start", type=Path, default=PERFEXION)
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    offsets_mm, measured = read_profiles(arguments.profiles)
    # Exports do not say which way z points, so both are tried.
    fits = {sign: fit(read_machine(arguments.start), offsets_mm, measured, sign) for sign in (1, -1)}
    z_sign = min(fits, key=lambda sign: fits[sign][1])
    machine = fits[z_sign][0]
    print(f"+z is {'superior' if z_sign > 0 else 'inferior'}; misfits:", [fit[1] for fit in fits.values()])
    for name, model in model_profiles(machine, offsets_mm, z_sign).items():
        widths = [np.ptp(half_maximum_points(offsets_mm, p)) for p in (model, measured[name])]
        print(
            f"{name:7} FWHM {widths[0]:5.2f} mm (data {widths[1]:5.2f}), "
            f"RMS {np.sqrt(np.mean((model - measured[name]) ** 2)):.2%}, "
            f"2 %/0.3 mm {gamma_pass_rate(offsets_mm, measured[name], model):.1%}"
        )
    text = json.dumps({"format_version": FORMAT_VERSION, **to_plain(machine)}, indent=2)
    arguments.out.write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
