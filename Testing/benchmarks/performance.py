"""The figures of docs/performance.md, in about 20 minutes. Leave the machine idle meanwhile.

python Testing/benchmarks/performance.py [PYTHON_WITH_PYRADPLAN]
"""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    for name, *arguments in (["thesis_solver"], ["speed"], ["peer", *sys.argv[1:]]):
        print(f"\n== {name}", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *arguments], check=True)
