"""The expected dose and its variance in closed form: Wahl's analytical probabilistic modelling."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._compute import map_blocks
from ..._uncertainty.scenarios import NOMINAL
from ..gantry.geometry import Places
from ..gantry.lookup import LookUp
from ..gantry.pencils import COARSE_MM, FINE_MM, Pencils, by_ray, compressed
from .beam import DEPTH_STEP_MM, ProtonBeam
from .modes import Modes, Orders, course_share

LEAST_EIGENVALUE = 0.01  # of a correlation matrix, whose mean one is 1


@dataclass(frozen=True, eq=False)
class Moments:
    """Of each point's dose. The random variance is that of a single fraction scaled to the whole course."""

    expected: Floats
    systematic_variance: Floats
    random_variance: Floats

    def sigma(self, fractions: float) -> Floats:
        return np.sqrt(self.systematic_variance + self.random_variance / fractions)


class BeamModes:
    """One beam's mode clouds on just the lattice that some points need, and their readings there."""

    def __init__(self, modes: Modes, beam: ProtonBeam, points_mm: Floats, step_mm: float = COARSE_MM) -> None:
        seen, depths = beam.geometry.view.project(points_mm), beam.geometry.depths_mm(points_mm)
        lines = beam.depths_mm, *beam.geometry.lattice(step_mm)
        places = np.column_stack([depths, seen[:, :2]])
        self.lit = np.flatnonzero(
            ((places >= [one[0] for one in lines]) & (places <= [one[-1] for one in lines])).all(axis=1)
        )
        places = places[self.lit] if len(self.lit) else np.array([[one[0] for one in lines]])
        depths, x, y = (
            line[max(np.searchsorted(line, own.min()) - 2, 0) : np.searchsorted(line, own.max()) + 2]
            for line, own in zip(lines, places.T, strict=True)
        )
        sd_mm, highest = (
            modes.lateral(beam)[0],
            max([0, *(sum(band.derivatives[-1]) for band in modes.bands)]),
        )
        self.across = [
            [beam.across(axis, line, sd_mm[axis], order, step_mm) for order in range(highest + 1)]
            for axis, line in enumerate((x, y))
        ]
        shares, orders = beam.width_shares(depths), range(max(len(modes.bands), 1))
        self.along = [shares * beam.along(depths, modes.range_sd, order, DEPTH_STEP_MM) for order in orders]
        self._lattice, self._pencils = (beam.geometry, depths, x, y), dict[tuple[int, Orders], Pencils]()
        self._groups = beam.groups
        self._compressed = [compressed(along) for along in self.along]
        self._mean, self._gains = self.pencils(0, (0, 0)), beam.geometry.view.inverse_square(seen[:, 2])
        self._lookup, self._count = (
            LookUp(self._mean, Places(points_mm[self.lit], beam.geometry.density), NOMINAL),
            len(points_mm),
        )

    def pencils(self, order: int, derivative: Orders) -> Pencils:
        if (order, derivative) not in self._pencils:
            (x, y), (along, basis) = (
                (self.across[axis][n] for axis, n in enumerate(derivative)),
                self._compressed[order],
            )
            self._pencils[order, derivative] = Pencils(
                *self._lattice, along, x, y, basis, groups=self._groups
            )
        return self._pencils[order, derivative]

    def read(self, cloud: Floats) -> Floats:
        lit, found = np.zeros((1, len(self.lit)), np.float32), np.zeros(self._count, np.float32)
        if len(self.lit):
            self._lookup.add_doses(cloud, lit)
        found[self.lit] = lit[0]
        return found

    def read_variance(self, cloud: Floats) -> Floats:
        """The inverse square counts twice in it."""
        return self.read(cloud) * self._gains

    def mode(self, order: int, derivative: Orders, weights: Floats) -> Floats:
        return self.read(self.pencils(order, derivative).cloud(weights))

    def adjoint(self, order: int, derivative: Orders, gradients: Floats) -> Floats:
        """The transpose of `mode`."""
        cloud = np.zeros(self._mean.shape, np.float32)
        if len(self.lit):
            self._lookup.add_adjoint(np.ascontiguousarray(gradients[None, self.lit], np.float32), cloud)
        return self.pencils(order, derivative).adjoint(cloud)


