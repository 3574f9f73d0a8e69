"""A scanning machine's Bragg curves, spots and halo, from scans of single spots in water.

Each measured energy is fitted by itself, and the numbers are interpolated for the energies between.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from .._arrays import Floats
from .._errors import InputError, require_within
from .._modalities.proton.bragg import as_gaussians, bethe_range_mm, bortfeld, straggling_mm
from .._modalities.proton.machine import Energy, ProtonMachine, read_machine
from .scans import Fitted, Scan, scaled_to

# Shares of the range. Between them a factor on Bortfeld's curve runs straight; the nuclear build-up is short.
KNOTS = np.array([0, 0.06, 0.15, 0.3, 0.5, 0.7, 0.88, 1])
WIDEST_HALO_MM = 30  # a scan cannot tell a wider one from its background
NOTABLE_BACKGROUND = 0.03  # of a spot's dose


def fit(
    machine: ProtonMachine, scans: Sequence[Scan], has_background: bool = True
) -> tuple[ProtonMachine, list[Fitted]]:
    """A detector's profiles may have a background; those of a simulation have none."""
    for scan in scans:
        require_within(f"energy_mev of the scan {scan.title!r}", scan.setting("energy_mev"), 30, 280, "MeV")
        if scan.kind in ("pdd", "output"):
            raise InputError(f"The scan {scan.title!r} is not of a single spot; give an idd or a profile.")
    if not machine.has_halo:  # a file of version 1
        kept = {key: getattr(machine, key) for key in ("name", "rbe", "range_shifter_mm", "hu_table")}
        usual = read_machine()
        machine = replace(
            usual, **kept, energies=tuple(_with_halo(one, usual.energies) for one in machine.energies)
        )
    curves = [scan for scan in scans if scan.along == "depth_mm"]
    profiles = [scan.centred() for scan in scans if scan not in curves]
    energies = _with_spots(_with_curves(machine.energies, curves), profiles, has_background)
    machine = replace(machine, energies=tuple(energies))
    return machine, [_compared(energies, scan) for scan in (*curves, *profiles)]


def _compared(energies: Sequence[Energy], scan: Scan) -> Fitted:
    energy = _nearest(energies, scan.setting("energy_mev"))
    if scan.along == "offset_mm":
        profile = spot_profile(energy, scan)
        share = _background_share(scan, profile)
        level = share * (_rings(scan) @ scan.readings) / _rings(scan).sum()
        doubt = (
            f"The scan {scan.title!r} has a background of {level:.2%} of its maximum, which would be "
            f"{share:.0%} of the spot's dose. It is not counted as halo; check the detector's zero."
        )
        model = scaled_to(profile, scan.readings - level) + level
        return Fitted(
            scan, model, is_logarithmic=True, doubt=doubt if abs(share) > NOTABLE_BACKGROUND else ""
        )
    curve = energy.bragg_curve(scan.places_mm)
    return Fitted(scan, curve if scan.kind == "idd-gy-mm2" else scaled_to(curve, scan.readings))


def _nearest(energies: Sequence[Energy], mev: float) -> Energy:
    return min(energies, key=lambda one: abs(one.mev - mev))


def _with_halo(energy: Energy, others: Sequence[Energy]) -> Energy:
    nearest = _nearest(others, energy.mev)
    return replace(energy, halo_shares=nearest.halo_shares, halo_sigmas_mm=nearest.halo_sigmas_mm)


def _interpolated(mev: float, known: dict[float, Floats]) -> Floats:
    energies = sorted(known)
    return np.array([np.interp(mev, energies, own) for own in np.transpose([known[one] for one in energies])])


def _with_curves(energies: Sequence[Energy], scans: Sequence[Scan]) -> Sequence[Energy]:
    """At every whole MeV from the lowest measured energy to the highest, and at those measured."""
    if not scans:
        return energies
    known = {scan.setting("energy_mev"): _curve_numbers(scan, energies) for scan in scans}
    if len(known) < max(len(scans), 2):
        raise InputError("Give one idd for each of two energies or more; the machine then spans those.")
    found = []
    for mev in sorted({*known, *np.arange(np.ceil(min(known)), max(known)).tolist()}):
        if mev not in known and min(abs(mev - one) for one in known) < 0.5:
            continue
        numbers = _interpolated(mev, known)
        range_mm = numbers[0] * bethe_range_mm(mev)
        near = np.linspace(0.85 * range_mm, 1.06 * range_mm + 7, 150)
        depths = np.append(np.linspace(0, 0.85 * range_mm, 150, endpoint=False), near)
        heights, centres, sigmas = as_gaussians(depths, _curve(mev, numbers, depths), range_mm)
        found.append(
            replace(
                _nearest(energies, mev),
                mev=mev,
                range_mm=round(range_mm, 2),
                heights=tuple(heights.round(2).tolist()),
                centres_mm=tuple(centres.round(3).tolist()),
                sigmas_mm=tuple(sigmas.round(3).tolist()),
            )
        )
    return found


