"""Numba on request, without disturbing the NumPy and SciPy that all of Slicer shares."""

import importlib
import importlib.util
import platform
import re
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import slicer

from ..._errors import InputError


def can_be_offered() -> bool:
    """Not where it is installed, nor on Intel macOS, for which no wheel fits Slicer's NumPy."""
    importlib.invalidate_caches()
    is_intel_mac = sys.platform == "darwin" and platform.machine() == "x86_64"
    return not is_intel_mac and importlib.util.find_spec("numba") is None


def install() -> None:
    held = [f"{name}=={version(name)}" for name in ("numpy", "scipy")]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "pip.txt")  # Slicer's own error holds only pip's exit status
        try:
            slicer.util.pip_install(["--only-binary=:all:", "numba", *held, "--log", str(log)])
        except Exception as error:
            raise InputError(
                f"Numba could not be installed ({_cause(log) or error}); planning still works without it."
            ) from error


def _cause(log: Path) -> str:
    """Without a network, pip's error is only that it found no version."""
    text = log.read_text("utf-8", "replace") if log.exists() else ""
    if "connection broken by" in text:
        return "the package index cannot be reached"
    errors = re.findall(r"\bERROR: (.+)", text)
    return errors[0].strip().rstrip(".") if errors else ""
