"""Dose-volume metrics, taken from the points themselves and not from a binned histogram."""

import numpy as np

from .._arrays import Floats
from .._spec.goals import Goal, Metric

BISECTIONS = 14
LEAST_GY = 1e-3  # in an EUD, which has no slope at zero
SIEVE = 16  # every so many points tell roughly where a tail begins


def measure(metric: Metric, doses: Floats, volumes_cc: Floats) -> Floats:
    """The metric in each scenario, from doses indexed [scenario, point]."""
    total_cc = volumes_cc.sum()
    if metric.kind == "mean":
        return doses @ volumes_cc / total_cc
    if metric.kind == "EUD":
        return _eud(metric.at, doses, volumes_cc)
    cc_per_unit = total_cc / 100 if metric.volume_unit == "%" else 1
    if metric.kind == "V":
        # Taken from the total where all is covered, so that rounding cannot make 100 % fall short.
        covered = doses >= metric.at
        return (
            np.where(covered.all(axis=1), total_cc, covered @ volumes_cc)
            / total_cc
            * (total_cc / cc_per_unit).round(9)
        )
    return _dose_to_hottest(metric.at * cc_per_unit, doses, volumes_cc).astype(float)


def _eud(exponent: float, doses: Floats, volumes_cc: Floats) -> Floats:
    """Niemierko's generalised mean. Taken over the deciding extreme, no power overflows."""
    doses = doses.astype(float).clip(LEAST_GY)
    extreme = doses.max(axis=1) if exponent > 0 else doses.min(axis=1)
    mean = np.vecdot((doses / extreme[:, None]) ** exponent, volumes_cc) / volumes_cc.sum(axis=-1)
    return extreme * mean ** (1 / exponent)


def _dose_to_hottest(volume_cc: float, doses: Floats, volumes_cc: Floats) -> Floats:
    """The highest dose that at least this volume gets. Of a volume larger than the structure, zero."""
    total_cc, count = volumes_cc.sum(), len(volumes_cc)
    if volume_cc <= 0:
        return doses.max(axis=1)
    if volume_cc >= total_cc * (1 - 1e-12):
        return doses.min(axis=1) * (volume_cc <= total_cc * (1 + 1e-12))
    if np.ptp(volumes_cc) <= 1e-9 * volumes_cc[0]:
        rank = count - max(int(np.ceil(volume_cc / total_cc * count - 1e-9)), 1)
        return _lowest(doses, rank) if rank < count / 2 else -_lowest(-doses, count - 1 - rank)
    hottest_first = np.argsort(doses, axis=1)[:, ::-1]
    rank = (np.cumsum(volumes_cc[hottest_first], axis=1) >= volume_cc * (1 - 1e-12)).argmax(axis=1)
    scenario = np.arange(len(doses))
    return doses[scenario, hottest_first[scenario, rank]]


def _lowest(values: Floats, rank: int) -> Floats:
    """Each row's value with `rank` others below it. Sifting out a tail first is several times quicker."""
    sample, ample = values[:, ::SIEVE], int(1.5 * rank / SIEVE) + 10
    if ample > sample.shape[1] / 4:
        return np.partition(values, rank, axis=1)[:, rank]
    levels = np.partition(sample, ample, axis=1)[:, ample]
    tails = (row[row <= level] for row, level in zip(values, levels, strict=True))
    pairs = zip(tails, values, strict=True)
    return np.array([np.partition(tail if len(tail) > rank else row, rank)[rank] for tail, row in pairs])


def bound_in_courses(goal: Goal, doses: Floats, volumes_cc: Floats) -> float:
    """The dose that a goal's metric is no worse than at its confidence, from doses indexed [course, point].

    The volumes may differ from course to course, but not their sum. Bisection needs no sorting.
    """
    sign, metric, confidence = 1 if goal.at_most else -1, goal.metric, goal.confidence or 0.5
    worse, volumes_cc = sign * doses, volumes_cc.astype(np.float32)
    total_cc = float(np.atleast_2d(volumes_cc)[0].sum(dtype=float))
    if metric.kind == "mean":
        return sign * float(np.quantile(np.vecdot(worse, volumes_cc) / total_cc, confidence))
    if metric.kind == "EUD":
        return sign * float(np.quantile(sign * _eud(metric.at, doses, volumes_cc), confidence))
    hot_cc = metric.at * (total_cc / 100 if metric.volume_unit == "%" else 1)
    allowed_cc = 0 if goal.is_extreme else hot_cc if goal.at_most else max(total_cc - hot_cc, 0)
    worst = worse.max(axis=0)
    low, high, needed = float(worse.min()), float(worst.max()), confidence * len(worse) - 1e-9
    for _ in range(BISECTIONS):
        level = (low + high) / 2
        beyond = (worse > level).astype(np.float32)
        passes = (
            beyond @ volumes_cc if volumes_cc.ndim == 1 else np.vecdot(beyond, volumes_cc)
        ) <= allowed_cc
        # Courses and points that are settled for all levels still in question are left out.
        if passes.sum() >= needed:
            high, courses, points = level, passes, np.ones(len(worst), bool)
        else:
            low, courses, points, needed = level, ~passes, worst > level, needed - passes.sum()
        if not (courses.all() and points.all()):
            worse, worst = worse[courses].compress(points, axis=1), worst[points]
            volumes_cc = (volumes_cc if volumes_cc.ndim == 1 else volumes_cc[courses]).compress(
                points, axis=-1
            )
    return sign * high


def cumulative_dvh(doses: Floats, volumes_cc: Floats, step_gy: float, levels: int) -> Floats:
    """The share of the volume given at least 0, 1, 2, ... steps of dose, [scenario, level]."""
    bins = np.minimum(doses * np.float32(1 / step_gy), levels - 1).astype(np.intp)
    histograms = np.array([np.bincount(row, volumes_cc, levels) for row in bins])
    above = np.cumsum(histograms[:, ::-1], axis=1)[:, ::-1]
    return above / above[:, :1]


def wilson_interval(share: float, trials: int) -> tuple[float, float]:
    """The 95 % confidence interval of a probability seen as `share` in so many trials."""
    z2 = 1.959964**2 / trials
    middle, half = share + z2 / 2, np.sqrt(z2 * share * (1 - share) + z2**2 / 4)
    return float(max((middle - half) / (1 + z2), 0)), float(min((middle + half) / (1 + z2), 1))
