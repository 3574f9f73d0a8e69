"""What ITK makes too little of in a NIfTI file: its sform.

One that is sheared, as from a tilted gantry, ITK refuses, or silently replaces by the rigid qform beside it.
"""

import gzip
import itertools
import math
import re
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._anatomy.grid import MAX_VOXELS, Grid, Volume
from .._arrays import Floats
from .._errors import InputError

HEADER_BYTES = 348
ONE_FILE, TWO_FILES = b"n+1\0", b"ni1\0"
DATA_TYPES = {
    2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8",
}  # fmt: skip
MILLIMETRES = {1: 1000.0, 3: 0.001}  # in a metre and in a micron, by their codes
RAS_TO_LPS = np.array([[-1], [-1], [1]])
_DAMAGE = (OSError, EOFError, zlib.error, KeyError, OverflowError, ValueError)


def read_sheared(path: Path) -> Volume | None:
    """The volume where its sform puts it, or None for any file but a sheared NIfTI-1."""
    header = _header(path)
    if (to_lps := _sform(header)) is None or not _is_sheared(to_lps[:, :3]):
        return None
    dimensions, *sizes = _unpacked(header, "8h", 40)
    if dimensions < 3 or any(size != 1 for size in sizes[3:dimensions]):
        raise InputError(f"{path} has {dimensions} dimensions; give a three-dimensional volume.")
    if min(sizes[:3]) < 1 or math.prod(sizes[:3]) > MAX_VOXELS:
        raise InputError(f"{path} has no voxels, or more than {MAX_VOXELS:,}; crop it to the patient.")
    grid = Grid((sizes[0], sizes[1], sizes[2]), to_lps[:, 3], to_lps[:, :3])
    start, slope, intercept = _unpacked(header, "3f", 108)
    try:
        kind = np.dtype(_byte_order(header) + DATA_TYPES[_unpacked(header, "h", 70)[0]])
        with _opened(path, "img") as file:
            file.seek(max(int(start), HEADER_BYTES + 4 if header.endswith(ONE_FILE) else 0))
            stored = np.frombuffer(file.read(grid.size * kind.itemsize), kind).reshape(grid.shape, order="F")
    except _DAMAGE as error:
        raise InputError(f"Cannot read {path} as a volume; give a complete NIfTI file of numbers.") from error
    values = stored.astype(kind.newbyteorder("="))
    if slope and math.isfinite(slope) and (slope, intercept) != (1, 0):
        values = values.astype(np.float32) * slope + intercept
    return Volume(values, grid)


def sform_warnings(path: Path, grid: Grid, what: str) -> list[str]:
    """Where a header contradicts itself, programs differ in which part they believe."""
    if (to_lps := _sform(_header(path))) is None:
        return []
    corners = np.array(list(itertools.product(*((0, size - 1) for size in grid.shape))))
    apart_mm = np.linalg.norm(corners @ to_lps[:, :3].T + to_lps[:, 3] - grid.to_mm(corners), axis=1).max()
    if not apart_mm > 0.1 * grid.spacing_mm.min():
        return []
    return [
        f"The NIfTI header of {what} contradicts itself: it is placed as Slicer does, up to {apart_mm:.3g} "
        "mm from where its sform says; check its position and size."
    ]


def _opened(path: Path, part: str) -> Any:
    """The file itself, or of a pair the `hdr` or the `img`."""
    path = path.with_name(re.sub(r"\.(hdr|img)(?=(\.gz)?$)", f".{part}", path.name))
    return gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb")


def _header(path: Path) -> bytes:
    """Nothing if it cannot be read, which ITK then reports."""
    try:
        with _opened(path, "hdr") as file:
            return file.read(HEADER_BYTES)
    except _DAMAGE:
        return b""


def _byte_order(header: bytes) -> str:
    return "<" if int.from_bytes(header[:4], "little") == HEADER_BYTES else ">"


def _unpacked(header: bytes, layout: str, offset: int) -> tuple[Any, ...]:
    return struct.unpack_from(_byte_order(header) + layout, header, offset)


def _sform(header: bytes) -> Floats | None:
    """From indices to LPS millimetres, 3 × 4."""
    if header[344:] not in (ONE_FILE, TWO_FILES) or _unpacked(header, "h", 254)[0] <= 0:
        return None
    return (
        RAS_TO_LPS * np.reshape(_unpacked(header, "12f", 280), (3, 4)) * MILLIMETRES.get(header[123] & 7, 1.0)
    )


def _is_sheared(steps: Floats) -> bool:
    lengths = np.linalg.norm(steps, axis=0)
    return bool((np.abs(np.triu(steps.T @ steps, 1)) > 1e-4 * np.outer(lengths, lengths)).any())
