import importlib.util

import numpy as np
import pytest

from robust_gamma_plan._compute import Kernel, map_each

numba = pytest.importorskip("numba")


@pytest.fixture
def doubled(tmp_path, monkeypatch):
    """Runs a new kernel whose source, and so whose cache, is in a folder of its own."""
    monkeypatch.setenv("RGP_NO_NUMBA", "")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "loops.py").write_text("def double(x):\n    for i in range(len(x)):\n        x[i] *= 2\n")

    def run():
        spec = importlib.util.spec_from_file_location("loops", tmp_path / "loops.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        values = np.array([1.0, 4.0])
        Kernel(module.double, twin=None)(values)
        return values.tolist()

    return run


def test_a_kernel_runs_where_no_folder_can_take_its_cache(doubled, tmp_path, monkeypatch):
    (blocked := tmp_path / "__pycache__").touch()  # unlike a read-only folder, a file stops root too
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocked))
    assert doubled() == [2, 8]


def test_a_kernel_runs_once_when_the_disk_is_full(doubled, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", fail)
    assert doubled() == [2, 8]


@pytest.mark.parametrize("kept_bytes", [0, 40])
def test_a_kernel_runs_when_its_cache_was_cut_short(doubled, tmp_path, kept_bytes):
    doubled()
    (index,) = tmp_path.glob("__pycache__/*.nbi")
    index.write_bytes(index.read_bytes()[:kept_bytes])
    assert doubled() == [2, 8]


def test_nested_blocks_keep_their_order_and_pass_on_an_error(monkeypatch):
    monkeypatch.setenv("RGP_THREADS", "3")
    table = map_each(lambda row: map_each(lambda column: (row, column), range(7)), range(5))
    assert table == [[(row, column) for column in range(7)] for row in range(5)]
    with pytest.raises(ZeroDivisionError):
        map_each(lambda row: map_each(lambda column: 1 / (row - column), range(3, 9)), range(5))
