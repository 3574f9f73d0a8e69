"""Affine errors fitted to displaced landmarks: the thesis's measurements, or a user's own."""

import csv
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import Floats
from .._errors import InputError
from .._records import read_text

COLUMNS = ("set", "l", "p", "s", "moved_l", "moved_p", "moved_s")
# The thesis's table A.3, from Nakazawa et al.'s films: SD in mm of the error along one axis (second
# index) in five planes across another (first index).
PLANE_SD_MM = {
    (0, 1): (0.42, 0.41, 0.32, 0.30, 0.45),
    (0, 2): (0.68, 0.62, 0.44, 0.69, 0.64),
    (1, 0): (0.29, 0.42, 0.32, 0.40, 0.43),
    (1, 2): (0.52, 0.36, 0.41, 0.40, 0.62),
    (2, 0): (0.44, 0.32, 0.28, 0.56, 0.59),
    (2, 1): (0.65, 0.34, 0.25, 0.37, 0.33),
}
# The thesis states neither. The planes span its 140 mm phantom; this cut gives its table 5.9's shifts.
PLANES_MM, TRUNCATE_SD = np.array([-60.0, -30, 0, 30, 60]), 1.5


def truncated_normal(uniform: Floats, limit_sd: float) -> Floats:
    tail = ndtr(-limit_sd)
    return ndtri(tail + uniform * (1 - 2 * tail))


def fitted_affine(planned_mm: Floats, moved_mm: Floats) -> Floats:
    """The least-squares transforms, [..., 3, 4], that take the landmarks to where they were found."""
    return (np.linalg.pinv(np.column_stack([planned_mm, np.ones(len(planned_mm))])) @ moved_mm).mT


def measured_gamma_knife(count: int, centre_mm: Floats, rng: np.random.Generator) -> Floats:
    """The thesis's A.2: the films' variance split into shift, stretch and turn, sampled on 125 landmarks."""
    cells = np.argwhere(np.ones((5, 5, 5)))
    points, variance = PLANES_MM[cells], np.empty((125, 3))
    for axis in range(3):
        a, b = (np.array(PLANE_SD_MM[other, axis]) for other in range(3) if other != axis)
        i, j = np.delete(cells, axis, axis=1).T
        along_itself = ((a / a[2]) ** 2 + (b / b[2]) ** 2)[cells[:, axis]] / 2
        variance[:, axis] = a[i] * b[j] * along_itself
    shift_variance = variance[62]
    rest = np.maximum(variance - shift_variance, 0)
    on_axis = [(np.delete(cells, axis, axis=1) == 2).all(axis=1) for axis in range(3)]
    stretch = np.column_stack([np.sqrt(rest[on_axis[axis], axis])[cells[:, axis]] for axis in range(3)])
    turn_sd = np.sqrt(np.maximum(rest - stretch**2, 0).mean(axis=1))

    normal, axes = truncated_normal(rng.random((count, 1, 7)), TRUNCATE_SD), rng.normal(size=(count, 1, 3))
    angles = 2 * normal[..., 6] * turn_sd / np.maximum(np.linalg.norm(points, axis=1), 1)
    moves = normal[..., :3] * np.sqrt(shift_variance) + normal[..., 3:6] * stretch * np.sign(points)
    moves += angles[..., None] * np.cross(axes / np.linalg.norm(axes, axis=-1, keepdims=True), points)
    return fitted_affine(points + centre_mm, points + centre_mm + moves)


def read_landmarks(path: Path) -> Floats:
    """One transform for each set of rows in a CSV file."""
    lines = read_text(path).splitlines()
    for delimiter in ",;\t":
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
        headers = [n for n, row in enumerate(rows) if {cell.lower() for cell in row} >= set(COLUMNS)]
        if headers:
            break
    else:
        raise InputError(f"{path.name} lacks its header; give the columns {', '.join(COLUMNS)}.")
    columns = [[cell.lower() for cell in rows[headers[0]]].index(name) for name in COLUMNS]
    sets: dict[str, list[list[float]]] = {}
    for number, row in enumerate(rows[headers[0] + 1 :], headers[0] + 2):
        if any(row):
            try:
                values = [float(row[column].replace(",", ".").replace("−", "-")) for column in columns[1:]]
                sets.setdefault(row[columns[0]].casefold(), []).append(np.asarray_chkfinite(values).tolist())
            except (ValueError, IndexError):
                raise InputError(
                    f"Line {number} of {path.name} is not a set and six numbers; mend it."
                ) from None
    if not sets:
        raise InputError(f"{path.name} holds no landmarks; add a row for each.")
    for name, pairs in sets.items():
        planned, moved = np.hsplit(np.array(pairs), 2)
        if np.linalg.matrix_rank(planned - planned[0], tol=1) < 3:
            raise InputError(
                f"The landmarks of set {name!r} lie in one plane; give four or more that do not."
            )
        if np.abs(moved - planned).max() > 30:
            raise InputError(f"A landmark of set {name!r} moves over 30 mm; give both positions in LPS mm.")
    return np.array([fitted_affine(*np.hsplit(np.array(values), 2)) for values in sets.values()])
