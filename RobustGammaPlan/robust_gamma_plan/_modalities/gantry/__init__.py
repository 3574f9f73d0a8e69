"""What protons and photons share: a beam's geometry, ray tracing, and its dose as a cloud in water.

A point's dose depends only on where it lies across the beam and how deep it lies in water. So a beam's dose
is one cloud over those three coordinates, and no influence matrix is stored. A shift moves a point across
the cloud and takes its depth along; a range error scales the depth. Both are exact.
"""
