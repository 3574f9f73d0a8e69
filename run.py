"""Set up a private environment, then run something in it. Needs only Python 3.11 or 3.12.

python run.py demo [--out DIR]    plan a synthetic head (any robust-gamma-plan command works here)
python run.py test [pytest args]  run the quick tests
python run.py test --slow         run the others: papers, real data, option pairs, benchmarks, plan quality
python run.py minima              a few tests, with the oldest dependencies that pyproject.toml allows
python run.py lint                ruff, mypy and import-linter
"""

import hashlib
import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / f".venv-{sys.version_info.major}.{sys.version_info.minor}"
SCRIPTS = "Scripts" if os.name == "nt" else "bin"
PROGRAMS = ENVIRONMENT / SCRIPTS
PYTHON = str(PROGRAMS / "python")
# Tests side by side use the cores better than threads within a test.
TEST_FLAGS = ["--numprocesses", str(min(os.cpu_count() or 1, 4)), "--dist", "worksteal"]
ONE_THREAD = {"RGP_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# Or each process that a test starts would compile the package anew.
WITH_BYTECODE = {"PYTHONDONTWRITEBYTECODE": ""}
# These need none of the optional dependencies.
MINIMA_TESTS = ["Testing/cli/test_each_modality.py", "Testing/anatomy", "Testing/files/test_dicom_in.py"]
LINTERS = (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"])


def install(extras: str, *packages: str, environment: Path = ENVIRONMENT) -> None:
    """Install the project with these extras, unless that is done and pyproject.toml is unchanged."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}{packages}".encode())
    stamp = environment / f"installed-{digest.hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing into {environment.name}; the first time takes a few minutes.", flush=True)
    if not any((environment / SCRIPTS).glob("pip*")):
        venv.create(environment, with_pip=True)
    pip = [str(environment / SCRIPTS / "python"), "-m", "pip"]
    if subprocess.call([*pip, "install", "--quiet", "--editable", f".{extras}", *packages], cwd=ROOT):
        sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def try_minima(arguments: list[str]) -> int:
    required = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    oldest = [requirement.replace(">=", "==", 1) for requirement in required]
    environment = ENVIRONMENT.with_name(f"{ENVIRONMENT.name}-minima")
    install("", *oldest, "pytest", "hypothesis", environment=environment)
    command = [str(environment / SCRIPTS / "python"), "-m", "pytest", *(arguments or MINIMA_TESTS)]
    return subprocess.call(command, cwd=ROOT)


def main(arguments: list[str]) -> int:
    if not arguments:
        sys.exit(__doc__)
    if arguments[0] == "test":
        install("[test]")
        command = [PYTHON, "-m", "pytest", *TEST_FLAGS, *arguments[1:]]
        return subprocess.call(command, cwd=ROOT, env=ONE_THREAD | os.environ | WITH_BYTECODE)
    if arguments[0] == "minima":
        return try_minima(arguments[1:])
    if arguments[0] == "lint":
        install("[test,lint]")
        return max(subprocess.call([str(PROGRAMS / name), *rest], cwd=ROOT) for name, *rest in LINTERS)
    install("[cohort]" if arguments[0] == "cohort" else "[scene]" if "mrb" in arguments else "")
    return subprocess.call([PYTHON, "-m", "robust_gamma_plan", *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
