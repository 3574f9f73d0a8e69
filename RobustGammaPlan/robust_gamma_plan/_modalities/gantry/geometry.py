"""One beam's view of the patient: its axes, its grid of spots or beamlets, and depths in water."""

import base64
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._anatomy.gather import gather, interpolate
from ..._anatomy.grid import MAX_VOXELS, Grid, Volume
from ..._arrays import Floats
from ..._records import to_plain
from ..._uncertainty.scenarios import NOMINAL, Scenarios, index_transforms

DENSITY_STEP = 0.001
RAY_STEP_MM = 1.5
ENTRY_MM = 0.25  # of water, after which a ray has entered
OUTSIDE = -1.0  # the depth of a point that is not in the patient


def beam_axes(gantry_deg: float, couch_deg: float, patient_position: str) -> Floats:
    """Rows, in LPS: the collimator's X and Y of IEC 61217, and the direction to the source."""
    g, c = np.radians([gantry_deg, couch_deg])
    in_room = np.array([[np.cos(g), 0, -np.sin(g)], [0, 1, 0], [np.sin(g), 0, np.cos(g)]])
    on_couch = in_room @ np.array([[np.cos(c), -np.sin(c), 0], [np.sin(c), np.cos(c), 0], [0, 0, 1]])
    head = 1 if patient_position.startswith("HF") else -1
    left = {"S": (head, 0, 0), "P": (-head, 0, 0), "DL": (0, 0, -1), "DR": (0, 0, 1)}[patient_position[2:]]
    return on_couch @ np.column_stack([left, np.cross((0, head, 0), left), (0, head, 0)])


def stored_density(density: Volume) -> Volume:
    """As plan.json keeps it, with a border of nothing. Air inside the patient stays just above zero."""
    steps = np.pad(np.ceil(density.values / DENSITY_STEP - 0.01).astype(np.uint16), 1)
    return Volume(steps * np.float32(DENSITY_STEP), density.grid.window((-1, -1, -1), steps.shape))


def density_to_plain(density: Volume) -> dict[str, Any]:
    packed = zlib.compress(np.rint(density.values / DENSITY_STEP).astype("<u2").tobytes(), 3)
    return {"grid": to_plain(density.grid), "thousandths": base64.b64encode(packed).decode()}


def density_from_plain(data: dict[str, Any]) -> Volume:
    grid = Grid(**data["grid"])
    if not 0 < grid.size <= MAX_VOXELS // 8:
        raise ValueError("its density grid is absurd")
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(data["thousandths"]), 2 * grid.size)
    except zlib.error as error:
        raise ValueError("its densities cannot be unpacked") from error
    return Volume(np.frombuffer(raw, "<u2").reshape(grid.shape) * np.float32(DENSITY_STEP), grid)


@dataclass(frozen=True, eq=False)
class View:
    gantry_deg: float
    couch_deg: float
    patient_position: str
    isocentre_mm: Floats
    divergence_per_mm: float  # one over the source's distance; 0 for a parallel beam

    @cached_property
    def axes(self) -> Floats:
        return beam_axes(self.gantry_deg, self.couch_deg, self.patient_position)

    def project(self, points_mm: Floats) -> Floats:
        """X and Y of each point's ray in the isocentre's plane, and the point's height toward the source."""
        local = self.axes @ points_mm.reshape(-1, 3).T  # an axis in each row, which is several times faster
        local -= (self.axes @ self.isocentre_mm)[:, None]
        if self.divergence_per_mm:
            local[:2] /= np.maximum(1 - self.divergence_per_mm * local[2], 0.2)
        return local.T.reshape(points_mm.shape)

    def toward_source(self, points_mm: Floats) -> Floats:
        directions = self.axes[2] - self.divergence_per_mm * (points_mm - self.isocentre_mm)
        return directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def inverse_square(self, heights_mm: Floats) -> Floats:
        return np.maximum(1 - self.divergence_per_mm * heights_mm, 0.2) ** -2

    def lines_over(self, points_mm: Floats, margin_mm: float, spacing_mm: float) -> list[Floats]:
        """X and Y of a grid that reaches this far beyond the points' rays."""
        seen = self.project(points_mm)[:, :2]
        first, last = (
            np.floor((seen.min(axis=0) - margin_mm) / spacing_mm),
            np.ceil((seen.max(axis=0) + margin_mm) / spacing_mm),
        )
        return [spacing_mm * np.arange(a, b + 1) for a, b in zip(first, last, strict=True)]


