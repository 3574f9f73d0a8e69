import subprocess
import sys

import pytest

from robust_gamma_plan import InputError
from robust_gamma_plan._io.folder import check_folder

KILLED = """
import os, pathlib, sys
from robust_gamma_plan._io.folder import whole_folder
rename, renames = pathlib.Path.rename, []
def rename_or_die(path, to):
    if len(renames) == int(sys.argv[2]):
        os._exit(9)
    renames.append(rename(path, to))
pathlib.Path.rename = rename_or_die
with whole_folder(pathlib.Path(sys.argv[1]), force=True) as draft:
    (draft / "summary.json").write_text("new")
"""


@pytest.mark.parametrize("renames", [0, 1])
def test_a_kill_at_the_worst_moment_leaves_the_earlier_results(tmp_path, renames):
    out = tmp_path / "out"
    out.mkdir()
    (out / "summary.json").write_text("earlier")
    assert subprocess.run([sys.executable, "-c", KILLED, out, str(renames)]).returncode == 9
    with pytest.raises(InputError, match="already holds results"):
        check_folder(out, force=False)
    assert (out / "summary.json").read_text() == "earlier"
