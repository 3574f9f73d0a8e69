"""Phantoms for protons and photons, and plain sums over spots that share no code with the clouds."""

from functools import cache

import numpy as np

from robust_gamma_plan import Case, Grid, Structure, Volume
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._modalities.gantry.geometry import BeamGeometry, View, stored_density
from robust_gamma_plan._modalities.photon import machine as linac
from robust_gamma_plan._modalities.photon.beam import PhotonBeam
from robust_gamma_plan._modalities.photon.delivery import PhotonDelivery
from robust_gamma_plan._modalities.photon.segments import whole_field
from robust_gamma_plan._modalities.proton.beam import place_spots
from robust_gamma_plan._modalities.proton.delivery import ProtonDelivery
from robust_gamma_plan._modalities.proton.machine import read_machine
from robust_gamma_plan._uncertainty.drawing import draw_scenarios

MACHINE, LINAC = read_machine(), linac.read_machine()


def water_tank(depth_mm=420, half_mm=150):
    """Its surface is at P = 0, facing a gantry angle of 0."""
    grid = Grid(
        (half_mm // 2 + 1, depth_mm // 2, half_mm // 2 + 1), (-half_mm, 1, -half_mm), np.diag([4, 2, 4])
    )
    return Volume(np.ones(grid.shape, np.float32), grid)


def square_field(tank=None, isocentre_depth_mm=0, side_mm=100):
    """6 MV from the front, of that size at the isocentre."""
    line, view = (
        np.arange(2.5 - side_mm / 2, side_mm / 2, 5),
        View(0, 0, "HFS", np.array([0, isocentre_depth_mm, 0]), 0.001),
    )
    geometry = BeamGeometry(view, line, line, 100, stored_density(tank or water_tank()), 3)
    return PhotonBeam(geometry, LINAC, np.ones((1, len(line), len(line)), bool))


def dose_at(beam, points, wedge="none"):
    return PhotonDelivery.of([beam], [[whole_field(beam, wedge, 100)]], 1).dose_at(np.array(points, float))


@cache
def slab_case():
    """A 12 cc target in a block of water, half shadowed by bone from the left and by lung from the front."""
    grid = Grid.covering((-80, -80, -44), (80, 80, 44), 2)
    x, y, z = grid.points_mm().T.reshape(3, *grid.shape)
    inside = (abs(x) < 71) & (abs(y) < 71)
    hu = np.where(inside, 0, -1000).astype(np.int16)
    hu[inside & (abs(x - 45) < 8) & (z > 0)], hu[inside & (abs(y + 45) < 8) & (x < 0)] = 1000, -700
    organ = ellipsoid("Organ", (0, 24, 0), (7, 7, 14))
    return Case(
        [ellipsoid("Tumour", (0, 0, 0), 14, spacing_mm=1), organ, Structure("Body", Volume(inside, grid))],
        Volume(hu, grid),
    )


def rough_protons(spacing_mm=6, layer_mm=5, angles=((0, 0), (70, 0))):
    """Two beams on that target with uneven weights, which make a harder test than a plan's."""
    case, rng = slab_case(), np.random.default_rng(1)
    stopping = np.interp(case.image.values, *np.transpose(MACHINE.hu_table)) * case.structure(
        "Body"
    ).contains(case.image.grid.points_mm()).reshape(case.image.grid.shape)
    density, points = (
        stored_density(Volume(stopping, case.image.grid)),
        case.structure("Tumour").samples_mm()[::7],
    )
    views = [View(*pair, "HFS", np.zeros(3), 1 / MACHINE.source_distance_mm) for pair in angles]
    beams = [place_spots(MACHINE, view, density, points, (spacing_mm, layer_mm), (0, 0)) for view in views]
    return ProtonDelivery(beams, [beam.is_on * rng.uniform(0.5, 1.5, beam.is_on.shape) for beam in beams], 1)


def _normal(offset, variance):
    return np.exp(-(offset**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def _pair(first, second, first_variance, second_variance, covariance):
    determinant = first_variance * second_variance - covariance**2
    square = first**2 * second_variance + second**2 * first_variance - 2 * first * second * covariance
    return np.exp(-square / (2 * determinant)) / (2 * np.pi * np.sqrt(determinant))


def direct_moments(delivery, point_mm, shift_sd_mm, range_sd, correlation, persistence=1.0):
    """Wahl's sum over pairs of spots at one point: the expectation, and the covariance of two fractions."""
    expected = variance = 0.0
    for beam, weights in zip(delivery.beams, delivery.weights, strict=True):
        (x, y, height), depth = (
            beam.geometry.view.project(point_mm[None])[0],
            beam.geometry.depths_mm(point_mm[None]),
        )
        # Each spot comes twice: its core, and its halo.
        (core, halo, share), spots = np.squeeze(beam.lateral(depth), 1), np.array(np.nonzero(weights))
        (e, a, b), is_halo = np.tile(spots, 2), np.repeat([False, True], spots.shape[1])
        w = (
            weights[e, a, b]
            * np.where(is_halo, share[e], 1 - share[e])
            / (1 - height / MACHINE.source_distance_mm) ** 2
        )
        lateral = np.where(is_halo, halo[e], core[e]) ** 2 + shift_sd_mm**2
        heights, centres, sigmas = beam.curves
        areas, error = heights * sigmas * np.sqrt(2 * np.pi), (range_sd * depth[0]) ** 2
        offsets, spreads = depth[0] - centres, sigmas**2 + error
        bragg = (areas * _normal(offsets, spreads)).sum(axis=1)
        both = _pair(offsets[..., None, None], offsets, spreads[..., None, None], spreads, error)
        both = np.einsum("eg,egfh,fh->ef", areas, both, areas)[np.ix_(e, e)]
        same_ray = (a[:, None] == a) & (b[:, None] == b)
        same_spot = same_ray & (e[:, None] == e)
        if isinstance(correlation, str):
            in_range = {"beam": True, "ray": same_ray, "spot": same_spot}[correlation]
            shared = persistence * shift_sd_mm**2 * (same_spot if correlation == "spot" else 1)
        else:  # a matrix between lines of spots
            rho, in_range = correlation[np.ix_(a, a)] * correlation[np.ix_(b, b)], True
            shared = persistence * shift_sd_mm**2 * rho
            values, which = np.unique(rho.round(9), return_inverse=True)
            pairs = [
                _pair(offsets[..., None, None], offsets, spreads[..., None, None], spreads, error * r)
                for r in values
            ]
            both = np.einsum("eg,regfh,fh->ref", areas, pairs, areas, optimize=True)[
                which.reshape(rho.shape), e[:, None], e
            ]
        first, second = w * bragg[e], np.outer(w, w) * np.where(in_range, both, np.outer(bragg[e], bragg[e]))
        for offset in (x - beam.geometry.x_mm[a], y - beam.geometry.y_mm[b]):
            first *= _normal(offset, lateral)
            second *= _pair(offset[:, None], offset, lateral[:, None], lateral, shared)
        expected, variance = expected + first.sum(), variance + second.sum() - first.sum() ** 2
    return expected, variance


def sampled_moments(delivery, errors, points_mm, courses, fractions):
    """The mean and SD of simulated courses."""
    scenarios = draw_scenarios(errors, courses, np.zeros(3), np.random.default_rng(5), fractions)
    doses_in, sums = delivery.sampler(points_mm, scenarios), np.zeros((2, len(points_mm)))
    for start in range(0, courses, 64):
        doses = doses_in(slice(start, start + 64)).astype(float)
        sums += doses.sum(axis=0), (doses**2).sum(axis=0)
    mean, square = sums / courses
    return mean, np.sqrt(np.maximum(square - mean**2, 0))
