"""What is worth looking at in a result, worked out in the planning process. Imports no Slicer."""

from typing import Any

import numpy as np

from ..._anatomy.grid import Grid, Volume
from ..._arrays import Floats
from ..._evaluate.structure_dose import ROUGH
from ..._evaluate.verdict import deciding_place
from ..._modalities.gantry.fields import Fields
from ..._planning.result import DoseResult, PlanResult
from ..._spec.goals import Metric
from ..._uncertainty.drawing import loop
from ..._uncertainty.scenarios import Scenarios

FRAMES, LOOP_FRAMES, MOST_MOVIE_VOXELS = 21, 24, 300_000


def worst_first(result: DoseResult) -> tuple[list[dict[str, Any]], Scenarios]:
    """Simulated treatments at even steps from the worst to the best, by their least covered target."""
    job, scenarios = result._job, result._job.scenarios("report")

    def least_coverage(courses: Scenarios, share: float) -> Floats:
        percents = [
            result._evaluation.doses[name].simulated([Metric("V", dose_gy)], courses, share)[0]
            for name, dose_gy in job.prescription.doses_gy.items()
        ]
        return np.min(percents or [np.full(len(courses), 100)], axis=0).clip(0, 100) / 100

    ranks = np.linspace(0, len(scenarios) - 1, FRAMES).astype(int)
    picked = np.argsort(least_coverage(scenarios, ROUGH), kind="stable")[ranks]
    coverage = least_coverage(scenarios[picked], 1)
    picked = picked[np.argsort(coverage, kind="stable")]
    return [
        {"coverage": share, "transforms": [f.transforms[0] for f in scenarios[s : s + 1].fractions()]}
        for s, share in zip(picked, np.sort(coverage), strict=True)
    ], scenarios[picked]


def least_certain(result: DoseResult) -> dict[str, Any]:
    """The point of any target that is least likely to get its prescription; of equals, the coldest."""
    hottest_mm = result.dose.grid.to_mm(np.unravel_index(result.dose.values.argmax(), result.dose.grid.shape))
    spots: list[tuple[float, dict[str, Any]]] = [
        (np.inf, {"spot_mm": hottest_mm, "spot_probability": 0, "centre_mm": hottest_mm})
    ]
    for structure, dose_gy in zip(
        result._job.targets, result._job.prescription.doses_gy.values(), strict=True
    ):
        points = structure.samples_mm()
        chances = result._maps.probability.at(points)
        scores = chances + 1e-3 * result._maps.lowest.at(points) / dose_gy
        worst = scores.argmin()
        spot = {
            "spot_mm": points[worst],
            "spot_probability": chances[worst],
            "centre_mm": structure.centre_mm,
            "size_mm": np.ptp(structure.bounds_mm, axis=0).max(),
        }
        spots.append((scores[worst], spot))
    return min(spots, key=lambda pair: pair[0])[1]


def deciding_places(result: DoseResult) -> dict[str, Any]:
    """The spot behind each finding, if it has one, and behind each target, limit, goal and default goal."""
    asked, found = result._job.prescription, result._evaluation
    coldest = [found.doses[name].extreme(-1)[1] for name in asked.covered_gy]
    return {
        "findings_mm": [finding.place_mm for finding in result._findings],
        "goals_mm": coldest
        + [deciding_place(goal, found) for goal in (*asked.limits, *asked.goals, *asked.default_goals)],
    }


def beam_outlines(result: DoseResult) -> list[dict[str, Any]]:
    """Each beam's open spots or beamlets in the isocentre's plane, with their weights."""
    if not (isinstance(result, PlanResult) and isinstance(fields := result._delivery, Fields)):
        return []
    return [
        {
            "corners_mm": beam.geometry.corners_mm(),
            "to_source": beam.geometry.view.axes[2],
            "weights": (weights.sum(axis=0) / max(weights.sum(axis=0).max(), 1e-12)).round(3),
        }
        for beam, weights in zip(fields.beams, fields.weights, strict=True)
    ]


def movies(result: DoseResult, treatments: Scenarios) -> dict[str, list[Volume]]:
    """For protons, the dose in those treatments, and in a smooth loop of samples (Wahl, chapter VI)."""
    if "spots" not in result._facts:
        return {}
    grid = result.dose.grid
    while grid.size > MOST_MOVIE_VOXELS:
        grid = Grid.covering(*result.dose.grid.bounds_mm, grid.spacing_mm[0] * 1.25)
    courses = {
        "treatments": treatments,
        "loop": loop(result._job.errors, LOOP_FRAMES, result._job.rng("report", 1)),
    }
    return {
        name: [
            Volume(one.reshape(grid.shape), grid)
            for one in result._field.sampler(grid.points_mm(), own)(slice(None))
        ]
        for name, own in courses.items()
    }
