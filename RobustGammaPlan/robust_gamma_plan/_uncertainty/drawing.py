"""From an error model to scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from .._anatomy.case import Case
from .._arrays import Floats, Ints, Triple
from .._errors import InputError
from .._spec.error_model import MEASURED_GAMMA_KNIFE, ErrorModel, Move, StructureErrors
from .deformation import Deformation, union
from .landmarks import measured_gamma_knife, read_landmarks, truncated_normal
from .scenarios import Scenarios, composed, rigid
from .sobol import sobol_points

OCTANTS, OCTANT_TRUNCATE_SD, WAVES = 10, 1.5, 12


def draw_scenarios(
    errors: ErrorModel,
    count: int,
    centre_mm: Floats,
    rng: np.random.Generator,
    fractions: int = 1,
    case: Case | None = None,
) -> Scenarios:
    """Whole courses. `centre_mm` is the head's; `case` holds the structures that the errors name."""
    pivot_mm = centre_mm if errors.rotation_centre_mm is None else np.array(errors.rotation_centre_mm)
    transforms = _rigid(errors.setup_sd_mm, errors.rotation_sd_deg, errors.truncate_sd, count, pivot_mm, rng)
    if errors.landmarks == MEASURED_GAMMA_KNIFE:
        transforms = composed(transforms, measured_gamma_knife(count, centre_mm, rng))
    elif errors.landmarks:
        measured = read_landmarks(Path(errors.landmarks))
        transforms = composed(transforms, measured[_dealt(np.ones(len(measured)), count, rng)])
    factors = None
    if errors.moves:
        matrices = np.array([np.array(move.matrix or np.eye(4))[:3] for move in errors.moves])
        matrices[:, :, 3] += [move.shift_mm for move in errors.moves]
        dealt = _dealt(chances(errors.moves), count, rng)
        transforms = composed(transforms, matrices[dealt])
        if any(percents := [move.range_percent for move in errors.moves]):
            factors = 1 + np.array(percents)[dealt] / 100
    shifts_mm = _fraction_shifts(errors, count, fractions, rng) if errors.varies_by_fraction else None
    own: dict[str, Deformation] = {}
    for entry in errors.structures:
        assert case is not None
        if (name := case.structure(entry.name).name) in own:
            raise InputError(f"The errors of {name!r} are given twice; merge the two entries.")
        own[name] = _deformation(entry, case, errors.truncate_sd, count, rng)
    if errors.range_sd_percent:
        strata = rng.permutation((np.arange(count) + rng.random(count)) / count)
        drawn = errors.range_sd_percent / 100 * truncated_normal(strata, errors.truncate_sd)
        factors = drawn + (1 if factors is None else factors)
    registrations = tuple(
        rng.permutation(
            _rigid(one.error_sd_mm, (one.error_sd_deg,) * 3, errors.truncate_sd, count, centre_mm, rng)
        )
        if one.error_sd_mm or one.error_sd_deg
        else None
        for one in (case._prior_courses if case else ())
    )
    return Scenarios(transforms, shifts_mm, own, factors, registrations)


def chances(moves: Sequence[Move]) -> Floats:
    weights = np.array([move.probability for move in moves])
    return weights / weights.sum()