def _curve(mev: float, numbers: Floats, depths_mm: Floats) -> Floats:
    """The numbers are the range over Bethe's, the machine's own spread of ranges, and the factors."""
    range_mm = numbers[0] * bethe_range_mm(mev)
    curve = bortfeld(mev, range_mm, float(np.hypot(straggling_mm(range_mm), numbers[1])), depths_mm)
    return curve * np.interp(depths_mm / range_mm, KNOTS, numbers[2:])


def _curve_numbers(scan: Scan, energies: Sequence[Energy]) -> Floats:
    mev, depths, readings = scan.setting("energy_mev"), scan.places_mm, scan.readings
    share = depths[readings >= 0.8 * readings.max()][-1] / bethe_range_mm(mev)
    if readings[-1] > readings.max() / 2 or not 0.75 < share < 1.1:
        raise InputError(
            f"The scan {scan.title!r} has no peak near the range of that energy; give depths in mm."
        )
    # It leaves the share of its energy that the earlier machine's nearest one does.
    nearest = _nearest(energies, mev)
    stretch = nearest.range_mm / (share * bethe_range_mm(mev))
    area = np.trapezoid(nearest.bragg_curve(depths * stretch), depths) * stretch * mev / nearest.mev
    excess = np.trapezoid(readings, depths) / area
    if scan.kind == "idd":
        readings = readings / excess
    elif not 0.75 < excess < 1.25:
        raise InputError(
            f"The scan {scan.title!r} holds {excess:.2g} times the energy of 10⁹ protons; give it in Gy mm² "
            "for so many, or call it idd."
        )

    def misfit(numbers: Floats) -> Floats:
        found = (_curve(mev, numbers, depths) - readings) / np.sqrt(
            readings.max() * readings.clip(readings.max() / 5)
        )
        return np.append(found, 0.02 * np.diff(numbers[2:]))

    return scipy.optimize.least_squares(misfit, [share, 2, *KNOTS**0], bounds=(0, np.inf)).x


def spot_profile(energy: Energy, scan: Scan) -> Floats:
    depth_mm = np.array([scan.setting("depth_mm")])
    (share, halo_mm), core = energy.halo(depth_mm), energy.spot_sigma_mm**2 + energy.scatter_mm(depth_mm) ** 2
    parts = (1 - share, core), (share, core + halo_mm**2)
    return np.sum(
        [own / variance * np.exp(-(scan.places_mm**2) / (2 * variance)) for own, variance in parts], axis=0
    )


def _with_spots(energies: Sequence[Energy], scans: Sequence[Scan], has_background: bool) -> Sequence[Energy]:
    """Each number becomes the measured one, and between those the earlier one times their ratio to it."""
    ratios = {}
    for mev in {scan.setting("energy_mev") for scan in scans}:
        own = [scan for scan in scans if scan.setting("energy_mev") == mev]
        ratios[mev] = _spot_ratios(_nearest(energies, mev), own, has_background)
    return [_spot_times(one, _interpolated(one.mev, ratios)) for one in energies] if scans else energies


def _spot_times(energy: Energy, ratios: Floats) -> Energy:
    shares, sigmas = np.split(ratios[2:], 2)
    return replace(
        energy,
        spot_sigma_mm=round(float(np.clip(energy.spot_sigma_mm * ratios[0], 1.5, 20)), 4),
        scatter_sigma_mm=round(min(float(energy.scatter_sigma_mm * ratios[1]), 20), 4),
        halo_shares=tuple((shares * energy.halo_shares).clip(0, 0.5).round(5).tolist()),
        halo_sigmas_mm=tuple((sigmas * energy.halo_sigmas_mm).clip(0, WIDEST_HALO_MM).round(3).tolist()),
    )


def _rings(scan: Scan) -> Floats:
    """In proportion to the area that each reading stands for."""
    return (np.abs(scan.places_mm) + 0.1) * np.gradient(scan.places_mm)


def _within(scan: Scan, profile: Floats | float) -> Floats:
    """The share of the dose within each radius, on which the dose of a small target depends."""
    doses = profile * _rings(scan)
    return np.cumsum(doses[np.argsort(np.abs(scan.places_mm))]) / doses.sum()


def _background_share(scan: Scan, profile: Floats) -> float:
    """Of the readings' sum. The wide rings make much of a faint one, which would pass for a halo."""
    flat, measured = (_within(scan, one) - _within(scan, profile) for one in (1, scan.readings))
    return float(flat @ measured / (flat @ flat))


def _spot_ratios(energy: Energy, scans: Sequence[Scan], has_background: bool) -> Floats:
    def difference(scan: Scan, profile: Floats) -> Floats:
        share = _background_share(scan, profile) if has_background else 0
        return (1 - share) * _within(scan, profile) + share * _within(scan, 1) - _within(scan, scan.readings)

    def misfit(logs: Floats) -> Floats:
        trial = _spot_times(energy, np.exp(logs - 1))
        found = [difference(scan, spot_profile(trial, scan)) for scan in scans]
        return np.concatenate([*found, 0.03 * (logs - 1)])

    start = np.ones(2 + 2 * len(energy.halo_shares))
    return np.exp(scipy.optimize.least_squares(misfit, start, diff_step=0.01).x - 1)
