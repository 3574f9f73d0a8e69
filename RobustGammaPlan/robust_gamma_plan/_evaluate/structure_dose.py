"""One structure's dose, as planned and in simulated treatments."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain

import numpy as np

from .._anatomy.point_samples import CURVE_BITS, along_curve, dealt, importance_sample
from .._anatomy.structure import SAMPLE_SPACING_MM, Structure
from .._arrays import Floats, Ints
from .._compute import map_blocks
from .._spec.goals import MAXIMUM, MINIMUM, Metric
from .._uncertainty.scenarios import Scenarios
from .as_written import as_written
from .dose_field import DoseField
from .extremes import LIKELY, peaks
from .metrics import cumulative_dvh, measure
from .screening import far_apart, screened

FEWEST_SAMPLES, MOST_SAMPLES = 50_000, 200_000  # as planned; the most give a coverage of 98 % to ± 0.03 %
TARGET_POINTS, ORGAN_POINTS = (24_000, 6000), (12_000, 1500)  # in each scenario: the most and the fewest
DEFORMED_POINTS, SHELLS = 5000, 24
ROUGH, DVH_SHARE, FEWEST_SCREENED = 1 / 12, 1 / 4, 256  # shares of those points; scenarios
ROUGH_POINTS = 300, 1000  # at least: in an organ, and in a target


class StructureDose:
    """Nominal metrics use every sample. Scenarios use fewer: all over a target, and where an organ is hot."""

    def __init__(
        self,
        structure: Structure,
        field: DoseField,
        is_target: bool = False,
        seed: int = 0,
        share: float = 1,
        samples: tuple[Floats, Floats] | None = None,
    ) -> None:
        """`share` is of the usual number of points, for a quicker answer.

        `samples` are those of a like dose.
        """
        self.structure, self._field, self.is_target = structure, field, is_target
        self._seed, self._share = seed, share
        rng, wanted = np.random.default_rng(seed), 1000 * structure.volume_cc / SAMPLE_SPACING_MM**3
        count = int(share * (MOST_SAMPLES if is_target else np.clip(wanted, FEWEST_SAMPLES, MOST_SAMPLES)))
        is_sparse = wanted > MOST_SAMPLES and not is_target
        self.points_mm, self.volumes_cc = samples or structure.weighted_samples(
            rng, count, self._importance if is_sparse else None
        )
        self.doses = field.at(self.points_mm)
        self._peaks: dict[int, tuple[Floats, Floats]] = {}
        self._nominal: dict[Metric, float] = {}
        self.likely_mm = self.points_mm[:0]  # further places to seek the extremes in
        self._importance_samples: dict[int, tuple[Floats, Floats]] = {}

    def within(self, wider: Structure) -> "StructureDose":
        """For the extremes in a structure that holds this one. The samples stay those of this one."""
        samples = self.points_mm, self.volumes_cc
        return StructureDose(wider, self._field, self.is_target, self._seed, self._share, samples)

    def _importance(self, points_mm: Floats) -> Floats:
        """A large organ is sampled most finely where its dose is high, since there it is steep."""
        doses = DoseField(self._field.patches).at(points_mm)
        return 0.01 + np.minimum(4 * doses / max(float(doses.max()), 1e-9), 1) ** 2

    @cached_property
    def _coldest_first(self) -> Ints:
        return np.argsort(self.doses).astype(np.int32)

    @cached_property
    def _by_shell_and_place(self) -> Ints:
        """Even steps through this order give the planned DVH, and spread evenly over each isodose."""
        shells = np.empty(len(self.doses), np.int64)
        shells[self._coldest_first] = SHELLS * np.sqrt(np.arange(len(shells)) / len(shells))
        return np.argsort(shells << 3 * CURVE_BITS | along_curve(self.points_mm)).astype(np.int32)

    def peaks(self, sign: int) -> tuple[Floats, Floats]:
        if sign not in self._peaks:
            self._peaks[sign] = self._sought(sign)
        return self._peaks[sign]

    def _sought(self, sign: int) -> tuple[Floats, Floats]:
        # In full, the search does not depend on the draw, so that all evaluations find the same extreme.
        told_mm = self._field.likely_peaks(self.structure, sign)
        likely = self._coldest_first[::-sign][: LIKELY if self._share < 1 or len(told_mm) else 0]
        likely_mm = np.vstack([told_mm, self.likely_mm, self.points_mm[likely]])
        written = as_written(self._field) if sign > 0 else None
        return peaks(self.structure, self._field, sign, likely_mm, written)

    def extreme(self, sign: int) -> tuple[float, Floats]:
        """The highest (`sign` 1) or lowest (−1) dose, and where it is."""
        doses, places_mm = self.peaks(sign)
        return float(doses[0]), places_mm[0]

    def _extreme_sign(self, metric: Metric) -> int:
        is_highest = metric.kind == "D" and metric.at == MAXIMUM.at
        return 1 if is_highest else -1 if metric == MINIMUM else 0

    def nominal(self, metric: Metric) -> float:
        if sign := self._extreme_sign(metric):
            return self.extreme(sign)[0]
        if metric not in self._nominal:
            self._nominal[metric] = float(measure(metric, self.doses[None], self.volumes_cc)[0])
        return self._nominal[metric]

    def nominal_dvh(self, step_gy: float, levels: int) -> Floats:
        return cumulative_dvh(self.doses[None], self.volumes_cc, step_gy, levels)[0]

    def simulated(self, metrics: Sequence[Metric], scenarios: Scenarios, share: float = 1) -> Floats:
        """Each metric in each scenario, [metric, scenario], from that share of the usual points."""
        return self.per_scenario(
            lambda doses, cc: np.column_stack([measure(metric, doses, cc) for metric in metrics]),
            scenarios,
            np.array([self.nominal(metric) for metric in metrics]),
            share,
        ).T

    def screened(
        self, metrics: Sequence[Metric], scenarios: Scenarios, levels: Callable[[Floats], Floats]
    ) -> Floats:
        """As `simulated`, but rough in scenarios that are far from each metric's level."""
        is_worthwhile = len(scenarios) > FEWEST_SCREENED and self.structure.name not in scenarios.own
        # An extreme may lie at one point, which the rough ones lack.
        if not is_worthwhile or any(map(self._extreme_sign, metrics)):
            return self.simulated(metrics, scenarios)
        rough = self.simulated(metrics, scenarios, ROUGH)
        odd = far_apart(scenarios, self.structure.centre_mm)
        return screened(rough, lambda which: self.simulated(metrics, scenarios[which]), levels, odd)

    def quantile(self, metric: Metric, scenarios: Scenarios, share: float) -> tuple[float, Floats]:
        """And the values, which are close ones around it."""
        values = self.screened([metric], scenarios, lambda found: np.quantile(found, share, axis=1))[0]
        return float(np.quantile(values, share)), values

    def simulated_dvhs(self, step_gy: float, levels: int, scenarios: Scenarios) -> Floats:
        dvhs = partial(cumulative_dvh, step_gy=step_gy, levels=levels)
        return self.per_scenario(dvhs, scenarios, share=DVH_SHARE if self.is_target else 1)

    def per_scenario(
        self,
        summarise: Callable[[Floats, Floats], Floats],
        scenarios: Scenarios,
        nominal: Floats | None = None,
        share: float = 1,
    ) -> Floats:
        """`summarise` takes doses [scenario, point] and the points' volumes in cc.

        `nominal` is its value as planned, where that is known better than from the samples.
        """
        if self.structure.name in scenarios.own:
            return np.concatenate(
                [summarise(d[None, cc > 0], cc[cc > 0]) for d, cc in self._deformed(scenarios)]
            )
        points_mm, volumes_cc = self._fewer_points(scenarios, share)
        doses_in = self._field.sampler(points_mm, scenarios)

        def in_block(part: slice) -> Floats:
            return summarise(doses_in(part), volumes_cc)

        found = np.concatenate(map_blocks(in_block, len(scenarios), 2**19 // len(points_mm) + 1))
        if nominal is None:
            nominal = summarise(self.doses[None], self.volumes_cc)
        # What sampling does to the nominal result, it does to nearby scenarios too.
        return np.maximum(found - summarise(self._field.at(points_mm)[None], volumes_cc) + nominal, 0)

    def point_doses(self, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """Doses [scenario, point] of the tissue at some of the points, and the points' mean volumes."""
        if self.structure.name in scenarios.own:
            doses, volumes_cc = zip(*self._deformed(scenarios), strict=True)
            return np.array(doses), np.mean(volumes_cc, axis=0)
        points_mm, volumes = self._fewer_points(scenarios)
        return self._field.sampler(points_mm, scenarios)(slice(None)), volumes

    def _deformed(self, scenarios: Scenarios) -> Iterator[tuple[Floats, Floats]]:
        """Each scenario's doses and volumes, where the structure has errors of its own."""
        own = scenarios.own[self.structure.name]
        rng = np.random.default_rng([self._seed, 1])
        points, volumes_cc = own.extent.weighted_samples(rng, 10 * DEFORMED_POINTS)
        if self.is_target:  # coverage is lost at the rim
            importance = np.where(own.extent.distance_mm(points, 1.5) > -1, 3.0, 1.0)
        else:
            importance = _heat(self._field.at(points))
        kept, volumes_cc = importance_sample(volumes_cc, importance, DEFORMED_POINTS, rng)

        def in_block(part: slice) -> Iterable[tuple[Floats, Floats]]:
            positions, sizes = own[part].apply(points[kept])
            return zip(
                self._field.deformed(positions, scenarios[part], points[kept]),
                volumes_cc * sizes,
                strict=True,
            )

        return chain(*map_blocks(in_block, len(scenarios), 8))

    def _fewer_points(self, scenarios: Scenarios, share: float = 1) -> tuple[Floats, Floats]:
        """The dearer a course's dose is, the fewer points it is read at."""
        most, fewest = TARGET_POINTS if self.is_target else ORGAN_POINTS
        count = max(int(self._share * most / self._field.effort / scenarios.distinct_fractions), fewest)
        count = max(int(share * count), min(count, ROUGH_POINTS[self.is_target]))
        if count not in self._importance_samples:
            self._importance_samples[count] = self.some_points(count)
        return self._importance_samples[count]

    def some_points(self, count: int) -> tuple[Floats, Floats]:
        """About so many of the samples, and their volumes."""
        rng = np.random.default_rng([self._seed, 2])
        if self.is_target:  # of equal volumes, which need no sorting
            kept = np.sort(self._by_shell_and_place[dealt(self.volumes_cc, count, rng)])
            volumes_cc = np.full(count, self.structure.volume_cc / count)
        else:
            kept, volumes_cc = importance_sample(self.volumes_cc, _heat(self.doses), count, rng)
        return self.points_mm[kept], volumes_cc


def _heat(doses: Floats) -> Floats:
    """How much an organ's points matter."""
    heat = doses / max(float(doses.max()), 1e-9)
    return 0.02 + heat + 20 * heat**6