class Places:
    """Points in the form that all beams of a plan read them in."""

    def __init__(self, points_mm: Floats, density: Volume) -> None:
        """They are indexed [point, LPS], or [scenario, point, LPS] if scenarios deform them."""
        flat, self.origin_mm = points_mm.reshape(-1, 3), np.mean(density.grid.bounds_mm, axis=0)
        self.shape = len(points_mm) if points_mm.ndim == 3 else 1, points_mm.shape[-2]
        self.offsets = np.subtract(flat.T, self.origin_mm[:, None], order="C").astype(np.float32)
        self.is_inside = read(density, flat) > 0


@dataclass(frozen=True, eq=False)
class BeamGeometry:
    view: View
    x_mm: Floats  # centres of spots or beamlets
    y_mm: Floats
    reach_mm: float  # beyond them, the beam gives nothing
    density: Volume  # from `stored_density`
    ray_spacing_mm: float

    def lattice(self, step_mm: float, short_by_mm: float = 0) -> list[Floats]:
        reach_mm = self.reach_mm - short_by_mm
        ends = [(line[0] - reach_mm, line[-1] + reach_mm) for line in (self.x_mm, self.y_mm)]
        return [
            step_mm * np.arange(np.floor(low / step_mm), np.ceil(high / step_mm) + 1) for low, high in ends
        ]

    def depths_mm(self, points_mm: Floats) -> Floats:
        places = Places(points_mm, self.density)
        return np.where(places.is_inside, self.on_rays(places)[0], OUTSIDE).reshape(points_mm.shape[:-1])

    def on_rays(self, places: Places, *traced: Volume) -> Floats:
        """The places' depths, and their values in any further volumes on the grid of `traced`."""
        view, volumes = self.view, (self._depths, *traced)
        seen = view.axes.astype(np.float32) @ places.offsets
        seen += (view.axes @ (places.origin_mm - view.isocentre_mm)).astype(np.float32)[:, None]
        if view.divergence_per_mm:
            seen[:2] /= (1 - np.float32(view.divergence_per_mm) * seen[2]).clip(0.2, 10)
        found = np.zeros((len(volumes), 1, seen.shape[1]), np.float32)
        for volume, out in zip(volumes, found, strict=True) if seen.size else ():
            interpolate(volume.values, self._to_rays, seen, out)
        return found[:, 0]

    @cached_property
    def _to_rays(self) -> Floats:
        return index_transforms(NOMINAL, self._depths.grid).astype(np.float32)

    def entry_heights_mm(self) -> Floats:
        """[a, b]: how far from the isocentre each ray first meets matter; NaN where it meets none."""
        depths = self._depths
        rays = np.stack(np.meshgrid(self.x_mm, self.y_mm, [0.0], indexing="ij"), axis=-1)
        _, across, along = np.moveaxis(np.rint(depths.grid.to_indices(rays[:, :, 0])).astype(int), -1, 0)
        _, width, length = depths.grid.shape
        is_reached = depths.values[:, across.clip(0, width - 1), along.clip(0, length - 1)] > ENTRY_MM
        heights_mm = depths.grid.origin_mm[2] - RAY_STEP_MM * is_reached.argmax(axis=0)
        return np.where(is_reached.any(axis=0), heights_mm, np.nan)

    def corners_mm(self) -> Floats:
        """Of the grid, in the isocentre's plane."""
        corners = np.column_stack([self.x_mm[[0, -1, -1, 0]], self.y_mm[[0, 0, -1, -1]]])
        return self.view.isocentre_mm + corners @ self.view.axes[:2]

    def traced(self, volume: Volume) -> Volume:
        """Its values on the rays, [step from the source, X, Y], over the coordinates of `View.project`."""
        view, step_mm, (low, high) = self.view, self.ray_spacing_mm, self.density.grid.bounds_mm
        corners = view.project(np.where(np.argwhere(np.ones((2, 2, 2))), low, high))
        x, y = (
            line[max(np.searchsorted(line, own.min()) - 2, 0) : np.searchsorted(line, own.max()) + 2]
            for line, own in zip(self.lattice(step_mm), corners.T, strict=False)
        )
        heights = np.arange(corners[:, 2].max(), corners[:, 2].min() - RAY_STEP_MM, -RAY_STEP_MM)
        # Each plane across the beam is the isocentre's plane, scaled and shifted.
        planes = np.zeros((len(heights), 3, 4))
        planes[:, :, :2] = (1 - view.divergence_per_mm * heights)[:, None, None] * view.axes[:2].T
        planes[:, :, 3] = view.isocentre_mm + heights[:, None] * view.axes[2]
        rays = np.stack(np.meshgrid(x, y, [0.0], indexing="ij"), axis=-1).reshape(-1, 3)
        values = gather(volume.values, index_transforms(Scenarios(planes), volume.grid), rays)
        steps = np.array([[0, step_mm, 0], [0, 0, step_mm], [-RAY_STEP_MM, 0, 0]])
        grid = Grid((len(heights), len(x), len(y)), np.array([x[0], y[0], heights[0]]), steps)
        return Volume(values.reshape(grid.shape), grid)

    def path_lengths(self, density: Volume) -> Volume:
        """The integral of a density from the source, on the grid of `traced`."""
        traced = self.traced(density)
        rays = traced.grid.points_mm(slice(traced.values[0].size))[:, :2]
        lengths = RAY_STEP_MM * np.hypot(1, self.view.divergence_per_mm * np.linalg.norm(rays, axis=1))
        paths, so_far = traced.values, np.zeros(traced.grid.shape[1:], np.float32)
        paths *= (lengths / 2).astype(np.float32).reshape(so_far.shape)
        for half_step in paths:  # in place, and several times faster than cumsum
            middle = so_far + half_step
            so_far = middle + half_step
            half_step[:] = middle
        return Volume(paths, traced.grid)

    @cached_property
    def _depths(self) -> Volume:
        return self.path_lengths(self.density)

    def to_plain(self) -> dict[str, Any]:
        return to_plain(
            {**to_plain(self.view), "x_mm": self.x_mm, "y_mm": self.y_mm, "reach_mm": self.reach_mm}
        )

    @staticmethod
    def from_plain(data: dict[str, Any], density: Volume, ray_spacing_mm: float) -> "BeamGeometry":
        angles = float(data["gantry_deg"]), float(data["couch_deg"]), str(data["patient_position"])
        view = View(*angles, np.array(data["isocentre_mm"], float), float(data["divergence_per_mm"]))
        x_mm, y_mm, reach_mm = (np.array(data[key], float) for key in ("x_mm", "y_mm", "reach_mm"))
        if not np.abs(np.hstack([x_mm, y_mm, reach_mm])).max() < 500 or max(len(x_mm), len(y_mm)) > 500:
            raise ValueError("a beam is absurdly wide")
        return BeamGeometry(view, x_mm, y_mm, float(reach_mm), density, ray_spacing_mm)


def read(volume: Volume, points_mm: Floats) -> Floats:
    flat = gather(volume.values, index_transforms(NOMINAL, volume.grid), points_mm.reshape(-1, 3))
    return flat.reshape(points_mm.shape[:-1])
