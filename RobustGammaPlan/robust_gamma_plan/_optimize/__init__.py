"""Objectives, risk measures and the solver. Knows no modality."""

from . import biological, dose_volume, objectives  # noqa: F401  Each enters its kinds of objective.
