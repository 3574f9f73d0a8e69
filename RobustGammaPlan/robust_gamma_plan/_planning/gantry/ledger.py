"""Penalties sorted by the risk measure that judges them, for scenarios or for closed-form moments."""

from collections import defaultdict

import numpy as np

from ..._arrays import Floats
from ..._optimize.expectations import ExpectedSquare
from ..._optimize.first_order import Criteria, Penalty, mixed
from ..._optimize.objectives import MaxDose, Objective, UniformDose, resized
from ..._optimize.risk import NO_RISK
from ..job import Job
from ..robustness import course_risk, tail_risk, voxelwise_pooling, worst_pooling
from .probes import Region


class Ledger:
    """For probes whose rows are the ensemble's single fractions."""

    def __init__(self, job: Job) -> None:
        self._job, self._mixing = job, job.ensemble.mixing
        self.clear()

    def clear(self) -> None:
        self.single: list[Penalty] = []  # one value, whatever happens
        self._by_confidence: dict[float | None, list[Penalty]] = defaultdict(list)

    def courses(self, region: Region, doses: list[Floats]) -> Floats:
        """The region's doses, [course, voxel]."""
        return mixed(self._mixing if region.moves else None, doses[region.probe])

    def add(self, objective: Objective, region: Region, confidence: float | None = None) -> None:
        pooling = None if confidence else voxelwise_pooling(self._job, objective)
        if not region.moves:
            self.single.append(Penalty(objective, region.probe))
        elif pooling:
            self.single.append(Penalty(objective, region.probe, self._mixing, pooling))
        else:
            objective = objective if region.sizes is None else resized(objective, region.sizes)
            self._by_confidence[confidence].append(Penalty(objective, region.probe, self._mixing))

    def add_for_each_fraction(self, objective: Objective, region: Region) -> None:
        self.single.append(
            Penalty(
                objective, region.probe, None, worst_pooling(self._job, objective) if region.moves else None
            )
        )

    def criteria(self) -> Criteria:
        return [
            (self.single, NO_RISK),
            *((own, course_risk(self._job, key)) for key, own in self._by_confidence.items()),
        ]


class MomentLedger(Ledger):
    """For probes whose rows are the expected dose and its modes.

    Squares get their exact expectation. All else is held at a quantile of normal doses with that low-rank
    covariance, through fixed combinations of the modes.
    """

    def __init__(self, job: Job, modes: int) -> None:
        super().__init__(job)
        count = max(2 * modes, 48)
        normal = np.sqrt(count) * np.linalg.qr(job.rng("optimise", 2).normal(size=(count, modes)))[0]
        self._mixing = np.column_stack([np.ones(2 * count), np.vstack([normal, -normal])])

    def add(self, objective: Objective, region: Region, confidence: float | None = None) -> None:
        if not region.moves:
            self.single.append(Penalty(objective, region.probe))
        elif isinstance(objective, MaxDose | UniformDose) and not confidence:
            self.single.append(
                Penalty(ExpectedSquare(objective.level_gy, objective.weights, objective.sign), region.probe)
            )
        else:
            self._by_confidence[confidence].append(Penalty(objective, region.probe, self._mixing))

    def add_for_each_fraction(self, objective: Objective, region: Region) -> None:
        self.add(objective, region, self._job.prescription.confidence)

    def criteria(self) -> Criteria:
        assert self._mixing is not None
        count, usual = len(self._mixing), self._job.prescription.confidence
        return [
            (self.single, NO_RISK),
            *((own, tail_risk(count, key or usual)) for key, own in self._by_confidence.items()),
        ]
