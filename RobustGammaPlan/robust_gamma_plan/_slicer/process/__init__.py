"""The planning process, and what passes to and from it. Imports no Slicer."""
