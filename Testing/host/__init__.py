"""A Slicer without its application: real MRML and logics from slicer-core."""
