"""Numba on request, without disturbing the NumPy and SciPy that all of Slicer shares."""

import importlib
import importlib.util
import platform
import sys
from importlib.metadata import version

import slicer


def can_be_offered() -> bool:
    """Not where it is installed, nor on Intel macOS, for which no wheel fits Slicer's NumPy."""
    importlib.invalidate_caches()
    is_intel_mac = sys.platform == "darwin" and platform.machine() == "x86_64"
    return not is_intel_mac and importlib.util.find_spec("numba") is None


def install() -> None:
    held = [f"{name}=={version(name)}" for name in ("numpy", "scipy")]
    slicer.util.pip_install(["--only-binary=:all:", "numba", *held])
