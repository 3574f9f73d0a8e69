"""Beam models, geometry and delivery, one package for each kind of machine."""
