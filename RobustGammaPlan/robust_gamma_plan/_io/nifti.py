"""NIfTI files whose voxels are sheared, as from a tilted gantry.

ITK refuses such an sform, or silently takes the rigid qform beside it, which puts the voxels elsewhere.
"""

import gzip
import math
import struct
import zlib
from pathlib import Path

import numpy as np

from .._anatomy.grid import MAX_VOXELS, Grid, Volume
from .._errors import InputError

HEADER_BYTES = 348
DATA_TYPES = {
    2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8",
}  # fmt: skip
MILLIMETRES = {1: 1000.0, 3: 0.001}  # in a metre and in a micron, by their codes
RAS_TO_LPS = np.array([[-1], [-1], [1]])


def read_sheared(path: Path) -> Volume | None:
    """The volume where its sform puts it, or None for any file but a sheared NIfTI-1."""
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        return None
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            header = file.read(HEADER_BYTES)
            if header[344:] != b"n+1\0":
                return None
            order = "<" if struct.unpack_from("<i", header)[0] == HEADER_BYTES else ">"
            if (grid := _sheared_grid(header, order, path)) is None:
                return None
            kind = np.dtype(order + DATA_TYPES[struct.unpack_from(order + "h", header, 70)[0]])
            start, slope, intercept = struct.unpack_from(order + "3f", header, 108)
            file.seek(max(int(start), HEADER_BYTES + 4))
            stored = np.frombuffer(file.read(grid.size * kind.itemsize), kind).reshape(grid.shape, order="F")
    except InputError:
        raise
    except (OSError, EOFError, zlib.error, KeyError, OverflowError, ValueError) as error:
        raise InputError(f"Cannot read {path} as a volume; give a complete NIfTI file of numbers.") from error
    values = stored.astype(kind.newbyteorder("="))
    if slope and math.isfinite(slope) and (slope, intercept) != (1, 0):
        values = values.astype(np.float32) * slope + intercept
    return Volume(values, grid)


def _sheared_grid(header: bytes, order: str, path: Path) -> Grid | None:
    has_sform = struct.unpack_from(order + "h", header, 254)[0] > 0
    to_lps = RAS_TO_LPS * np.reshape(struct.unpack_from(order + "12f", header, 280), (3, 4))
    steps = to_lps[:, :3]
    lengths = np.linalg.norm(steps, axis=0)
    if not (has_sform and (np.abs(np.triu(steps.T @ steps, 1)) > 1e-4 * np.outer(lengths, lengths)).any()):
        return None
    dimensions, *sizes = struct.unpack_from(order + "8h", header, 40)
    if dimensions < 3 or any(size != 1 for size in sizes[3:dimensions]):
        raise InputError(f"{path} has {dimensions} dimensions; give a three-dimensional volume.")
    if not 0 < math.prod(sizes[:3]) <= MAX_VOXELS:
        raise InputError(f"{path} has no voxels, or more than {MAX_VOXELS:,}; crop it to the patient.")
    unit_mm = MILLIMETRES.get(header[123] & 7, 1.0)
    return Grid((sizes[0], sizes[1], sizes[2]), to_lps[:, 3] * unit_mm, steps * unit_mm)