def _dealt(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Indices in random order, each as nearly as often as its weight says."""
    return rng.permutation(
        np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + 0.5) / count)
    )


def _rigid(
    shift_sd_mm: Triple | float,
    turn_sd_deg: Triple | float,
    limit_sd: float,
    count: int,
    centre_mm: Floats,
    rng: np.random.Generator,
) -> Floats:
    """One angle is about a uniformly random axis. A scrambled Sobol sequence covers the errors evenly."""
    uniform = sobol_points(count, rng)
    if isinstance(turn_sd_deg, tuple):
        shifts, turns = np.split(truncated_normal(uniform, limit_sd), 2, axis=1)
        return rigid(shifts * shift_sd_mm, np.radians(turns * turn_sd_deg), centre_mm).transforms
    normal = truncated_normal(uniform[:, :4], limit_sd)
    height, azimuth = 2 * uniform[:, 4] - 1, 2 * np.pi * uniform[:, 5]
    radius = np.sqrt(1 - height**2)
    axes = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
    return rigid(
        normal[:, :3] * shift_sd_mm, np.radians(turn_sd_deg) * normal[:, 3:] * axes, centre_mm
    ).transforms


def _fraction_shifts(errors: ErrorModel, count: int, fractions: int, rng: np.random.Generator) -> Floats:
    factors = np.array(errors.random_sd_factors)[_dealt(np.ones(len(errors.random_sd_factors)), count, rng)]
    normal = truncated_normal(rng.random((count, fractions, 3)), errors.truncate_sd)
    shifts_mm = normal * errors.random_sd_mm * factors[:, None, None]
    if errors.random_moves:
        table = np.array([move.shift_mm for move in errors.random_moves])
        shifts_mm += rng.choice(table, (count, fractions), p=chances(errors.random_moves))
    return shifts_mm


def _deformation(
    entry: StructureErrors, case: Case, limit_sd: float, count: int, rng: np.random.Generator
) -> Deformation:
    contours = [case.structure(name) for name in (entry.name, *entry.other_contours)]
    for contour in contours:
        if contour.is_empty:
            raise InputError(f"The structure {contour.name!r} is empty; contour it, or give it no errors.")
    extent, centre_mm = union(contours), contours[0].centre_mm
    probes = rng.choice(extent.samples_mm(), 400)
    octants, waves = OCTANTS * (entry.octant_sd > 0), WAVES * (entry.boundary_sd_mm > 0)
    frames = Rotation.random(count * OCTANTS, rng).as_matrix().reshape(count, OCTANTS, 3, 3)[:, :octants]
    largest = np.array(
        [np.maximum(frame @ (probes - centre_mm).T, 0).prod(axis=1).max(axis=1) for frame in frames]
    )
    shares = entry.octant_sd * truncated_normal(rng.random((count, octants, 3)), OCTANT_TRUNCATE_SD)
    deformation = Deformation(
        contours=contours,
        extent=extent,
        reach_mm=0,
        choices=_dealt(np.ones(len(contours)), count, rng),
        octant_frames=frames,
        octant_gains=shares / np.maximum(largest, 1)[..., None],
        # A sum of random waves is a smooth Gaussian field, with this SD across any surface.
        wave_numbers=rng.normal(0, 1 / entry.boundary_length_mm, (count, waves, 3)),
        wave_phases=rng.uniform(0, 2 * np.pi, (count, waves)),
        wave_heights_mm=rng.normal(0, entry.boundary_sd_mm * np.sqrt(2 / WAVES), (count, waves, 3)),
        # Shuffled, because two Sobol sequences in the same order are correlated.
        transforms=rng.permutation(
            _rigid(entry.shift_sd_mm, entry.rotation_sd_deg, limit_sd, count, centre_mm, rng)
        ),
    )
    low, high = contours[0].bounds_mm
    moved = deformation[:256].apply(probes)[0]
    return replace(deformation, reach_mm=float(np.abs(moved - moved.clip(low, high)).max()))


def loop(errors: ErrorModel, frames: int, rng: np.random.Generator) -> Scenarios:
    """Shifts and range errors round a circle, so that each is a fair sample and a movie of them is smooth."""
    angles = np.linspace(0, 2 * np.pi, frames, endpoint=False)
    normal = np.column_stack([np.cos(angles), np.sin(angles)]) @ rng.normal(size=(2, 4))
    shifted = rigid(normal[:, :3] * errors.setup_sd_mm, 0 * normal[:, :3], np.zeros(3))
    return replace(shifted, range_factors=1 + normal[:, 3] * (errors.range_sd_percent or 0) / 100)
