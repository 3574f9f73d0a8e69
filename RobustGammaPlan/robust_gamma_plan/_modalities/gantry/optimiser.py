"""A plan of protons or photons in the making: the weights of spots, beamlets or segments."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..._anatomy.grid import Grid
from ..._anatomy.structure import Structure
from ..._arrays import Bools, Floats
from ..._errors import InputError
from ..._evaluate.dose_field import DoseField, RecomputedField
from ..._evaluate.job import Job
from ..._optimize.first_order import DoseModel
from ..._optimize.objectives import MaxDose, UniformDose
from ..._optimize.optimiser import LEAST_COST, Stage, Tensions
from ..._optimize.robustness import Robustness
from ..._optimize.terms import Region, Term
from ..._optimize.weights import Weights
from ..._spec.goals import Goal
from ..._uncertainty.scenarios import NOMINAL
from . import defaults
from .dose_grid import dose_grid, near_targets
from .fields import Fields
from .influence import BeamLookUps, SamplePoints, by_beam
from .pencils import Beam
from .regions import Regions

D = TypeVar("D", bound=Fields[Any])
RIM_MM, FAR_MM = 2.0, 40.0  # the fall-off begins so far outside a target, and is over by then
ROUGH_MM = 8.0  # of a grid that only tells where the dose is high


class GantryOptimiser(ABC, Generic[D]):
    price, softness = defaults.PRICE, defaults.SOFTNESS

    def __init__(
        self, job: Job, beams: Sequence[Beam], robustness: Robustness | None = None, free: Bools | None = None
    ) -> None:
        """At first only the `free` ones of the beams' weights are variables."""
        self.job, self.beams, self.robustness = job, beams, robustness or Robustness(job)
        self.regions, self.tensions = Regions(job, beams), Tensions()
        self._beam_look_ups = BeamLookUps(beams)
        self._is_settling = False
        self._samples = WeakKeyDictionary[Region, SamplePoints]()
        self._candidates: dict[int, tuple[Floats, SamplePoints]] = {}
        self.weights = Weights(self.robustness, self.model, np.ones(sum(beam.is_on.sum() for beam in beams)))
        if free is not None:
            self.weights.use_columns(free, np.ones(len(free)))
        self._dose_gy = max(job.prescription.doses_gy.values())
        self._covered = [self.coverage_region(target) for target in job.targets]
        self._unit_cc = sum(region.volumes_cc.sum() for region in self._covered)
        self._costs = self._chosen_costs()
        self._start()

    def _start(self) -> None:
        """Even weights that give the targets their prescriptions on average, and the price of each."""
        pairs = zip(self.doses(self._covered), self.job.prescription.doses_gy.values(), strict=True)
        if not (share := np.mean([doses.mean() / dose_gy for doses, dose_gy in pairs])) > 0:
            raise InputError("The beams cannot reach the targets; check that these lie in the patient.")
        self.weights.values = self.weights.values / share
        tissue, weight = self.regions.tissue, defaults.INTEGRAL_WEIGHT * self.job.spec.priorities.fall_off
        weight *= 1 if self.job.spec.automatic else LEAST_COST
        slopes = weight * tissue.volumes_cc / self._unit_cc / self._dose_gy
        self.weights.prices = (
            self._beam_look_ups.influence([self.sample_points(tissue)]).gradient([slopes[None]]).clip(0)
        )

    @abstractmethod
    def rounds(self, terms: Callable[[], list[Term]]) -> Iterator[tuple[Stage, float]]: ...

    @abstractmethod
    def delivery(self) -> D: ...

    def search(self, terms: Callable[[], list[Term]], end: float) -> Iterator[tuple[Stage, float]]:
        """The rounds before the plan is deliverable. The evaluator is asked in every third."""
        for turn in range(1, defaults.ROUNDS + 1):
            self.weights.solve(terms(), self.steps)
            yield Stage.SEARCH if (defaults.ROUNDS - turn) % 3 else Stage.DRAFT, end * turn / defaults.ROUNDS

    def settle(self, terms: Callable[[], list[Term]]) -> Iterator[tuple[Stage, float]]:
        self._is_settling = True
        while True:
            self.weights.solve(terms(), self.steps)
            yield Stage.DELIVERABLE, 0.9

    @property
    def steps(self) -> int:
        return defaults.STEPS if self.job.spec.automatic else defaults.EXACT_STEPS

    @property
    def gap(self) -> float | None:
        return self.weights.gap

    def coverage_region(self, target: Structure) -> Region:
        return self.regions.of(target, self.job.spec.uses_scenarios, is_treated=True)

    def region(self, structure: Structure, moves: bool, goal: Goal | None = None) -> Region:
        return self.regions.of(structure, moves)

    def costs(self) -> list[Term]:
        return self._costs

    def _chosen_costs(self) -> list[Term]:
        tissue, weight = self.regions.tissue, defaults.SPILL_WEIGHT * self.job.spec.priorities.selectivity
        weights = weight * tissue.volumes_cc / self._unit_cc / self._dose_gy**2
        terms = []
        if self.job.spec.automatic:
            terms.append(Term(MaxDose(self._fallen_dose(tissue.points_mm), weights), tissue))
        for region, dose_gy in zip(self._covered, self.job.prescription.doses_gy.values(), strict=True):
            terms += self.target_costs(region, dose_gy, self._is_own(region, dose_gy))
        return terms

    def target_costs(self, region: Region, dose_gy: float, is_own: Bools) -> list[Term]:
        weights = defaults.EVEN_WEIGHT * region.shares * is_own / dose_gy**2 / len(self._covered)
        return [Term(UniformDose(dose_gy, weights), region)] if self.job.spec.automatic else []

    def _is_own(self, region: Region, dose_gy: float) -> Bools:
        """Where no target with a higher prescription lies, or may come to lie."""
        points = region.points_mm if region.pool is None else region.pool @ region.points_mm
        is_own, reach_mm = np.ones(len(points), bool), self.regions.reach_mm
        for target, other_gy in zip(self.job.targets, self.job.prescription.doses_gy.values(), strict=True):
            if other_gy > dose_gy:
                is_own &= target.distance_mm(points, reach_mm + 1) > reach_mm
        return is_own

    def _fallen_dose(self, points_mm: Floats) -> Floats:
        """What a good plan has fallen to in normal tissue."""
        levels = np.zeros(len(points_mm))
        for target, dose_gy in zip(self.job.targets, self.job.prescription.doses_gy.values(), strict=True):
            beyond_mm = np.maximum(target.distance_mm(points_mm, FAR_MM) - self.regions.reach_mm - RIM_MM, 0)
            share = defaults.FAR_LEVEL + (1 - defaults.FAR_LEVEL) * np.exp(-beyond_mm / defaults.FALL_OFF_MM)
            levels = np.maximum(levels, dose_gy * share)
        return levels

    def sample_points(self, region: Region) -> SamplePoints:
        if region not in self._samples:
            scenarios = self.job.ensemble.scenarios if region.moves else NOMINAL
            self._samples[region] = SamplePoints(region.deformed(self.job)[0], scenarios, region.pool)
        return self._samples[region]

    def model(self, regions: Sequence[Region]) -> DoseModel:
        return self._beam_look_ups.influence([self.sample_points(region) for region in regions])

    def has_changed(self, region: Region) -> bool:
        return True

    def doses(self, regions: Sequence[Region]) -> list[Floats]:
        return self.weights.doses(regions)

    def gradient(self, term: Term) -> Floats:
        return self.weights.gradient(term)

    def dose_at(self, points_mm: Floats) -> Floats:
        _, samples = self._candidates.setdefault(id(points_mm), (points_mm, SamplePoints(points_mm)))
        return self._beam_look_ups.influence([samples]).doses(self.weights.columns)[0][0]

    def field(self, structures: Sequence[Structure]) -> DoseField:
        fields = Fields(self.beams, by_beam(self.beams, self.weights.columns))
        rough = fields.dose_on(Grid.covering(*self.job.outline.occupancy.grid.bounds_mm, ROUGH_MM))
        if not self._is_settling:
            return RecomputedField([rough], fields.sampler, len(self.beams))
        # The last calibration seeks its peaks from the written nodes, and must find none that is news.
        near = fields.dose_on(near_targets(self.job, dose_grid(self.job, rough), RIM_MM))
        return RecomputedField([near, rough], fields.sampler, len(self.beams))
