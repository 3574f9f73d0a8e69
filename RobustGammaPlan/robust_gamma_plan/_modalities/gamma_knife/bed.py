"""The biologically effective dose with repair during the session.

Millar and Hopewell, Phys Med 31:627 (2015).

BED = D + G D² / (n α/β). G is Lea and Catcheside's factor: 1 for a dose given at once, and less the more of
the damage is repaired between one part of the dose and the next.
"""

from dataclasses import replace

import numpy as np

from ..._anatomy.grid import Grid, Volume
from ..._arrays import Floats
from ..._compute import blocks
from ..._evaluate.dose_field import DoseField
from ..._evaluate.job import Job
from ..._evaluate.lesions import icru_91_metrics
from ..._evaluate.metrics import measure
from ..._records import Cell, Table
from ..._spec.goals import MEAN
from ..modality import Extras
from .delivery import GammaKnifeDelivery

ALPHA_BETA_GY = 2.47
HALF_TIMES_MIN, PROPORTIONS = np.array([11.4, 129.6]), np.array([1, 0.98])
POINTS, NEAR_MM, MOST_NODES = 4000, 1.0, 60_000


def repair_matrix(minutes: Floats, gaps_min: Floats) -> Floats:
    """[shot, shot]: the share of one shot's damage that is left during another, on average over both."""
    starts = np.cumsum(np.append(0, (minutes + gaps_min)[:-1]))
    apart = np.maximum(starts[:, None] - (starts + minutes), starts - (starts + minutes)[:, None]).clip(0)
    total = np.zeros(apart.shape)
    for rate, share in zip(np.log(2) / HALF_TIMES_MIN, PROPORTIONS / PROPORTIONS.sum(), strict=True):
        spans = np.maximum(rate * minutes, 1e-6)
        left = -np.expm1(-spans) / spans
        own = np.outer(left, left) * np.exp(-rate * apart)
        np.fill_diagonal(own, 2 * (1 - left) / spans)
        total += share * own
    return total


def protraction(shot_doses: Floats, matrix: Floats) -> Floats:
    """G, from doses indexed [shot, point]."""
    shares = shot_doses / shot_doses.sum(axis=0).clip(1e-20)
    return (shares * (matrix @ shares)).sum(axis=0)


def bed_gy(dose_gy: Floats, factor: Floats, fractions: int = 1) -> Floats:
    return dose_gy * (1 + factor * dose_gy / (fractions * ALPHA_BETA_GY))


def with_bed(extras: Extras, job: Job, delivery: GammaKnifeDelivery, field: DoseField) -> Extras:
    fractions, given = job.spec.fractions, delivery.gaps_min
    gaps_min = np.full(len(delivery), job.spec.gamma_knife.gap_s / 60)
    gaps_min = gaps_min if given is None else np.where(np.isnan(given), gaps_min, given)
    matrix = repair_matrix(delivery.shots.minutes / fractions, gaps_min)

    def factor_at(points_mm: Floats) -> Floats:
        parts = blocks(len(points_mm), 20_000)
        return np.concatenate([protraction(delivery.shot_doses(points_mm[part]), matrix) for part in parts])

    rows, asked = list[tuple[Cell, ...]](), job.prescription
    for structure in dict.fromkeys((*(lesion.structure for lesion in asked.lesions), *asked.structures)):
        points, volumes_cc = structure.weighted_samples(job.rng("report", 2), POINTS)
        values = bed_gy(field.at(points), factor_at(points), fractions)[None]
        metrics = MEAN, *icru_91_metrics(structure.volume_cc)
        rows.append(
            (structure.name, *(round(float(measure(one, values, volumes_cc)[0]), 2) for one in metrics))
        )
    header = ("structure", "bed_mean_gy", "bed_near_minimum_gy", "bed_median_gy", "bed_near_maximum_gy")
    facts = {str(name): dict(zip(header[2:], map(float, own), strict=True)) for name, _, *own in rows}
    # G changes slowly, so it is worked out on a lattice around each lesion, and a coarser one between them.
    dose, boxes = extras.maps.nominal, [np.add(one.bounds_mm, [[-3], [3]]) for one in job.targets]
    grids = [_lattice(low, high, MOST_NODES // len(boxes)) for low, high in boxes] + [
        _lattice(*dose.grid.bounds_mm, 10_000)
    ]
    patches = [
        Volume(factor_at(grid.points_mm()).astype(np.float32).reshape(grid.shape), grid) for grid in grids
    ]
    volume = bed_gy(dose.values, DoseField(patches).on(dose.grid).values, fractions)
    return replace(
        extras,
        tables=extras.tables | {"bed": Table(header, rows)},
        volumes=extras.volumes | {"dose-bed-repair": Volume(volume.astype(np.float32), dose.grid)},
        facts=extras.facts | {"session_min": float(delivery.beam_on_min / fractions + gaps_min[:-1].sum())},
        lesion_facts=facts,
    )


def _lattice(low_mm: Floats, high_mm: Floats, most_nodes: int) -> Grid:
    return Grid.covering(
        low_mm, high_mm, max(NEAR_MM, float(np.cbrt(np.prod(high_mm - low_mm) / most_nodes)))
    )
