"""One beam's energy layers and spots, and their dose."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..._anatomy.grid import Volume
from ..._arrays import Bools, Floats, Ints
from ..._errors import InputError
from ..gantry.geometry import BeamGeometry, View
from ..gantry.pencils import COARSE_MM, FINE_MM, Pencils, compressed, ladder, narrowed, nearest_mixtures
from .bragg import slab_scatter
from .machine import Energy, ProtonMachine

DEPTH_STEP_MM = 1.0
# Between the few Gaussians of which a spot's core and its halo are mixtures; and the same for the optimiser.
RATIOS, FEWER_RATIOS = (1.15, 1.9), (1.5, 2.6)
WIDEST_HALO_MM = 45.0
COARSE_SHARE = 0.7  # of the narrowest spot's σ: a step at which sums of spots interpolate to 1 %
REACH_MM, HALO_REACH_MM = 24.0, 36.0  # beyond the outermost spots; the halo reaches so much further
RAY_SPACING_MM = 1.5
MOST_WEIGHTS = 400_000
GAP_STEP_MM = 10.0  # to which air gaps are rounded; half of it changes a spot by under 2 %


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
    air_gap_mm: Floats | float = 0  # from the range shifter to the skin: [a, b], or one for all spots

    @property
    def shifter_mm(self) -> float:
        return self.machine.range_shifter_mm * self.has_range_shifter

    @cached_property
    def gaps_mm(self) -> Floats:
        """The few that its spots have. Spots of one energy and one gap are of one kind."""
        return np.unique(self.air_gap_mm).astype(float)

    @cached_property
    def groups(self) -> Ints | None:
        """Which of those gaps each ray has; None if there is only one."""
        return np.searchsorted(self.gaps_mm, self.air_gap_mm) if len(self.gaps_mm) > 1 else None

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

    def lateral(self, depths_mm: Floats) -> tuple[Floats, Floats, Floats]:
        """The core's σ, the halo's σ and the halo's share, each [depth, kind]. Kinds go gap by gap."""
        machine, in_water_mm = self.machine, depths_mm + self.shifter_mm
        spot, scatter, share, halo = np.array(
            [
                [np.full(len(depths_mm), e.spot_sigma_mm), e.scatter_mm(in_water_mm), *e.halo(in_water_mm)]
                for e in self.energies
            ]
        ).transpose(1, 2, 0)
        variance = spot**2 + scatter**2 + machine.range_shifter_sigma_mm**2 * self.has_range_shifter
        gap_mm = self.gaps_mm[:, None, None]
        if self.shifter_mm and machine.range_shifter_radiation_length_mm:
            # So far the shifter lay on the skin. The gap lengthens the lever of all that it scatters.
            slab = self.shifter_mm, machine.range_shifter_radiation_length_mm
            angles, before_mm = np.transpose([slab_scatter(e.mev, e.range_mm, *slab) for e in self.energies])
            reached_mm = np.minimum(
                depths_mm[:, None], [max(e.range_mm - self.shifter_mm, 0) for e in self.energies]
            )
            variance = variance + angles**2 * gap_mm * (gap_mm + 2 * (before_mm + reached_mm))
            halo = np.minimum(halo * (1 + gap_mm / (self.shifter_mm / 2 + reached_mm)), WIDEST_HALO_MM)
        core, halo, share = (
            np.hstack(list(np.broadcast_to(one, (len(gap_mm), *spot.shape))))
            for one in (np.sqrt(variance), np.sqrt(variance + halo**2), share)
        )
        return core, halo, share

    @cached_property
    def widths_mm(self) -> Floats:
        """The few Gaussians of which every spot is a mixture."""
        return self._widths(*RATIOS)

    def _widths(self, core_ratio: float, halo_ratio: float) -> Floats:
        core, halo, _ = self.lateral(self.depths_mm)
        near = ladder(core.min(), 1.001 * core.max(), core_ratio)
        return (
            np.append(near, ladder(near[-1], halo.max(), halo_ratio)[1:]) if halo.max() > near[-1] else near
        )

    @property
    def coarse_mm(self) -> float:
        """By the narrowest spot at its peak. Before that, many layers overlap."""
        return max(COARSE_MM, COARSE_SHARE * float(self.lateral(self.depths_mm[-1:])[0].min()))

    def width_shares(self, depths_mm: Floats) -> Floats:
        """[width, depth, kind]: two neighbouring widths make up the core, and two the halo."""
        (core, halo, share), widths = self.lateral(depths_mm), self.widths_mm
        return np.array(
            [
                (1 - share) * np.interp(core**2, widths**2, one)
                + share * np.interp(np.log(halo), np.log(widths), one)
                for one in np.eye(len(widths))
            ]
        )

    def along(self, depths_mm: Floats, range_sd: float = 0, order: int = 0, step_mm: float = 0) -> Floats:
        """Bragg curves, [depth, kind], blurred by a relative range error; or that order of Hermite mode."""
        heights, centres, sigmas = self.curves
        errors_mm = range_sd * depths_mm[:, None, None]
        blurred = np.hypot(narrowed(sigmas, step_mm), errors_mm)
        shapes = gaussian(depths_mm[:, None, None] - centres, blurred, order) * errors_mm**order
        curves = (heights * sigmas / blurred * shapes).sum(axis=2) / np.sqrt(np.arange(1.0, order + 1).prod())
        return np.tile(curves, len(self.gaps_mm))

    def across(
        self,
        axis: int,
        places_mm: Floats,
        blur_mm: float = 0,
        order: int = 0,
        step_mm: float = 0,
        widths_mm: Floats | None = None,
    ) -> Floats:
        """Lateral profiles of unit area, [width, place, spot], or their derivatives."""
        sigmas = narrowed(np.hypot(self.widths_mm if widths_mm is None else widths_mm, blur_mm), step_mm)[
            :, None, None
        ]
        offsets = places_mm[:, None] - (self.geometry.x_mm, self.geometry.y_mm)[axis]
        return gaussian(offsets, sigmas, order) / (np.sqrt(2 * np.pi) * sigmas)

    def pencils(self, step_mm: float) -> Pencils:
        return self._fine if step_mm == FINE_MM else self._coarse(step_mm)

    @cached_property
    def _along(self) -> Floats:
        return self.width_shares(self.depths_mm) * self.along(self.depths_mm, step_mm=DEPTH_STEP_MM)

    @cached_property
    def _fine(self) -> Pencils:
        x, y = self.geometry.lattice(FINE_MM)
        (across_x, basis_x), (across_y, basis_y) = (
            compressed(self.across(axis, line, step_mm=FINE_MM), 1e-4) for axis, line in enumerate((x, y))
        )
        return Pencils(
            self.geometry,
            self.depths_mm,
            x,
            y,
            self._along,
            across_x,
            across_y,
            None,
            (basis_x, basis_y),
            self.groups,
        )

    def _coarse(self, step_mm: float) -> Pencils:
        """The optimiser's, which is used hundreds of times: with fewer widths, and without the halo's rim."""
        x, y = self.geometry.lattice(step_mm, HALO_REACH_MM if self.machine.has_halo else 0)
        widths_mm = self._widths(*FEWER_RATIOS)
        along, basis = compressed(
            np.tensordot(nearest_mixtures(self.widths_mm, widths_mm), self._along, 1), 3e-3
        )
        across = (
            self.across(axis, line, step_mm=step_mm, widths_mm=widths_mm) for axis, line in enumerate((x, y))
        )
        return Pencils(
            self.geometry, self.depths_mm, x, y, along, next(across), next(across), basis, groups=self.groups
        )


