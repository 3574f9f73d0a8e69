"""Megavoltage photons through a multileaf collimator."""
