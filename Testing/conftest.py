import os

import pytest
from hypothesis import settings

from robust_gamma_plan import plan
from robust_gamma_plan._slicer.process.exchange import PlanData
from startup.variations import FEW_SCENARIOS, reseed, roughen
from support import DATA, ROOT, small_case, small_spec

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
reseed()
# Then the panel's process reads the kernels that the tests have compiled, and needs no cache of its own.
os.environ.setdefault("NUMBA_CACHE_DIR", "")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the slow tests in place of the quick ones")


def pytest_collection_modifyitems(config, items):
    """Keep the slow tests or the quick ones. Whatever reads the public data is slow."""
    kept, others = [], []
    for item in items:
        slow = "data" in item.fixturenames or item.get_closest_marker("slow") is not None
        (kept if slow == config.getoption("slow") else others).append(item)
    config.hook.pytest_deselected(items=others)
    items[:] = kept


@pytest.fixture(autouse=True)
def rough_sizes(request, monkeypatch):
    """`rough` also holds in the processes that a test starts. Shared fixtures keep their full size."""
    if request.node.get_closest_marker("few_scenarios"):
        roughen(monkeypatch.setattr, FEW_SCENARIOS)
    if request.node.get_closest_marker("rough"):
        roughen(monkeypatch.setattr)
        monkeypatch.setenv("PYTHONPATH", str(ROOT / "Testing/startup"), prepend=os.pathsep)


@pytest.fixture(
    params=[
        pytest.param(0.04, id="rough", marks=pytest.mark.rough),
        pytest.param(0, id="full", marks=pytest.mark.slow),
    ]
)
def leeway(request):
    """What to add to the tolerance of a chance. The test runs twice: rough and quick, and slow in full."""
    return request.param


@pytest.fixture(scope="session")
def data():
    """The public test data, which is not part of the repository."""
    if not DATA.is_dir():
        reason = f"no public test data in {DATA}; set RGP_TEST_DATA"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return DATA


@pytest.fixture(scope="session")
def small_plan():
    return plan(small_case(), small_spec(goals=["Nerve: Dmax <= 9 Gy"]))


@pytest.fixture(scope="session")
def small_data(small_plan):
    """That plan as the scene takes it."""
    return PlanData.of(small_plan)


@pytest.fixture
def host():
    from host.scene import host

    host().scene.Clear(0)
    return host()


@pytest.fixture(params=["numba", "numpy"])
def either_kernel(request, monkeypatch):
    monkeypatch.setenv("RGP_NO_NUMBA", "1" if request.param == "numpy" else "")
