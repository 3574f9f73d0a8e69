"""A new modality is one class and a line in the registry, and a new kind of objective is one class."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from robust_gamma_plan import Case, ErrorModel, Grid, Objective, PlanSpec, Target, Volume, plan, write_result
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._evaluate.dose_field import DoseField
from robust_gamma_plan._modalities import registry
from robust_gamma_plan._modalities.modality import Modality
from robust_gamma_plan._optimize.objectives import Derivatives, MaxDose
from robust_gamma_plan._optimize.optimiser import SparingWeights
from robust_gamma_plan._optimize.risk_model import RiskModel
from robust_gamma_plan._optimize.terms import Region, Term
from robust_gamma_plan._optimize.weights import Weights
from robust_gamma_plan._records import Table
from robust_gamma_plan._spec import objective, plan_spec
from support import ball_points, values_at, water_head

CENTRES = Grid.covering((-6, -6, -6), (6, 6, 6), 3).points_mm()
GRID = Grid.covering((-20, -20, -20), (20, 20, 20), 0.5)
CASE = Case([ellipsoid("T", 0, 6, spacing_mm=0.2), ellipsoid("O", (10, 0, 0), 2), water_head()])


def matrix(points):
    return np.exp(
        -((points**2).sum(axis=1)[:, None] - 2 * points @ CENTRES.T + (CENTRES**2).sum(axis=1)) / 12
    )


@dataclass(frozen=True)
class Blobs:
    """A delivery: the heights of Gaussian blobs of dose."""

    heights: np.ndarray

    def __len__(self):
        return np.count_nonzero(self.heights)

    def dose_at(self, points):
        return matrix(points) @ self.heights

    def dose_on(self, grid):
        x, y, z = (
            np.exp(-((grid.to_mm(np.outer(range(n), axis)) @ axis - np.arange(-6, 7, 3)[:, None]) ** 2) / 12)
            for n, axis in zip(grid.shape, np.eye(3), strict=True)
        )
        return Volume(
            np.einsum("abc,ai,bj,ck->ijk", self.heights.reshape(5, 5, 5), x, y, z, optimize=True).astype(
                "f4"
            ),
            grid,
        )

    def scaled(self, factor):
        return Blobs(factor * self.heights)

    def deliverable(self):
        return self

    def table(self):
        return "blobs", Table(["height"], self.heights[:, None].tolist())

    facts = volumes = to_plain = lambda self: {}


@dataclass(frozen=True)
class Matrices:
    parts: list

    def doses(self, weights):
        return [(part @ weights)[None] for part in self.parts]

    def gradient(self, slopes):
        return sum(own[0] @ part for own, part in zip(slopes, self.parts, strict=True))


class BlobOptimiser:
    gap, objective_scale, softness, sparing = None, 1, 0.04, SparingWeights(0, 0)
    search_rounds, checks_drafts = 4, False

    def __init__(self, job):
        self.warm_start = {}
        self.risk_model, self._rng = RiskModel(job), job.rng("points")
        self._weights = Weights(
            self.risk_model, lambda own: Matrices([matrix(r.points_mm) for r in own]), np.ones(125)
        )
        self.doses, self.gradient = self._weights.doses, self._weights.gradient
        self.has_changed = lambda region: True
        points = self._rng.uniform(-12, 12, (3000, 3))
        points = points[np.linalg.norm(points, axis=1) > 6]
        self._spill = Term(
            MaxDose(0, np.full(len(points), 0.01 / len(points))), Region("", points, np.ones(len(points)))
        )

    def region(self, structure, moves=False, goal=None):
        return Region(structure.name, *structure.weighted_samples(self._rng, 1500))

    coverage_region = region

    def costs(self):
        return [self._spill]

    def solve(self, terms):
        self._weights.solve(terms, 40)

    def improve_geometry(self):
        pass

    begin_sparing = improve_geometry

    def make_deliverable(self, terms):
        return True

    def rough_dose(self, region):
        return self.delivery().dose_at(region.points_mm)

    def field(self, structures):
        return DoseField([self.delivery().dose_on(GRID)])

    def delivery(self):
        return Blobs(self._weights.values)


class BlobMachine(Modality):
    name = "blobs"

    def optimiser(self, job, start, progress):
        return BlobOptimiser(job)

    def field(self, job, delivery):
        return DoseField([delivery.dose_on(GRID)])

    def mapping(self, job, field):
        return GRID, None

    def load(self, data):
        raise NotImplementedError

    def default_goals(self, spec, style):
        return plan_spec.DefaultGoals(target_maximum_percent=200)


@pytest.fixture
def spec():
    modalities, kinds = dict(registry.MODALITIES), set(objective.KINDS)
    registry.register(BlobMachine())
    errors = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0)
    yield PlanSpec(targets=[Target("T", 10)], modality="blobs", robustness="none", errors=errors)
    del registry.MODALITIES["blobs"]
    plan_spec.MODALITY_NAMES[:] = modalities
    for name in set(objective.KINDS) - kinds:
        del objective.KINDS[name]


@pytest.mark.rough
def test_a_new_modality_gets_goals_limits_a_verdict_and_files(spec, tmp_path):
    result = plan(CASE, replace(spec, limits=["O: Dmax <= 2.5 Gy"]))  # it would get 3.1
    assert result.summary["verdict"] == {"passes": True, "findings": []}
    assert np.mean(values_at(result.dose, ball_points(0, 6, 50_000)) >= 10) == pytest.approx(0.982, abs=0.006)
    mask = CASE.structure("O").mask  # a limit holds in the whole of its voxels
    points = np.argwhere(mask.values)[:, None] + np.argwhere(np.ones((3, 3, 3))) / 2 - 0.5
    # The loop leaves slack that costs next to nothing, so the plan need not sit on its limit.
    assert 0.85 * 2.5 < values_at(result.dose, mask.grid.to_mm(points.reshape(-1, 3))).max() <= 2.5
    write_result(result, tmp_path / "out")
    assert (tmp_path / "out/blobs.csv").exists()


@pytest.mark.rough
def test_a_new_objective_is_one_class(spec):
    @dataclass(frozen=True)
    class Cube(objective.Kind, name="cube", needs=("dose_gy",)):
        level_gy: float
        weights: np.ndarray
        sign, is_convex = 1, True

        def values(self, doses):
            return np.maximum(doses - self.level_gy, 0) ** 3 @ self.weights

        def derivatives(self, doses):
            return Derivatives(3 * np.maximum(doses - self.level_gy, 0) ** 2 * self.weights)

    asked = replace(spec, objectives=[Objective(kind="cube", structure="O", dose_gy=0, weight=0.1)])
    without, with_it = (plan(CASE, one).summary["structures"]["O"]["mean_gy"] for one in (spec, asked))
    assert with_it < 0.8 * without
