"""What the examples share: shapes of water, their own spec, and a table. Positions are LPS millimetres."""

import sys
from pathlib import Path

import numpy as np

from robust_gamma_plan import Grid, Structure, Volume, read_spec

IS_SMALL = "--small" in sys.argv  # a quick run, for the tests


def shape(name, half_size_mm, spacing_mm, is_inside):
    """`is_inside` takes arrays of x, y and z."""
    grid = Grid.covering(-np.array(half_size_mm), np.array(half_size_mm), spacing_mm)
    return Structure(name, Volume(is_inside(*grid.points_mm().T).reshape(grid.shape), grid))


def ellipsoid(name, centre_mm, radii_mm, spacing_mm=1.0):
    def is_inside(*axes):
        return (((np.column_stack(axes) - centre_mm) / radii_mm) ** 2).sum(axis=1) <= 1

    return shape(name, np.abs(centre_mm) + radii_mm + spacing_mm, spacing_mm, is_inside)


def spec_beside(script):
    return read_spec(Path(script).with_suffix(".json"))


def show(*cells):
    """One row of a table."""
    texts = [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print(texts[0].ljust(26), *(text.rjust(13) for text in texts[1:]), flush=True)
