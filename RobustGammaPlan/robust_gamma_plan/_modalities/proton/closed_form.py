"""An analytic plan's expected dose, σ, DVH statistics and metric moments, with no scenario."""

from dataclasses import replace

import numpy as np

from ..._anatomy.grid import Grid, Volume
from ..._anatomy.structure import Structure
from ..._arrays import Floats, triple
from ..._evaluate.job import Job
from ..._evaluate.maps import DoseMaps
from ..._evaluate.normal_doses import NormalDoses, beta_quantile, normal_quantile
from ..._records import Cell, Table
from ..._spec.error_model import ErrorModel
from ..modality import Extras
from .delivery import ProtonDelivery
from .modes import Modes
from .moments import covariance, dose_moments

TOLERANCE, COVARIANCE_TOLERANCE = 0.002, 0.01
ROTATION_SHARE = 0.05
VOXELS, LEVELS = 200, 100
DVH_HEADER = "structure dose_gy mean_percent sd_percent normal_p5 normal_p95 beta_p5 beta_p95"


def with_moments(job: Job, delivery: ProtonDelivery, maps: DoseMaps) -> Extras:
    spec, grid = job.spec, maps.nominal.grid
    lines = spec.protons.line_correlations
    correlation = spec.protons.correlation if lines is None else "beam"
    modes = Modes(delivery.beams, normal_errors(job), correlation, TOLERANCE, lines)
    moments = dose_moments(modes, delivery.weights, grid.points_mm())
    volumes = {
        "dose-sigma-systematic": _on(grid, np.sqrt(moments.systematic_variance)),
        "dose-sigma-random": _on(grid, np.sqrt(moments.random_variance)),
    }
    if not _left_out(spec.errors) and not _turns_much(job):  # or else the sampled maps are the truer
        maps = replace(
            maps, expected=_on(grid, moments.expected), sigma=_on(grid, moments.sigma(spec.fractions))
        )
    asked = {goal.structure for goal in (*job.prescription.goals, *job.prescription.limits)}
    asked |= {job.case.structure(objective.structure).name for objective in spec.objectives}
    doses = {
        structure.name: normal_doses(replace(modes, tolerance=COVARIANCE_TOLERANCE), delivery, structure)
        for structure in job.prescription.structures
        if structure.name in job.prescription.covered_gy or structure.name in asked
    }
    tables = {
        "analytic-dvh": _dvh_table(doses, float(maps.nominal.values.max())),
        "analytic-moments": _moments_table(job, doses),
    }
    return Extras(maps, tables, volumes, warnings=tuple(_caveats(job)))


def normal_doses(
    modes: Modes, delivery: ProtonDelivery, structure: Structure, count: int = VOXELS
) -> NormalDoses:
    points, volumes_cc = structure.weighted_samples(np.random.default_rng(0), count)
    means = dose_moments(replace(modes, tolerance=np.inf), delivery.weights, points).expected
    return NormalDoses(
        means,
        covariance(modes, delivery.weights, points, delivery.fractions),
        volumes_cc / volumes_cc.sum(),
    )


def _on(grid: Grid, values: Floats) -> Volume:
    return Volume(values.astype(np.float32).reshape(grid.shape), grid)


def _dvh_table(doses: dict[str, NormalDoses], highest_gy: float) -> Table:
    levels_gy, rows = np.linspace(0, 1.05 * highest_gy, LEVELS + 1)[1:].round(2), list[tuple[Cell, ...]]()
    for name, own in doses.items():
        mean, sd = own.dvh(levels_gy)
        quantiles = [of(mean, sd, share) for of in (normal_quantile, beta_quantile) for share in (0.05, 0.95)]
        percents = (100 * np.column_stack([mean, sd, *quantiles])).round(3)
        rows += [
            (name, level_gy, *row)
            for level_gy, row in zip(levels_gy.tolist(), percents.tolist(), strict=True)
        ]
    return Table(DVH_HEADER.split(), rows)


def _moments_table(job: Job, doses: dict[str, NormalDoses]) -> Table:
    wanted = [(name, "mean dose", 1.0) for name in doses] + [
        (job.case.structure(one.structure).name, f"EUD, a = {one.exponent:g}", one.exponent)
        for one in job.spec.objectives
        if one.exponent
    ]
    rows = [
        (
            name,
            label,
            *np.round(doses[name].eud(exponent), 3).tolist(),
            f"{VOXELS} voxels{'' if exponent == 1 else ', Taylor series'}",
        )
        for name, label, exponent in wanted
    ]
    return Table(("structure", "metric", "expected_gy", "sd_gy", "approximation"), rows)


def normal_errors(job: Job) -> ErrorModel:
    """The errors as the closed form knows them: a rotation is the shift that it gives the targets."""
    errors = job.errors
    points = np.concatenate([target.samples_mm(count=500) for target in job.targets]) - job.rotation_centre_mm
    shifts = np.cross(np.diag(np.radians(errors._turns_deg))[:, None], points)
    turned = (shifts**2).mean(axis=1).sum(axis=0)
    setup_sd_mm = np.minimum(np.sqrt(np.square(errors.setup_sd_mm) + turned), 10)
    return replace(errors, setup_sd_mm=triple(setup_sd_mm), rotation_sd_deg=0)


def _left_out(errors: ErrorModel) -> bool:
    further = errors.moves, errors.random_moves, errors.landmarks, errors.structures
    return any(further) or errors.random_sd_factors != (1,)


def _turns_much(job: Job) -> bool:
    """Whether the rotation changes the size of the shift by more than the closed form's own accuracy."""
    given, normal = np.array(job.spec.errors.setup_sd_mm), np.array(normal_errors(job).setup_sd_mm)
    return bool((normal > (1 + ROTATION_SHARE) * given + 1e-6).any())


def _caveats(job: Job) -> list[str]:
    errors, correlation, caveats = job.spec.errors, job.spec.protons.correlation, []
    if _left_out(errors):
        caveats.append(
            "The analytic tables and the two parts of σ know normal shifts and range errors alone. "
            "The chances, the expected dose and the total σ are sampled, and count all errors."
        )
    if _turns_much(job):
        caveats.append(
            "The analytic tables and the two parts of σ take the rotation as the shift that it gives the "
            "targets, which is wrong far from them. The expected dose and the total σ are sampled."
        )
    if job.spec.protons.correlation_matrix:
        caveats.append(
            "The expected dose, σ and analytic tables follow the correlation matrix. The plan is made for "
            "errors of whole beams. The chances and DVH bands are of treatments in which all beams "
            "share them."
        )
    elif correlation != "patient":
        caveats.append(
            f"The expected dose, σ and analytic tables take errors to be independent for each {correlation}. "
            "The chances and DVH bands are of treatments in which all beams share them."
        )
    return caveats
