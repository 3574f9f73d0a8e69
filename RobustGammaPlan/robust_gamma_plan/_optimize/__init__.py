"""Objectives, risk measures and the solver. Knows no modality."""