def dose_moments(modes: Modes, weights: Sequence[Floats], points_mm: Floats) -> Moments:
    is_unshared = modes.correlation in ("ray", "spot")  # and then rough on the scale of single spots
    step_mm = FINE_MM if is_unshared else COARSE_MM
    beams = map_blocks(
        lambda one: BeamModes(modes, modes.beams[one.start], points_mm, step_mm), len(weights), 1
    )
    expected = np.sum([beam.mode(0, (0, 0), own) for beam, own in zip(beams, weights, strict=True)], axis=0)
    variances = np.zeros((2, len(points_mm)), np.float32)  # of one fraction, and of infinitely many
    if modes.lines is not None:
        variances += _partly_shared(modes, beams, weights)
    for band in modes.bands[: {"ray": 1, "spot": 0}.get(modes.correlation) if modes.lines is None else 0]:
        jobs = list(itertools.product(zip(beams, weights, strict=True), band.derivatives))

        def of_job(
            one: slice, jobs: list[tuple[tuple[BeamModes, Floats], Orders]] = jobs, order: int = band.order
        ) -> Floats:
            (beam, own), derivative = jobs[one.start]
            return beam.mode(order, derivative, own)

        squares = (band.mixing.astype(np.float32) @ np.array(map_blocks(of_job, len(jobs), 1))) ** 2
        variances += np.array([band.persistence**0, band.persistence], np.float32) @ squares
    if is_unshared:
        for beam, own_modes, own in zip(modes.beams, beams, weights, strict=True):
            variances += [own_modes.read_variance(cloud) for cloud in _unshared(modes, beam, own_modes, own)]
    one, many = variances.clip(0)
    return Moments(expected.clip(0), many, np.maximum(one - many, 0))


def _partly_shared(modes: Modes, beams: Sequence[BeamModes], weights: Sequence[Floats]) -> Floats:
    """The variance of one fraction and of infinitely many, where rays' errors correlate by a matrix C.

    Modes of order n then correlate by its elementwise power (Mehler's formula). Each eigenvector of that is
    a pattern on the weights with an error of its own, and so one more cloud.
    """

    def of_beam(one: slice) -> Floats:
        beam, reader, own = modes.beams[one.start], beams[one.start], weights[one.start]
        clouds = np.zeros((2, *reader.pencils(0, (0, 0)).shape), np.float32)
        for band in modes.bands:
            for index, derivative in enumerate(band.derivatives):
                squares = band.mixing[:, one.start * len(band.derivatives) + index] ** 2
                if not squares.any():  # the expectation, or an error of no size
                    continue
                pencils, order = reader.pencils(band.order, derivative), band.order + sum(derivative)
                patterns = _patterns(*modes.line_correlations(beam, order))
                variance = sum(pencils.cloud(own * pattern) ** 2 for pattern in patterns)
                clouds[0] += squares.sum() * variance
                clouds[1] += squares @ band.persistence * variance
        return np.array([reader.read_variance(cloud) for cloud in clouds])

    return np.sum(map_blocks(of_beam, len(beams), 1), axis=0)


def _patterns(along_x: Floats, along_y: Floats) -> list[Floats]:
    """Each [X, Y]. Their outer products sum to the rays' correlation."""
    (x_values, x_vectors), (y_values, y_vectors) = np.linalg.eigh(along_x), np.linalg.eigh(along_y)
    values = np.outer(x_values, y_values)
    return [
        np.sqrt(values[i, j]) * np.outer(x_vectors[:, i], y_vectors[:, j])
        for i, j in np.argwhere(values > LEAST_EIGENVALUE)
    ]


