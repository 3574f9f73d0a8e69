"""Set up a private environment, then run something in it. Needs only Python 3.11 or 3.12.

python run.py demo [--out DIR]    plan a synthetic head (any robust-gamma-plan command works here)
python run.py test [pytest args]  run the tests
python run.py lint                ruff, mypy and import-linter
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / f".venv-{sys.version_info.major}.{sys.version_info.minor}"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(PROGRAMS / "python")
# Whole test files side by side use the cores better than threads within a test.
TEST_FLAGS = ["--numprocesses", str(min(os.cpu_count() or 1, 4)), "--dist", "loadfile"]
ONE_THREAD = {"RGP_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
LINTERS = (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"])


def install(extras: str) -> None:
    """Install the project with these extras, unless that is done and pyproject.toml is unchanged."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode())
    stamp = ENVIRONMENT / f"installed-{digest.hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing into {ENVIRONMENT.name}; the first time takes a few minutes.", flush=True)
    if not any(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".{extras}"], cwd=ROOT):
        sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def main(arguments: list[str]) -> int:
    if not arguments:
        sys.exit(__doc__)
    if arguments[0] == "test":
        install("[test]")
        return subprocess.call(
            [PYTHON, "-m", "pytest", *TEST_FLAGS, *arguments[1:]], cwd=ROOT, env=ONE_THREAD | os.environ
        )
    if arguments[0] == "lint":
        install("[test,lint]")
        return max(subprocess.call([str(PROGRAMS / name), *rest], cwd=ROOT) for name, *rest in LINTERS)
    install("[cohort]" if arguments[0] == "cohort" else "[scene]" if "mrb" in arguments else "")
    return subprocess.call([PYTHON, "-m", "robust_gamma_plan", *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
