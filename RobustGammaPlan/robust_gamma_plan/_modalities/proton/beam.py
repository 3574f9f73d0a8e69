"""One beam's energy layers and spots, and their dose."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..._anatomy.grid import Volume
from ..._arrays import Bools, Floats
from ..._errors import InputError
from ..gantry.geometry import BeamGeometry, View
from ..gantry.pencils import COARSE_MM, Pencils, compressed, narrowed
from .machine import Energy, ProtonMachine

DEPTH_STEP_MM = 1.0
WIDTH_RATIO = 1.15  # between the few Gaussians of which any spot is a mixture
COARSE_SHARE = 0.7  # of the narrowest spot's σ: a step at which sums of spots interpolate to 1 %
REACH_MM = 24.0
MOST_WEIGHTS = 400_000


def gaussian(offsets_mm: Floats, sigma_mm: Floats | float, order: int = 0) -> Floats:
    """A Gaussian of height 1, or its derivative of that order."""
    scores = offsets_mm / sigma_mm
    hermite = (
        np.polynomial.hermite_e.hermeval(scores, [0] * order + [1]) * (-1 / sigma_mm) ** order if order else 1
    )
    return hermite * np.exp(-np.minimum(scores**2, 150) / 2)


@dataclass(frozen=True, eq=False)
class ProtonBeam:
    geometry: BeamGeometry
    machine: ProtonMachine
    energies: tuple[Energy, ...]
    has_range_shifter: bool
    is_on: Bools

    @property
    def shifter_mm(self) -> float:
        return self.machine.range_shifter_mm * self.has_range_shifter

    @cached_property
    def curves(self) -> Floats:
        """Heights in Gy(RBE) mm², centres below the skin, and widths, each [energy, Gaussian]."""
        most = max(len(energy.heights) for energy in self.energies)
        curves = np.array([[[0.0], [0], [1]]]).repeat(len(self.energies), 0).repeat(most, 2)
        for curve, energy in zip(curves, self.energies, strict=True):
            curve[:, : len(energy.heights)] = energy.heights, energy.centres_mm, energy.sigmas_mm
        heights, centres, sigmas = curves.swapaxes(0, 1)
        return np.array([self.machine.rbe * heights, centres - self.shifter_mm, sigmas])

    @cached_property
    def depths_mm(self) -> Floats:
        deepest_mm = max(energy.range_mm for energy in self.energies) - self.shifter_mm
        return np.arange(0, 1.15 * deepest_mm + 12, DEPTH_STEP_MM)

    def sigmas_mm(self, depths_mm: Floats) -> Floats:
        """The lateral width, [depth, energy]."""
        shifter = self.machine.range_shifter_sigma_mm * self.has_range_shifter
        return np.column_stack(
            [
                np.hypot(np.hypot(e.spot_sigma_mm, shifter), e.scatter_mm(depths_mm + self.shifter_mm))
                for e in self.energies
            ]
        )

    @cached_property
    def widths_mm(self) -> Floats:
        low, high = np.quantile(self.sigmas_mm(self.depths_mm), (0, 1))
        return np.geomspace(low, high * 1.001, int(np.log(high / low) / np.log(WIDTH_RATIO)) + 2)

    @property
    def coarse_mm(self) -> float:
        return max(COARSE_MM, COARSE_SHARE * float(self.widths_mm[0]))

    def width_shares(self, depths_mm: Floats) -> Floats:
        """[width, depth, energy]: two neighbouring widths make up each spot's variance."""
        variances, widths = self.sigmas_mm(depths_mm) ** 2, self.widths_mm
        return np.array([np.interp(variances, widths**2, one) for one in np.eye(len(widths))])

    def along(self, depths_mm: Floats, range_sd: float = 0, order: int = 0, step_mm: float = 0) -> Floats:
        """Bragg curves, [depth, energy], blurred by a relative range error; or that order of Hermite mode."""
        heights, centres, sigmas = self.curves
        errors_mm = range_sd * depths_mm[:, None, None]
        blurred = np.hypot(narrowed(sigmas, step_mm), errors_mm)
        shapes = gaussian(depths_mm[:, None, None] - centres, blurred, order) * errors_mm**order
        return (heights * sigmas / blurred * shapes).sum(axis=2) / np.sqrt(np.arange(1.0, order + 1).prod())

    def across(
        self, axis: int, places_mm: Floats, blur_mm: float = 0, order: int = 0, step_mm: float = 0
    ) -> Floats:
        """Lateral profiles of unit area, [width, place, spot], or their derivatives."""
        sigmas = narrowed(np.hypot(self.widths_mm, blur_mm), step_mm)[:, None, None]
        offsets = places_mm[:, None] - (self.geometry.x_mm, self.geometry.y_mm)[axis]
        return gaussian(offsets, sigmas, order) / (np.sqrt(2 * np.pi) * sigmas)

    def pencils(self, step_mm: float) -> Pencils:
        (x, y), depths = self.geometry.lattice(step_mm), self.depths_mm
        along: Floats = self.width_shares(depths) * self.along(depths, step_mm=DEPTH_STEP_MM)
        basis = None
        if step_mm >= COARSE_MM:  # the optimiser's, which is used hundreds of times
            along, basis = compressed(along)
        across = self.across(0, x, step_mm=step_mm), self.across(1, y, step_mm=step_mm)
        return Pencils(self.geometry, depths, x, y, along, *across, basis)


