"""Colour scales. Slicer's own Rainbow paints low doses red, and its perceptual tables are files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Triple

DENSEST_SHOWN = 1.8  # hard bone, which is white in pictures of the density
# Evenly spaced from nothing to twice the dose that covers a target, which is yellow.
DOSE_COLOURS = ((0.1, 0.1, 0.6), (0, 0.6, 0.9), (1, 0.9, 0.1), (1, 0.35, 0.05), (0.65, 0, 0.15))
SIGMA_COLOURS = ((0.2, 0.05, 0.4), (0.75, 0.2, 0.5), (1, 0.6, 0.25), (1, 1, 0.75))
PROBABILITY_COLOURS = ((0.8, 0.1, 0.1), (1, 0.6, 0.1), (1, 1, 0.6), (0.1, 0.45, 0.9))
DIFFERENCE_COLOURS = ((0, 0.3, 1), (0.3, 0.8, 1), (1, 1, 1), (1, 0.7, 0.2), (1, 0.15, 0))
ISODOSE_COLOURS = ("#b9a2ff", "#7dffb0", "#fff200", "#202020")  # rising, and unlike the wash beneath them
PASS_COLOUR, PARTLY_COLOUR, FAIL_COLOUR, NEUTRAL_COLOUR = "#05622b", "#8a5200", "#a30000", "#666666"
# For curves and outlines; they stay apart for the colour-blind.
LINE_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#666666")


def blended(colours: Sequence[Triple], shares: Floats) -> Floats:
    """The colour at each share of the scale, along a new last axis."""
    stops = np.linspace(0, 1, len(colours))
    return np.stack([np.interp(shares, stops, part) for part in np.transpose(colours)], axis=-1)


def round_top(highest: float) -> float:
    """The least top of a scale that holds this value and has round quarters."""
    quarter = max(highest, 1e-3) / 4
    steps = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10]) * 10 ** np.floor(np.log10(quarter))
    return round(4 * float(steps[steps >= quarter * (1 - 1e-9)][0]), 9)


def scale_doses_gy(summary: dict[str, Any], highest_gy: float) -> list[float]:
    """The doses that cover the targets, rising. With no target, about half the highest dose."""
    found = sorted({one.get("covered_gy", one["prescription_gy"]) for one in summary["targets"].values()})
    return found or [round_top(highest_gy) / 2]
