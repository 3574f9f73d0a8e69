"""A beam's cloud from its weights, as a short sum of products of one-dimensional profiles."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..._arrays import Bools, Floats, Ints
from .geometry import BeamGeometry, Places

COARSE_MM, FINE_MM = 2.5, 1.25  # across the beam: for the optimiser, and for reported doses


def narrowed(sigma_mm: Floats | float, step_mm: float) -> Floats:
    """Interpolation on a lattice widens a Gaussian; this is the width that comes out as `sigma_mm`."""
    return np.sqrt(np.maximum(np.square(sigma_mm) - step_mm**2 / 6, np.square(sigma_mm) / 4))


def compressed(factors: Floats, tolerance: float = 1e-3) -> tuple[Floats, Floats]:
    """Factors, [k, place, weight], in the few profiles that give them to that share; and those profiles."""
    rows = np.hstack(list(factors))
    powers, profiles = np.linalg.eigh(rows @ rows.T)
    basis = profiles[:, powers >= tolerance**2 * powers[-1]]
    return basis.T @ factors, np.ascontiguousarray(basis, np.float32)


def ladder(low: float, high: float, ratio: float) -> Floats:
    return np.geomspace(low, high, int(np.log(high / low) / np.log(ratio)) + 2)


def nearest_mixtures(widths_mm: Floats, fewer_mm: Floats) -> Floats:
    """[fewer, width]: by least squares on the share of a Gaussian within each radius. Some are negative."""
    radii = np.geomspace(widths_mm[0] / 3, 5 * widths_mm[-1], 100)[:, None]
    within, wanted = (-np.expm1(-((radii / own) ** 2) / 2) for own in (fewer_mm, widths_mm))
    shares = np.linalg.lstsq(within, wanted)[0]
    return shares / shares.sum(axis=0)


def by_ray(along: Floats, weights: Floats, groups: Ints | None) -> Floats:
    """Σ along[..., e] · weights[e, a, b], as [..., ray]. With groups, each ray takes its group's energies."""
    rows, weights = along.reshape(-1, along.shape[-1]), weights.reshape(len(weights), -1)
    if groups is None:
        return (rows @ weights).reshape(*along.shape[:-1], -1)
    members = _members(groups)
    parts = [own @ weights[:, rays] for own, rays in zip(np.hsplit(rows, len(members)), members, strict=True)]
    return np.hstack(parts).take(np.argsort(np.concatenate(members)), axis=1).reshape(*along.shape[:-1], -1)


def by_energy(along: Floats, gradients: Floats, groups: Ints | None) -> Floats:
    """The transpose of `by_ray`: from gradients, [row, ray], to [energy, ray]."""
    rows = along.reshape(len(gradients), -1)
    if groups is None:
        return rows.T @ gradients
    members = _members(groups)
    order = np.concatenate(members)
    in_groups = np.hsplit(gradients.take(order, axis=1), np.cumsum([len(rays) for rays in members])[:-1])
    parts = [own.T @ part for own, part in zip(np.hsplit(rows, len(members)), in_groups, strict=True)]
    return np.hstack(parts).take(np.argsort(order), axis=1)


def _members(groups: Ints) -> list[Ints]:
    return [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]


class Reading(NamedTuple):
    indices: Floats  # along the cloud's first axis
    gains: Floats


@dataclass(frozen=True, eq=False)
class Pencils:
    """`cloud[z, x, y] = Σ along[k, z, e] · across_x[k, x, a] · across_y[k, y, b] · weights[e, a, b]`.

    `k` counts a few lateral widths, `e` the energies, and `a` and `b` the spots or beamlets.
    """

    geometry: BeamGeometry
    depths_mm: Floats
    x_mm: Floats
    y_mm: Floats
    along: Floats
    across_x: Floats
    across_y: Floats
    basis: Floats | None = None  # [depth, z], where `along` is compressed to a few depth profiles
    bases_across: tuple[Floats, Floats] | None = None  # the same for x and y, in a cloud that has no adjoint
    groups: Ints | None = None  # [a, b], where `along` has its energies once for each group of rays
    has_range: ClassVar[bool] = True  # a range error scales the place along the first axis

    def __post_init__(self) -> None:
        for name in ("along", "across_x", "across_y"):
            values = getattr(self, name)
            # Subnormal floats slow the processor a hundredfold.
            object.__setattr__(
                self, name, np.where(np.abs(values) > 1e-7 * np.abs(values).max(), values, 0).astype("f4")
            )

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.depths_mm), len(self.x_mm), len(self.y_mm)

    def readings(self, places: Places) -> list[Reading]:
        """A place's dose is the sum of its readings."""
        depths_mm, nodes, further = self.geometry.on_rays(places)[0], self.depths_mm, 10_000
        # Far beyond the last node too, for a range error may bring a point back.
        known_mm = np.append(nodes, nodes[-1] + further * (nodes[-1] - nodes[-2]))
        indices = np.interp(depths_mm, known_mm, np.append(np.arange(len(nodes)), len(nodes) - 1 + further))
        return [Reading(indices, places.is_inside.astype(np.float32))]

    def cloud(self, weights: Floats) -> Floats:
        (k, z, e), (_, a, b), weights = self.along.shape, weights.shape, weights.astype(np.float32)
        if e == 1 and self.basis is None and not self.bases_across:  # across first is then far less work
            planes = self.across_x @ weights @ self.across_y.mT
            return (self.along[..., 0].T @ planes.reshape(k, -1)).reshape(self.shape)
        by_depth = by_ray(self.along, weights, self.groups).reshape(k, z * a, b)
        by_row = (by_depth @ self.across_y.mT).reshape(k, z, a, -1).swapaxes(0, 1)
        cloud = np.hstack(list(self.across_x)) @ by_row.reshape(z, k * a, -1)
        if self.bases_across:
            cloud = self.bases_across[0] @ (cloud @ self.bases_across[1].T)
            return np.maximum(cloud, 0, out=cloud)
        return cloud if self.basis is None else (self.basis @ cloud.reshape(z, -1)).reshape(self.shape)

    def adjoint(self, gradients: Floats) -> Floats:
        """The transpose of `cloud`."""
        (k, z, e), a = self.along.shape, self.across_x.shape[2]
        if e == 1 and self.basis is None:
            planes = (self.along[..., 0] @ gradients.reshape(z, -1)).reshape(k, *self.shape[1:])
            return (self.across_x.mT @ planes @ self.across_y).sum(axis=0)[None]
        if self.basis is not None:
            gradients = (self.basis.T @ gradients.reshape(len(gradients), -1)).reshape(z, *self.shape[1:])
        by_row = (np.vstack(list(self.across_x.mT)) @ gradients).reshape(z, k, a, -1).swapaxes(0, 1)
        by_depth = by_row.reshape(k, z * a, -1) @ self.across_y
        return by_energy(self.along, by_depth.reshape(k * z, -1), self.groups).reshape(
            -1, a, by_depth.shape[2]
        )


class Beam(Protocol):
    @property
    def geometry(self) -> BeamGeometry: ...

    @property
    def is_on(self) -> Bools:
        """Which weights, [energy, a, b], may be used."""

    @property
    def coarse_mm(self) -> float:
        """A step across the beam that is fine enough for the optimiser."""

    def pencils(self, step_mm: float) -> Pencils: ...
