"""What is in the beams' way that the densities do not tell, and directions that avoid it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats
from ..._evaluate.job import Job
from ..modality import Caveats
from .fields import Fields
from .geometry import View
from .pencils import Beam

POINTS, POINTS_OF_ALL = 400, 1600  # in a target, and in all together
NOTABLE, TOLERATED = 0.001, 0.01  # of a target's dose that comes past an obstacle
LEAST_METAL_MM, LEAST_LEFT_OUT_MM = 1, 2  # a mask is thinner
TURN_DEG = 10  # the step in which a default direction moves


class Limits(NamedTuple):
    """Of a modality and its machine."""

    left_out_mm: float  # so much water-equivalent matter that is not counted fails the verdict
    field_mm: tuple[float, float]  # the largest, along X and Y


def obstacles_crossed(job: Job, delivery: Fields[Beam], limits: Limits) -> Caveats:
    """Each obstacle counts by the share of a target's dose that comes past it."""
    views, points = [beam.geometry.view for beam in delivery.beams], _target_points(job)
    every, starts = np.concatenate(points), np.cumsum([0, *map(len, points[:-1])])
    doses = np.array(
        [
            Fields([beam], [weights]).dose_at(every)
            for beam, weights in zip(delivery.beams, delivery.weights, strict=True)
        ]
    )
    totals = np.add.reduceat(doses.sum(axis=0), starts).clip(1e-9)
    crossed = [job.obstacles.on_rays(every, view.toward_source(every)) for view in views]
    is_cut, metal_mm, left_out_mm = (np.array(own) for own in zip(*crossed, strict=True))
    told = Caveats([], [])

    def shares(is_hit: Bools) -> Floats:
        """[beam, target]"""
        return np.add.reduceat(doses * is_hit, starts, axis=1) / totals

    def tell(is_hit: Bools, is_grave: Bools, what: str, remedy: str) -> None:
        if (own := shares(is_hit)).sum(axis=0).max() > NOTABLE:
            worst = int(own.sum(axis=0).argmax())
            named = own.max(axis=1) >= min(NOTABLE, own.max())
            text = (
                f"The beams from {_angles(views, named)} {what}. {own[:, worst].sum():.1%} of the dose of "
                f"{job.targets[worst].name} comes that way. {remedy}"
            )
            fails = shares(is_grave).sum(axis=0).max() > TOLERATED
            (told.doubts if fails else told.warnings).append(text)

    tell(
        is_cut,
        is_cut,
        "enter through a cut edge of the image or the contours, so their depths are too small",
        "Choose other angles, or complete the body structure.",
    )
    tell(
        metal_mm >= LEAST_METAL_MM,
        metal_mm >= LEAST_METAL_MM,
        "cross metal, or HU beyond the table, whose density the CT does not tell",
        "Choose other angles, or contour it and give its density.",
    )
    tell(
        left_out_mm > LEAST_LEFT_OUT_MM,
        left_out_mm > limits.left_out_mm,
        f"cross up to {(left_out_mm * (doses > NOTABLE * doses.max())).max():.0f} mm of water-equivalent "
        "matter that the outline leaves out, such as a couch, so their depths are too small",
        "To count it, contour it and give its density, or 'ct'.",
    )
    told.doubts.extend(_too_wide(delivery, limits.field_mm))
    return told


def _too_wide(delivery: Fields[Beam], field_mm: tuple[float, float]) -> list[str]:
    needs_mm = np.array(
        [
            [2 * np.abs(line[weights.any(axis=others)]).max(initial=0) for line, others in _lines(beam)]
            for beam, weights in zip(delivery.beams, delivery.weights, strict=True)
        ]
    )
    is_too_wide = np.asarray((needs_mm > field_mm).any(axis=1))
    if not is_too_wide.any():
        return []
    angles = _angles([beam.geometry.view for beam in delivery.beams], is_too_wide)
    needed, largest = ("{:.0f} × {:.0f} mm".format(*mm) for mm in (needs_mm.max(axis=0), field_mm))
    return [
        f"The beams from {angles} need a field of up to {needed} about the isocentre, and the machine's "
        f"largest is {largest}. Move the isocentre, or plan the target in parts."
    ]


def _lines(beam: Beam) -> list[tuple[Floats, tuple[int, int]]]:
    """X and Y of its spots or beamlets, each with the other axes of its weights."""
    return [(beam.geometry.x_mm, (0, 2)), (beam.geometry.y_mm, (0, 1))]


def clear_views(
    job: Job, usual_deg: Sequence[float], view_from: Callable[[float], View], limits: Limits
) -> list[View]:
    """Each usual direction, or the nearest that is clear and still nearer to it than to the others.

    Where directions lie too close together to move, as candidates do, those that are not clear are dropped.
    """
    points = np.concatenate(_target_points(job))

    def blocked(gantry_deg: float) -> float:
        view = view_from(gantry_deg)
        crossed = job.obstacles.on_rays(points, view.toward_source(points))
        is_beyond = (2 * np.abs(view.project(points)[:, :2]) > limits.field_mm).any(axis=1)
        is_hidden = (crossed.metal_mm >= LEAST_METAL_MM) | (crossed.left_out_mm > limits.left_out_mm)
        return float(np.mean(crossed.is_cut | is_hidden | is_beyond))

    turns = [sign * turn for turn in range(TURN_DEG, 180 // len(usual_deg), TURN_DEG) for sign in (-1, 1)]
    chosen: list[float] = []
    for usual in usual_deg:
        tried = ((usual + turn) % 360 for turn in (0, *turns))
        clear = next((angle for angle in tried if blocked(angle) <= TOLERATED), None)
        if clear is not None or turns:
            chosen.append(float(usual if clear is None else clear))
    chosen = chosen or list(map(float, usual_deg))
    if given_up := ", ".join(f"{angle:g}°" for angle in usual_deg if angle not in chosen):
        job.warnings.append(
            f"The usual beams from {given_up} are avoided, since they would meet a cut edge, metal, a couch "
            "that is not counted or the edge of the machine's field."
        )
    return list(map(view_from, chosen))


def _target_points(job: Job) -> list[Floats]:
    count = max(min(POINTS, POINTS_OF_ALL // len(job.targets)), 20)
    return [target.samples_mm(job.rng("points", 4), count) for target in job.targets]


def _angles(views: Sequence[View], which: Bools) -> str:
    return ", ".join(f"{view.gantry_deg:g}°" for view, flag in zip(views, which, strict=True) if flag)
