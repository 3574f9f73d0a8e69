"""A linac's beam, from depth doses, profiles and output factors of square fields in water."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
from scipy.special import ndtr

from .._arrays import Floats
from .._errors import InputError, require_within
from .._modalities.photon.machine import PhotonMachine, read_machine
from .scans import Fitted, Scan, scaled_to

USUAL_FIELD_MM, SMALL_FIELD_MM = 100, 40
SURFACE_MM = 2  # nearer to it, a detector's own housing is the depth
# Attenuation, hardening, build-up and surface share; three σ; two scatter shares; their growth.
LOW = np.array([0.001, -0.0008, 0.5, 0, 1, 4, 20, 0, 0, 0, 0])
HIGH = np.array([0.02, 0.001, 30, 1, 8, 30, 60, 0.5, 0.5, 0.02, 0.02])
# How far each is likely to move. The growth is the water's own, and only scans at several depths can tell it.
SCALE = np.array([0.001, 0.0005, 2, 0.2, 1, 10, 20, 0.1, 0.1, 0.00005, 0.00005])


def fit(machine: PhotonMachine, scans: Sequence[Scan]) -> tuple[PhotonMachine, list[Fitted]]:
    if not (machine.electron_shares and len(machine.scatter_shares) == 2):  # a file of version 1
        kept = {key: getattr(machine, key) for key in ("name", "source_distance_mm", "wedge_transmissions")}
        machine = replace(read_machine(), **kept)
    scans = [_prepared(scan) for scan in scans]
    scalars = machine.attenuation_per_mm, machine.hardening_per_mm, machine.build_up_mm, machine.surface_share
    start = np.array([*scalars, *machine.sigmas_mm, *machine.scatter_shares, *machine.scatter_per_mm])

    def shaped(x: list[float]) -> PhotonMachine:
        return replace(
            machine,
            attenuation_per_mm=x[0],
            hardening_per_mm=x[1],
            build_up_mm=x[2],
            surface_share=x[3],
            sigmas_mm=tuple(x[4:7]),
            scatter_shares=tuple(x[7:9]),
            scatter_per_mm=tuple(x[9:]),
        )

    def misfit(x: Floats) -> Floats:
        trial = shaped(x.tolist())
        found = np.concatenate([(in_water(trial, scan) - scan.readings) / _tolerance(scan) for scan in scans])
        # Softened, or the few points in a penumbra, whose place is uncertain, would rule the rest.
        return np.append(found / (1 + found**2) ** 0.25, (x - start) / SCALE)

    found = scipy.optimize.least_squares(misfit, start.clip(LOW, HIGH), bounds=(LOW, HIGH), x_scale=SCALE)
    machine = shaped([float(f"{value:.4g}") for value in found.x])
    return machine, [Fitted(scan, in_water(machine, scan), doubt=_doubt(scan, scans)) for scan in scans]


def _fields_mm(scan: Scan) -> Floats:
    return (
        scan.places_mm if scan.kind == "output" else np.array([scan.settings.get("field_mm", USUAL_FIELD_MM)])
    )


def _doubt(scan: Scan, scans: Sequence[Scan]) -> str:
    """A profile shows its field's size. The other scans fit as well if that is typed in cm."""
    widest_mm = max(_fields_mm(one).max() for one in scans if one.kind == scan.kind)
    if scan.along == "offset_mm" or widest_mm > SMALL_FIELD_MM:
        return ""
    return (
        f"No scan like {scan.title!r} has a field over {widest_mm:g} mm, so the dose of usual fields is a "
        "guess; check that field_mm is not in cm, or add a field of 100 mm."
    )


def in_water(machine: PhotonMachine, scan: Scan) -> Floats:
    """The machine's values at the scan's places, on its scale. A field's size is that at the isocentre."""
    given: dict[str, Floats | float] = {
        "field_mm": USUAL_FIELD_MM,
        "offset_mm": 0,
        **scan.settings,
        scan.along: scan.places_mm,
    }
    depths, halves, offsets = np.broadcast_arrays(
        given["depth_mm"], given["field_mm"] / 2, given["offset_mm"]
    )
    nearness = machine.source_distance_mm / (scan.setting("ssd_mm") + depths)
    sigmas, shares, growth = (values[:, None] for values in machine.kernel())

    def across(places_mm: Floats) -> Floats:
        return ndtr((places_mm + halves) / sigmas) - ndtr((places_mm - halves) / sigmas)

    kernel = ((shares + growth * depths) * across(nearness * offsets) * across(0 * offsets)).sum(axis=0)
    return scaled_to(machine.primary(depths) * nearness**2 * kernel, scan.readings)


def _prepared(scan: Scan) -> Scan:
    require_within(f"ssd_mm of the scan {scan.title!r}", scan.setting("ssd_mm"), 500, 3000, "mm")
    if scan.kind.startswith("idd"):
        raise InputError(f"The scan {scan.title!r} is one of protons; give its energy_mev, or call it pdd.")
    for size_mm in _fields_mm(scan):
        require_within(f"field_mm of the scan {scan.title!r}", size_mm, 4, 600, "mm")
    if scan.kind == "pdd":
        require_within(f"The last depth_mm of the scan {scan.title!r}", scan.places_mm[-1], 0, 700, "mm")
        if (is_deep := scan.places_mm >= SURFACE_MM).sum() < 5 or scan.places_mm[-1] < 100:
            raise InputError(f"The scan {scan.title!r} ends short of 100 mm; give its depths in mm.")
        if not (scan.readings[is_deep] > 0).all():
            raise InputError(f"The scan {scan.title!r} has depths with no dose; check its readings.")
        return replace(
            scan, places_mm=scan.places_mm[is_deep], readings=scan.readings[is_deep] / scan.readings.max()
        )
    require_within(f"depth_mm of the scan {scan.title!r}", scan.setting("depth_mm"), 0, 500, "mm")
    return scan if scan.kind == "output" else scan.centred()


def _tolerance(scan: Scan) -> Floats | float:
    """What a good fit is off by. A profile's tails count for more than their size."""
    if scan.along == "offset_mm":
        return 0.01 * np.sqrt(scan.readings.clip(0.01))
    return 0.003 if scan.kind == "pdd" else 0.001 * scan.readings.clip(1e-9)
