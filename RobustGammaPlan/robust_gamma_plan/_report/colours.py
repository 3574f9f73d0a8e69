"""Colour scales. Slicer's own Rainbow paints low doses red, and its perceptual tables are files."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats, Triple

# Evenly spaced from nothing to twice the prescription, which is yellow.
DOSE_COLOURS = ((0.1, 0.1, 0.6), (0, 0.6, 0.9), (1, 0.9, 0.1), (1, 0.35, 0.05), (0.65, 0, 0.15))
SIGMA_COLOURS = ((0.2, 0.05, 0.4), (0.75, 0.2, 0.5), (1, 0.6, 0.25), (1, 1, 0.75))
PROBABILITY_COLOURS = ((0.8, 0.1, 0.1), (1, 0.6, 0.1), (1, 1, 0.6), (0.1, 0.45, 0.9))
DIFFERENCE_COLOURS = ((0, 0.3, 1), (0.3, 0.8, 1), (1, 1, 1), (1, 0.7, 0.2), (1, 0.15, 0))
# For curves and outlines; they stay apart for the colour-blind.
LINE_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#666666")


def blended(colours: Sequence[Triple], shares: Floats) -> Floats:
    """The colour at each share of the scale, along a new last axis."""
    stops = np.linspace(0, 1, len(colours))
    return np.stack([np.interp(shares, stops, part) for part in np.transpose(colours)], axis=-1)
