"""Three planes through a dose, as a radiologist hangs them."""

import base64
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._anatomy.gather import gather
from .._anatomy.grid import Volume
from .._anatomy.structure import Structure
from .._arrays import Bools, Floats, Triple
from .colours import blended

PIXELS = 400
# The LPS directions of the picture's right and bottom, and the letters at its left and top.
VIEWS = {
    "Axial": ((1, 0, 0), (0, 1, 0), "R", "A"),
    "Coronal": ((1, 0, 0), (0, 0, -1), "R", "S"),
    "Sagittal": ((0, 1, 0), (0, 0, -1), "A", "S"),
}


def sharpest(volumes: Sequence[Volume], points_mm: Floats) -> Floats:
    """From the first volume that holds each point, and NaN where none does."""
    points = points_mm.reshape(-1, 3)
    values, left = np.full(len(points), np.nan, np.float32), np.arange(len(points))
    for volume in volumes:
        is_held = volume.grid.clearance_mm(points.take(left, axis=0)) >= -1e-6
        held, left = left[is_held], left[~is_held]
        values[held] = _within(volume, points.take(held, axis=0))
    return values.reshape(points_mm.shape[:-1])


def _within(volume: Volume, points_mm: Floats) -> Floats:
    """As `Volume.at`, but many times quicker where the kernel can read the values as they are."""
    values, grid = volume.values, volume.grid
    if values.dtype != np.float32 or not values.flags.c_contiguous or min(grid.shape) < 2:
        return volume.at(points_mm)
    to_indices = np.column_stack([np.linalg.inv(grid.steps_mm), grid.to_indices(np.zeros(3))])
    return gather(values, to_indices[None], points_mm)[0]


@dataclass(frozen=True)
class Wash:
    volumes: Sequence[Volume]  # finest first
    colours: Sequence[Triple]
    highest: float
    lines: Mapping[float, str]  # the colour of each isodose
    is_whole: bool = False  # what lies beyond the volumes is too faint to show, and not unknown


class Plane:
    """The image and the outlines in one view, on which washes are laid."""

    def __init__(
        self,
        view: str,
        centre_mm: Floats,
        width_mm: float,
        image: Volume | None,
        outlines: Mapping[Structure, str],
        window: tuple[float, float] | None = None,
    ) -> None:
        """`window` is the image's values for black and for white, if they are not to be chosen here."""
        right, down, *letters = VIEWS[view]
        offsets = np.linspace(-width_mm / 2, width_mm / 2, PIXELS)
        self._points = centre_mm + offsets[:, None, None] * down + offsets[:, None] * right
        self._view, self._letters, self._grey = view, letters, np.full((PIXELS, PIXELS), 0.12)
        if image is not None:
            values, inside = image.at(self._points), image.grid.clearance_mm(self._points) >= 0
            low, high = np.percentile(values[inside], (1, 99.5)) if inside.any() else (0, 0)
            low = max(low, min(-200, high - 1))  # a CT's air would flatten its soft tissue
            low, high = window or (low, high)
            self._grey = inside * np.clip((values - low) / max(high - low, 1e-9), 0, 1)
        flat = self._points.reshape(-1, 3)
        self._lines = [
            (_rim(s.contains(flat).reshape(PIXELS, PIXELS), 2), colour) for s, colour in outlines.items()
        ]

    def figure(self, wash: Wash | None) -> str:
        rgb, isodoses = self._washed(wash) if wash else (np.dstack([255 * self._grey] * 3), [])
        for rim, colour in (*self._lines, *isodoses):
            rgb[rim] = list(bytes.fromhex(colour[1:]))
        return (
            f'<figure><img alt="{self._view} plane" src="data:image/png;base64,{_png(rgb)}">'
            f'<b class="left">{self._letters[0]}</b><b class="top">{self._letters[1]}</b></figure>'
        )

    def _washed(self, wash: Wash) -> tuple[Floats, list[tuple[Bools, str]]]:
        """The pixels, and each isodose with its colour."""
        values = sharpest(wash.volumes, self._points)
        unknown, shares = np.isnan(values), np.nan_to_num(values) / wash.highest
        opacity = 0.5 * np.clip((shares - 0.02) / 0.18, 0, 1)[..., None]
        rgb = 255 * (self._grey[..., None] * (1 - opacity) + opacity * blended(wash.colours, shares))
        if not wash.is_whole:
            rgb[unknown & (np.indices(values.shape).sum(axis=0) % 12 == 0)] = 130
        # An isodose ends where the dose is unknown, and does not run along that edge.
        isodoses = [
            (_rim(unknown | (values >= gy), 2) & ~unknown, colour) for gy, colour in wash.lines.items()
        ]
        return rgb, isodoses


def colour_bar(wash: Wash) -> str:
    stops = ",".join("rgb({:.0f},{:.0f},{:.0f})".format(*np.multiply(255, colour)) for colour in wash.colours)
    ticks = "".join(f"<span>{value:g} Gy</span>" for value in np.linspace(0, wash.highest, 5))
    bar = f'<div class="bar" style="background:linear-gradient(90deg,{stops})"></div>'
    return f'{bar}<div class="ticks">{ticks}</div>'


def _rim(inside: Bools, pixels: int) -> Bools:
    return inside & ~ndimage.binary_erosion(inside, iterations=pixels, border_value=1)


def _png(rgb: Floats) -> str:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    rows = np.diff(np.rint(rgb).astype(np.uint8).reshape(PIXELS, -1), axis=0, prepend=np.uint8(0))
    filtered = np.pad(rows, ((0, 0), (1, 0)), constant_values=2)  # each row as its change from the last
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", PIXELS, PIXELS, 8, 2, 0, 0, 0))
    pixels = chunk(b"IDAT", zlib.compress(filtered.tobytes(), 3))
    return base64.b64encode(b"\x89PNG\r\n\x1a\n" + header + pixels + chunk(b"IEND", b"")).decode()
