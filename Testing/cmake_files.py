"""Rewrite the module's CMake file lists from the tree: `python Testing/cmake_files.py`."""

import re
from pathlib import Path

MODULE = Path(__file__).resolve().parents[1] / "RobustGammaPlan"
LISTS = re.compile(r"set\(MODULE_PYTHON_(SCRIPTS|RESOURCES)\n(.*?)\n  \)", re.DOTALL)


def shipped():
    found = [path for folder in ("robust_gamma_plan", "Resources") for path in (MODULE / folder).rglob("*")]
    names = sorted(
        path.relative_to(MODULE).as_posix()
        for path in found
        if path.is_file() and "__pycache__" not in path.parts
    )
    scripts = [name for name in names if name.endswith(".py")]
    return {"SCRIPTS": ["RobustGammaPlan.py", *scripts], "RESOURCES": [n for n in names if n not in scripts]}


def listed():
    return {kind: names.split() for kind, names in LISTS.findall((MODULE / "CMakeLists.txt").read_text())}


def _rewritten(match):
    return "\n  ".join([f"set(MODULE_PYTHON_{match[1]}", *shipped()[match[1]], ")"])


if __name__ == "__main__":
    path = MODULE / "CMakeLists.txt"
    path.write_text(LISTS.sub(_rewritten, path.read_text()))
