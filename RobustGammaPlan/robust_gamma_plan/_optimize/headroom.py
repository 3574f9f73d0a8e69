"""A goal in summed EQD2, as one on this course's own dose.

A point's dose counts by a gain: the goal's physical bound over the room that earlier courses leave there.
The sum then passes its level exactly where the counted dose passes the bound, and the counted dose is in
proportion to the plan, as the loop and the normalisation need it to be.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._evaluate.dose_field import DoseField
from .._evaluate.job import Job
from .._evaluate.summed_dose import SummedField, Tolerance
from .._spec.goals import Goal
from .._uncertainty.scenarios import NOMINAL
from .objectives import MaxDose, MaxMeanDose, Penalty, Ramp
from .terms import Region


class Headroom:
    def __init__(self, job: Job, goal: Goal) -> None:
        self._job, self._goal, self._bound_gy = job, goal, goal.as_dose_bound().bound
        self._tolerance: Tolerance = job.prescription.tolerance(goal.structure)

    def field(self, present: DoseField) -> DoseField:
        """The counted dose, for any goal but a mean."""
        structure = self._job.prescription.by_name[self._goal.structure]
        return SummedField.within(
            structure, present, self._tolerance, lambda gy, prior: gy * self._gain(prior)
        )

    def _gain(self, prior_gy: Floats) -> Floats:
        return (self._bound_gy / self._tolerance.room_gy(self._goal.level_gy, prior_gy)).astype(np.float32)

    def gains(self, points_mm: Floats) -> Floats:
        """At a confidence, by each point's worse prior dose under the registration's error."""
        scenarios, confidence = self._job.scenarios("optimise"), self._goal.confidence
        if not (confidence and scenarios.registrations):
            return self._gain(self._tolerance.prior_at(points_mm))
        prior = self._tolerance.prior(points_mm, scenarios)(slice(64))
        return self._gain(np.quantile(prior, confidence if self._goal.at_most else 1 - confidence, axis=0))

    def mean_gains(self, points_mm: Floats, doses: Floats, shares: Floats) -> Floats:
        """For a mean, as steep as the EQD2 is at each of these doses."""
        tolerance = self._tolerance
        slopes = 2 * doses / tolerance.fractions + tolerance.alpha_beta_gy
        prior = tolerance.prior(points_mm, NOMINAL)(slice(None))
        counted = self.counted_mean(doses[None], prior, shares)[0]
        return (slopes * max(counted, 1e-9) / max(float(shares @ (slopes * doses)), 1e-9)).astype(np.float32)

    def counted_mean(self, doses: Floats, prior_gy: Floats, shares: Floats) -> Floats:
        """For each course, the bound over the factor on the dose that takes the sum's mean to its level."""
        tolerance, mean = self._tolerance, np.maximum(doses @ shares, 1e-9)
        # An uneven dose is like an even one in fewer fractions.
        fractions = tolerance.fractions * mean**2 / np.maximum(doses**2 @ shares, 1e-18)
        rooms = [
            Tolerance(tolerance.alpha_beta_gy, own, ()).room_gy(self._goal.level_gy, prior)
            for own, prior in zip(fractions, prior_gy @ shares, strict=True)
        ]
        return self._bound_gy * mean / rooms

    def counted_means(self, present: DoseField, count: int) -> Floats:
        """As planned, or in the calibration's treatments if the goal has a confidence."""
        job, structure = self._job, self._job.prescription.by_name[self._goal.structure]
        scenarios = job.scenarios("calibrate")[:512] if self._goal.confidence else NOMINAL
        points, volumes_cc = structure.weighted_samples(
            job.rng("calibrate", 1), count // (8 if self._goal.confidence else 1)
        )
        doses = self._tolerance.present(present, points, scenarios)(slice(None))
        prior = self._tolerance.prior(points, scenarios)(slice(None))
        return self.counted_mean(doses, prior, volumes_cc / volumes_cc.sum())


class CountedDose:
    """A summed goal's view of the optimiser's doses."""

    def __init__(self, job: Job, goal: Goal) -> None:
        self.headroom, self._is_mean = Headroom(job, goal), goal.metric.kind == "mean"
        self._gains: Floats = np.zeros(0)

    def of(self, region: Region, doses: Floats) -> Floats:
        points = region.points_mm if region.pool is None else region.pool @ region.points_mm
        if self._is_mean:
            self._gains = self.headroom.mean_gains(points, doses.mean(axis=0), region.shares)
        elif len(self._gains) != len(points):
            self._gains = self.headroom.gains(points)
        return doses * self._gains

    def on_physical_dose(self, penalty: Penalty) -> Penalty:
        """The same penalty of the dose itself as the given one is of the counted dose."""
        gains, weights = self._gains, penalty.weights
        if isinstance(penalty, MaxDose):
            ramp = Ramp(penalty.ramp.bend_gy / gains)
            return replace(penalty, level_gy=penalty.level_gy / gains, weights=weights * gains**2, ramp=ramp)
        assert isinstance(penalty, MaxMeanDose)
        gain = float((weights * gains).sum() / weights.sum())
        return replace(penalty, level_gy=penalty.level_gy / gain, weights=weights * gains * gain)
