"""Shots that were planned elsewhere, aimed into this patient."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Triple
from ..._errors import InputError
from ..._evaluate.job import Job
from .delivery import GammaKnifeDelivery
from .dose import DoseEngine
from .shots import BLOCKED, Shots

AGREEMENT_MM = 0.3
OUTSIDE_MM = 10.0


@dataclass(frozen=True, kw_only=True)
class GivenShot:
    label: str  # says where it was read, for errors
    position_mm: Triple | None = None
    leksell_mm: Triple | None = None
    sectors_mm: tuple[int, ...] = ()  # one size stands for all sectors; none where they are not known
    minutes: float | None = None  # over the whole course
    minutes_per_fraction: float | None = None
    gamma_angle_deg: float | None = None
    gap_min: float | None = None  # after it


@dataclass(frozen=True)
class GivenShots:
    shots: Sequence[GivenShot]
    checksum: str
    dose_rate_gy_per_min: float | None = None
    frame_uid: str = ""
    is_time_ambiguous: bool = False  # its times may be those of a fraction or of the course
    warnings: tuple[str, ...] = ()

    @property
    def has_sectors(self) -> bool:
        return all(shot.sectors_mm for shot in self.shots)


def aimed(job: Job, engine: DoseEngine, given: GivenShots) -> GammaKnifeDelivery:
    """In the given order. Sectors that are not known get the middle collimator, as a start for a search."""
    if given.is_time_ambiguous and engine.fractions > 1:
        raise InputError(
            "The shots' times may be those of one fraction or of all; title the column minutes_per_fraction, "
            "or minutes for the whole course."
        )
    if given.dose_rate_gy_per_min:
        if job.spec.gamma_knife.dose_rate_gy_per_min and not np.isclose(
            given.dose_rate_gy_per_min, engine.dose_rate_gy_per_min, 0.002
        ):
            raise InputError("The sheet and the settings give different dose rates; keep one.")
        engine = replace(engine, dose_rate_gy_per_min=given.dose_rate_gy_per_min)
    places = [(_position(job, engine, shot), _angle(engine, shot)) for shot in given.shots]
    stops = list(dict.fromkeys(places))
    isocentres = [engine.aim(np.array(position), job.matter, angle) for position, angle in stops]
    shots = Shots(
        np.array([stops.index(place) for place in places]),
        np.array([_states(engine, shot) for shot in given.shots]),
        np.array([_minutes(engine, shot) for shot in given.shots]),
    )
    if not shots.minutes[(shots.states != BLOCKED).any(axis=1)].any():
        raise InputError("No shot has both a time and an open sector; check the sheet.")
    gaps_min = np.array([np.nan if shot.gap_min is None else shot.gap_min for shot in given.shots])
    return GammaKnifeDelivery(engine, isocentres, shots, gaps_min=gaps_min)


def caveats(job: Job, given: GivenShots, delivery: GammaKnifeDelivery) -> tuple[list[str], list[str]]:
    """Warnings about its dose, and doubts that fail the verdict."""
    engine, shots, settings = delivery.engine, delivery.shots, job.spec.gamma_knife
    warnings, doubts, is_ours = list[str](), list[str](), all(shot.position_mm for shot in given.shots)
    if not (given.dose_rate_gy_per_min or settings.dose_rate_gy_per_min or settings.machine_file):
        (warnings if is_ours else doubts).append(
            f"No dose rate is given, so the shots' times are taken at {engine.dose_rate_gy_per_min:g} "
            "Gy/min. Every dose is in proportion to it: give that of the plan's day."
        )
    if not is_ours and np.ptp(shots.states, axis=1).any():
        warnings.append(
            "Some shots mix their sectors, whose numbering is not verified against a unit. If it differs, "
            "their dose is turned about the head's axis."
        )
    if is_ours and given.shots[0].leksell_mm and engine.lps_to_leksell is None:
        warnings.append(
            "The sheet has Leksell coordinates but no lps_to_leksell is given, so the frame's tilt is "
            "left out."
        )
    if short := np.count_nonzero(
        shots.minutes < 0.999 * shots.shortest_minutes(engine.machine, engine.fractions)
    ):
        warnings.append(f"{short} of the shots are shorter than the machine can give.")
    return warnings, doubts


def _position(job: Job, engine: DoseEngine, shot: GivenShot) -> Triple:
    position = shot.position_mm
    if shot.leksell_mm and engine.lps_to_leksell is not None:
        x, y, z, _ = np.linalg.solve(engine.lps_to_leksell, (*shot.leksell_mm, 1)).tolist()
        if position and np.linalg.norm(np.subtract(position, (x, y, z))) > AGREEMENT_MM:
            raise InputError(
                f"The two positions of {shot.label} disagree under this lps_to_leksell; remove the columns "
                "of the one that you did not edit."
            )
        position = position or (x, y, z)
    if position is None:
        raise InputError(
            "The shots are in Leksell coordinates; give gamma_knife.lps_to_leksell in the spec, or a frame "
            "transform in Slicer."
        )
    if not job.outline.contains(
        position + OUTSIDE_MM * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    ).any():
        raise InputError(
            f"The shot of {shot.label} lies outside the head; check its coordinates and the frame."
        )
    return position


def _angle(engine: DoseEngine, shot: GivenShot) -> float | None:
    if shot.gamma_angle_deg not in (None, *engine.machine.gamma_angles_deg):
        angles = ", ".join(f"{angle:g}" for angle in engine.machine.gamma_angles_deg)
        raise InputError(
            f"The shot of {shot.label} has a gamma angle that the machine has not; use {angles}."
        )
    return None if shot.gamma_angle_deg == engine.gamma_angle_deg else shot.gamma_angle_deg


def _states(engine: DoseEngine, shot: GivenShot) -> list[int]:
    machine = engine.machine
    sizes = shot.sectors_mm or (machine.sizes_mm[len(machine.sizes_mm) // 2],)
    sizes = sizes * machine.sectors if len(sizes) == 1 else sizes
    if len(sizes) != machine.sectors or not set(sizes) <= {0, *machine.sizes_mm}:
        raise InputError(
            f"The shot of {shot.label} does not fit the machine, which has {machine.sectors} sector(s) of "
            f"{', '.join(map(str, machine.sizes_mm))} mm; check the shot, and the modality."
        )
    return [machine.sizes_mm.index(size) if size else BLOCKED for size in sizes]


def _minutes(engine: DoseEngine, shot: GivenShot) -> float:
    if shot.minutes_per_fraction is None:
        return shot.minutes or 0
    whole = shot.minutes_per_fraction * engine.fractions
    if shot.minutes is not None and abs(shot.minutes - whole) > 0.005 * engine.fractions + 0.002 * whole:
        raise InputError(
            f"The two times of {shot.label} do not agree with {engine.fractions} fraction(s); give the "
            "plan's number of fractions, or remove the column that you did not edit."
        )
    return whole if shot.minutes is None else shot.minutes