def place_spots(
    machine: ProtonMachine,
    view: View,
    density: Volume,
    target_mm: Floats,
    spacings_mm: tuple[float, float],
    margins: tuple[float, float],
    air_gap_mm: float = 0,
) -> ProtonBeam:
    """Spots whose peaks lie in or near a target's points.

    The spacings are across and in depth; the margins are in mm across and as a share of the depth.
    """
    (spacing_mm, layer_mm), across_mm = spacings_mm, margins[0] + max(spacings_mm[0], 5) + 1
    x_mm, y_mm = view.lines_over(target_mm, across_mm, spacing_mm)
    reach_mm = REACH_MM + margins[0] + (HALO_REACH_MM if machine.has_halo else 0)
    geometry = BeamGeometry(view, x_mm, y_mm, reach_mm, density, RAY_SPACING_MM)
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
    is_on = distance[peaks] <= 1
    used = is_on.any(axis=(1, 2))
    energies = tuple(machine.energies[layer] for layer in layers[used])
    gaps_mm = air_gaps_mm(geometry, is_on.any(axis=0), air_gap_mm) if has_shifter else air_gap_mm
    return ProtonBeam(geometry, machine, energies, has_shifter, is_on[used], gaps_mm)


def air_gaps_mm(geometry: BeamGeometry, is_used: Bools, least_mm: float) -> Floats | float:
    """[a, b]. The range shifter is a flat plate, `least_mm` from the nearest matter under any spot."""
    heights_mm = geometry.entry_heights_mm()
    if not (is_known := is_used & np.isfinite(heights_mm)).any():
        return least_mm
    # A spot whose axis misses the patient still reaches it with its rim, beside the nearest that does not.
    nearest = ndimage.distance_transform_edt(~is_known, return_distances=False, return_indices=True)
    below_mm = heights_mm[is_known].max() - heights_mm[tuple(nearest)]
    return least_mm + GAP_STEP_MM * np.rint(below_mm / GAP_STEP_MM)
