"""This course and earlier ones, summed as the equivalent dose in fractions of 2 Gy."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .._anatomy.grid import Grid, Volume
from .._anatomy.prior_course import PriorCourse
from .._anatomy.structure import Structure
from .._arrays import Floats
from .._uncertainty.scenarios import NOMINAL, Scenarios
from .dose_field import BoundedField, DoseField
from .extremes import peaks
from .wide_dose import FAINT

ROUGH_VOXELS = 30_000
LEAST_ROOM = 0.01  # of the room that there would be with no prior dose


def eqd2_gy(dose_gy: Floats, fractions: float, alpha_beta_gy: Floats | float) -> Floats:
    return dose_gy * (dose_gy / fractions + alpha_beta_gy) / (2 + alpha_beta_gy)


def physical_gy(eqd2: Floats | float, fractions: float, alpha_beta_gy: float) -> Floats:
    """The inverse of `eqd2_gy`."""
    half = fractions * alpha_beta_gy / 2
    return np.sqrt(half**2 + fractions * (2 + alpha_beta_gy) * np.maximum(eqd2, 0)) - half


def prior_field(course: PriorCourse) -> DoseField:
    """Past a face where it is faint, a dose is taken to go on so. Past any other it is unknown."""
    values = course.dose.values
    faces, faint_gy = list(product(range(3), (0, -1))), FAINT * values.max()
    faint = tuple((axis, end) for axis, end in faces if values.take(end, axis).max() <= faint_gy)
    return (
        DoseField([course.dose])
        if len(faint) == len(faces)
        else BoundedField([course.dose], open_faces=faint)
    )


@dataclass(frozen=True, eq=False)
class Tolerance:
    """What one tissue makes of this course's fractions, and what it has had before."""

    alpha_beta_gy: float
    fractions: float
    courses: Sequence[tuple[PriorCourse, DoseField]]

    def prior(self, points_mm: Floats, scenarios: Scenarios = NOMINAL) -> Callable[[slice], Floats]:
        """EQD2, [scenario, point]. It stays with the tissue, so only the registration's error moves it."""
        moves = scenarios.registrations or (None,) * len(self.courses)
        parts = [
            (course, own is not None, field.sampler(points_mm, NOMINAL if own is None else Scenarios(own)))
            for (course, field), own in zip(self.courses, moves, strict=True)
        ]

        def doses(part: slice) -> Floats:
            total = np.zeros((len(range(len(scenarios))[part]), len(points_mm)), np.float32)
            for course, has_error, sampler in parts:
                own = sampler(part if has_error else slice(None))
                if course.fractions is not None:
                    own = eqd2_gy(own, course.fractions, self.alpha_beta_gy)
                total += (1 - course.recovery_percent / 100) * own
            return total

        return doses

    def prior_at(self, points_mm: Floats) -> Floats:
        return self.prior(points_mm)(slice(None))[0]

    def room_gy(self, level_gy: float, prior_gy: Floats | float) -> Floats:
        """What this course can give before the sum reaches that level. Never quite nothing."""
        own = self.fractions, self.alpha_beta_gy
        least_gy = max(LEAST_ROOM * float(physical_gy(level_gy, *own)), 1e-3)
        return np.maximum(physical_gy(level_gy - prior_gy, *own), least_gy)

    def evened(self, fractions: Iterable[Floats]) -> Floats:
        """The dose in equal fractions with the EQD2 of unequal ones, each given as a whole course of it."""
        total: Floats | float = 0
        count, own = 0, (self.fractions, self.alpha_beta_gy)
        for doses in fractions:
            total, count = total + eqd2_gy(doses, *own), count + 1
        return physical_gy(total / count, *own)

    def present(self, field: DoseField, points_mm: Floats, scenarios: Scenarios) -> Callable[[slice], Floats]:
        """This course's doses, [scenario, point]. Where random errors make its fractions unequal, evened."""
        samplers = [field.sampler(points_mm, fraction) for fraction in scenarios.fractions()]
        return samplers[0] if len(samplers) == 1 else lambda part: self.evened(one(part) for one in samplers)

    def summed(self, doses: Floats, prior_gy: Floats) -> Floats:
        return eqd2_gy(doses, self.fractions, self.alpha_beta_gy) + prior_gy


@dataclass(frozen=True, eq=False)
class SummedField(DoseField):
    """A function of this course's dose and the prior EQD2, in one structure. Its patch is rough."""

    present: DoseField
    tolerance: Tolerance
    of: Callable[[Floats, Floats], Floats]

    @staticmethod
    def within(
        structure: Structure,
        present: DoseField,
        tolerance: Tolerance,
        of: Callable[[Floats, Floats], Floats] | None = None,
    ) -> "SummedField":
        """By default the function is their sum in EQD2."""
        low, high = structure.bounds_mm
        grid = Grid.covering(low, high, float(np.cbrt(np.prod(high - low) / ROUGH_VOXELS)))
        points, of = grid.points_mm(), of or tolerance.summed
        rough = of(DoseField(present.patches).at(points), tolerance.prior_at(points)).astype(np.float32)
        patch = Volume(rough.reshape(grid.shape), grid)
        return SummedField([patch], present.around(structure), tolerance, of)

    @property
    def effort(self) -> int:
        return self.present.effort + len(self.tolerance.courses)

    def sampler(self, points_mm: Floats, scenarios: Scenarios) -> Callable[[slice], Floats]:
        present, prior = (
            self.tolerance.present(self.present, points_mm, scenarios),
            self.tolerance.prior(points_mm, scenarios),
        )
        return lambda part: self.of(present(part), prior(part)).astype(np.float32)

    def deformed(self, positions_mm: Floats, scenarios: Scenarios, planned_mm: Floats) -> Floats:
        prior = self.tolerance.prior(planned_mm, scenarios)(slice(None))
        doses = (self.present.deformed(positions_mm, one, planned_mm) for one in scenarios.fractions())
        return self.of(self.tolerance.evened(doses), prior)

    def extremes(self, points_mm: Floats, scenarios: Scenarios) -> Sequence[DoseField]:
        moves = scenarios.registrations or (None,) * len(self.tolerance.courses)
        present = self.present.extremes(points_mm, scenarios)
        priors = [
            (course, field.extremes(points_mm, NOMINAL if own is None else Scenarios(own)))
            for (course, field), own in zip(self.tolerance.courses, moves, strict=True)
        ]
        ends = (0, -1) if max(map(len, [present, *(own for _, own in priors)])) > 1 else (0,)
        tolerances = [replace(self.tolerance, courses=[(c, own[end]) for c, own in priors]) for end in ends]
        return [
            replace(self, present=present[end], tolerance=one)
            for end, one in zip(ends, tolerances, strict=True)
        ]

    def likely_peaks(self, structure: Structure, sign: int) -> Floats:
        parts = [self.present, *(field for _, field in self.tolerance.courses)]
        return np.concatenate([peaks(structure, part, sign, np.zeros((0, 3)))[1] for part in parts])