def _unshared(modes: Modes, beam: ProtonBeam, factors: BeamModes, weights: Floats) -> list[Floats]:
    """The variance from errors that each ray or spot has alone, of one fraction and of infinitely many.

    It is a sum over single rays or spots, and so again separable, in products of two lateral widths.
    """
    (sd_mm, share), is_ray = modes.lateral(beam), modes.correlation == "ray"
    along, clouds = (
        np.array(factors.along, np.float32),
        [np.zeros(factors.pencils(0, (0, 0)).shape, "f4") for _ in range(2)],
    )
    if is_ray:
        along = by_ray(along[1:], weights.astype(np.float32), beam.groups)
    for k, m in itertools.combinations_with_replacement(range(along.shape[1]), 2):
        products = (1 + (k < m)) * along[:, k] * along[:, m]
        if not products.any():  # a spot has only a few of the widths
            continue
        spots = (
            [products.sum(axis=0)]
            if is_ray
            else by_ray(np.array([products.sum(axis=0), -products[0]]), weights**2, beam.groups)
        )
        for cloud, kept in zip(clouds, (share**0, share), strict=True):
            pairs = [
                [
                    (kept[axis] * sd_mm[axis] ** 2) ** n / math.factorial(n) * one[k] * one[m]
                    for n, one in enumerate(orders)
                ]
                for axis, orders in enumerate(factors.across)
            ]
            # The second moment; for spots, less the squared mean.
            for own, terms in zip(spots, (None, 1), strict=False):
                x, y = (np.sum(series[:terms], axis=0) for series in pairs)
                cloud += x @ own.reshape(-1, *weights.shape[1:]) @ y.T
    return list(clouds)


def covariance(modes: Modes, weights: Sequence[Floats], points_mm: Floats, fractions: float) -> Floats:
    """Between the courses' doses at a few hundred points, with no lattice."""
    total, spots = np.zeros((len(points_mm),) * 2), []
    for beam in modes.beams:
        seen, depths = beam.geometry.view.project(points_mm), beam.geometry.depths_mm(points_mm)
        gains = (depths >= 0) * beam.geometry.view.inverse_square(seen[:, 2])
        spots.append((beam, seen, depths.clip(0), beam.width_shares(depths.clip(0)) * gains[:, None]))
    for band in modes.bands:
        alone = modes.correlation == "spot" or (modes.correlation == "ray" and band.order > 0)
        alone = alone or modes.lines is not None
        rows: list[Floats] = []
        for (beam, seen, depths, shares), own in zip(spots, weights, strict=True):
            along, sd_mm = (
                (shares * beam.along(depths, modes.range_sd, band.order)).astype("f4"),
                modes.lateral(beam)[0],
            )
            on_rays = by_ray(along, own.astype("f4"), beam.groups).reshape(*along.shape[:2], *own.shape[1:])
            for derivative in band.derivatives:
                x, y = (
                    beam.across(axis, seen[:, axis], sd_mm[axis], n).astype("f4")
                    for axis, n in enumerate(derivative)
                )
                across = x[..., None] * y[:, :, None]
                if modes.correlation == "spot":
                    e, a, b = np.nonzero(own)
                    kinds = e if beam.groups is None else e + len(own) * beam.groups[a, b]
                    parts = own[e, a, b].astype("f4") * sum(
                        curves[:, kinds] * profiles[:, a, b]
                        for curves, profiles in zip(along, across, strict=True)
                    )
                else:
                    parts = (on_rays * across).sum(axis=0).reshape(len(depths), -1)
                scale = (band.mixing.T[len(rows)] ** 2) @ course_share(band.persistence, fractions)
                partners = parts
                if modes.lines is not None:
                    along_x, along_y = modes.line_correlations(beam, band.order + sum(derivative))
                    partners = (along_x @ parts.reshape(-1, *own.shape[1:]) @ along_y).reshape(parts.shape)
                total += scale * (parts @ partners.T) if alone else 0
                rows.append(parts.sum(axis=1))
        if not alone:
            found = np.sqrt(course_share(band.persistence, fractions))[:, None] * (band.mixing @ rows)
            total += found.T @ found
    return total