def place_spots(
    machine: ProtonMachine,
    view: View,
    density: Volume,
    target_mm: Floats,
    spacings_mm: tuple[float, float],
    margins: tuple[float, float],
) -> ProtonBeam:
    """Spots whose peaks lie in or near a target's points.

    The spacings are across and in depth; the margins are in mm across and as a share of the depth.
    """
    (spacing_mm, layer_mm), across_mm = spacings_mm, margins[0] + max(spacings_mm[0], 5) + 1
    x_mm, y_mm = view.lines_over(target_mm, across_mm, spacing_mm)
    geometry = BeamGeometry(view, x_mm, y_mm, REACH_MM + margins[0], density)
    depths = geometry.depths_mm(target_mm).clip(0)
    along_mm = 1.5 * layer_mm + margins[1] * depths.max()
    has_shifter = bool(depths.min() < machine.energies[0].range_mm)
    ranges = (
        np.array([energy.range_mm for energy in machine.energies]) - has_shifter * machine.range_shifter_mm
    )
    if depths.max() > ranges[-1]:
        raise InputError(
            f"From {view.gantry_deg:g}° the target lies {depths.max():.0f} mm deep, beyond the "
            "machine's range; "
            "choose another angle."
        )
    # The peak lies about 1 % short of the range.
    wanted = np.arange(1.01 * depths.max() + along_mm, max(depths.min() - along_mm, 2) - layer_mm, -layer_mm)
    layers = np.unique(np.abs(ranges[:, None] - wanted).argmin(axis=0))
    if len(layers) * len(x_mm) * len(y_mm) > MOST_WEIGHTS:
        raise InputError("A beam would have too many spots; check the target, or widen the spacings.")
    # The target in 1 mm bins of depth and in spot cells, and each spot's distance to it in margins.
    cells = np.rint((view.project(target_mm)[:, :2] - (x_mm[0], y_mm[0])) / spacing_mm).astype(int)
    peaks = np.rint(0.99 * ranges[layers]).clip(0).astype(int)
    is_free = np.ones((max(peaks.max(), int(depths.max())) + 2, len(x_mm), len(y_mm)), bool)
    is_free[np.rint(depths).astype(int), *cells.T] = False
    distance = ndimage.distance_transform_edt(is_free, (1 / along_mm, *[spacing_mm / across_mm] * 2))
    beam = ProtonBeam(geometry, machine, (), has_shifter, distance[peaks] <= 1)
    used = beam.is_on.any(axis=(1, 2))
    return replace(
        beam, energies=tuple(machine.energies[layer] for layer in layers[used]), is_on=beam.is_on[used]
    )
