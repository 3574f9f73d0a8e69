"""The largest errors against Nelms's exact DVHs: `python Testing/benchmarks/analytic_dvhs.py`."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import analytic_errors

if __name__ == "__main__":
    for spacing in ("1mm", "2mm", "3mm"):
        largest = np.abs(analytic_errors(spacing)).max(axis=0)
        print(spacing, "volume {:.2f} %, mean {:.2f}, D95 {:.2f}, D5 {:.2f} Gy".format(*largest))
