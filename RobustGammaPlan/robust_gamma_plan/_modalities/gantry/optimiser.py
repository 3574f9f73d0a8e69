"""A plan of protons or photons in the making: the weights of spots, beamlets or segments."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..._anatomy.grid import Grid
from ..._anatomy.structure import Structure
from ..._arrays import Bools, Floats
from ..._errors import InputError
from ..._evaluate.dose_field import DoseField, RecomputedField
from ..._evaluate.indices import nearest_target
from ..._evaluate.job import Job
from ..._optimize.first_order import DoseModel
from ..._optimize.objectives import MaxDose, UniformDose
from ..._optimize.optimiser import LEAST_COST, WarmStart
from ..._optimize.plan_costs import PlanCost, Shell, isodose_cost
from ..._optimize.risk_model import RiskModel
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
    sparing = defaults.SPARING
    search_rounds, checks_drafts = defaults.ROUNDS, True

    def __init__(
        self, job: Job, beams: Sequence[Beam], risk_model: RiskModel | None = None, free: Bools | None = None
    ) -> None:
        """At first only the `free` ones of the beams' weights are variables."""
        self.job, self.beams, self.risk_model = job, beams, risk_model or RiskModel(job)
        self._is_even = job.prescription.style == "conventional" or not job.spec.automatic
        self.objective_scale, self.softness = defaults.EVEN if self._is_even else defaults.PEAKED
        self.regions = Regions(job, beams)
        self.warm_start: WarmStart = {}
        self._beam_look_ups = BeamLookUps(beams)
        self._is_deliverable = False
        self._samples = WeakKeyDictionary[Region, SamplePoints]()
        self.weights = Weights(self.risk_model, self.model, np.ones(sum(beam.is_on.sum() for beam in beams)))
        if free is not None:
            self.weights.use_columns(free, np.ones(len(free)))
        self._dose_gy = max(job.prescription.doses_gy.values())
        self._covered = [self.coverage_region(target) for target in job.targets]
        self._unit_cc = sum(region.volumes_cc.sum() for region in self._covered)
        self._costs = self._chosen_costs()
        self._start()
        self._shells = self._shells_around_targets()

    def _start(self) -> None:
        """Even weights that give the targets their prescriptions on average, and the price of each."""
        pairs = zip(self.doses(self._covered), self.job.prescription.doses_gy.values(), strict=True)
        if not (share := np.mean([doses.mean() / dose_gy for doses, dose_gy in pairs])) > 0:
            raise InputError("The beams cannot reach the targets; check that these lie in the patient.")
        self.weights.values = self.weights.values / share
        tissue, weight = self.regions.tissue, defaults.INTEGRAL_WEIGHT * self.job.spec.priorities.fall_off
        weight *= 1 if self.job.spec.automatic else LEAST_COST
        gradients = weight * tissue.volumes_cc / self._unit_cc / self._dose_gy
        self.weights.linear_costs = (
            self._beam_look_ups.influence([self.sample_points(tissue)]).gradient([gradients[None]]).clip(0)
        )

    def _shells_around_targets(self) -> dict[str, Shell]:
        """Each target has the tissue that is nearest to it. An even dose pays for it only under a goal."""
        job, tissue, priorities = self.job, self.regions.tissue, self.job.spec.priorities
        factors = (
            (0, 0) if self._is_even else (priorities.selectivity, defaults.FALL_OFF * priorities.fall_off)
        )
        owners, doses = nearest_target(tissue.points_mm, job.targets), self.doses([tissue])[0][0]
        return {
            target.name: Shell(
                tissue,
                tissue.volumes_cc * (owners == index),
                target.volume_cc,
                job.prescription.doses_gy[target.name],
                doses,
                factors,
            )
            for index, target in enumerate(job.targets)
        }

    @abstractmethod
    def delivery(self) -> D: ...

    @abstractmethod
    def sequence(self) -> bool:
        """One step toward what the machine can give; whether it was the last."""

    def begin_sparing(self) -> None:
        self.weights.linear_costs = self.weights.linear_costs * (
            1 + defaults.BODY_SPARING * self.job.spec.sparing
        )

    def solve(self, terms: Sequence[Term]) -> None:
        self.weights.solve(terms, self.steps)
        doses = self.doses([self.regions.tissue])[0][0]
        for shell in self._shells.values():
            shell.follow(doses)

    def improve_geometry(self) -> None:
        """The beams stay as they are."""

    def make_deliverable(self, terms: Sequence[Term]) -> bool:
        self._is_deliverable = self.sequence()
        return self._is_deliverable

    def cost_behind(self, goal: Goal) -> PlanCost:
        return isodose_cost(self.job, goal, self._shells)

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
        return [*self._costs, *(term for shell in self._shells.values() for term in shell.terms())]

    def _chosen_costs(self) -> list[Term]:
        tissue, weight = (
            self.regions.tissue,
            defaults.NORMAL_TISSUE_WEIGHT * self.job.spec.priorities.selectivity,
        )
        weights = weight * tissue.volumes_cc / self._unit_cc / self._dose_gy**2
        terms = []
        if self.job.spec.automatic:
            terms.append(Term(MaxDose(self._fallen_dose(tissue.points_mm), weights), tissue))
        for region, dose_gy in zip(self._covered, self.job.prescription.doses_gy.values(), strict=True):
            terms += self.target_costs(region, dose_gy, self._is_own(region, dose_gy))
        return terms

    def target_costs(self, region: Region, dose_gy: float, is_own: Bools) -> list[Term]:
        dose_gy /= self.job.prescription.covering_share
        weights = defaults.HOMOGENEITY_WEIGHT * region.shares * is_own / dose_gy**2 / len(self._covered)
        return (
            [Term(UniformDose(dose_gy, weights), region)] if self.job.spec.automatic and self._is_even else []
        )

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

    def rough_dose(self, region: Region) -> Floats:
        return self._beam_look_ups.influence([self.sample_points(region)]).doses(self.weights.columns)[0][0]

    def field(self, structures: Sequence[Structure]) -> DoseField:
        fields = Fields(self.beams, by_beam(self.beams, self.weights.columns))
        rough = fields.dose_on(Grid.covering(*self.job.outline.occupancy.grid.bounds_mm, ROUGH_MM))
        if not self._is_deliverable:
            return RecomputedField([rough], fields.sampler, len(self.beams))
        # Use the output grid, so that normalising finds no new hot spot.
        grid = dose_grid(self.job, rough)
        near = fields.dose_on(near_targets(self.job, grid, RIM_MM) if structures else grid)
        return RecomputedField([near, rough], fields.sampler, len(self.beams))
