import pytest

from robust_gamma_plan._slicer.scene.importing import add_segmentation
from support import small_case


@pytest.fixture
def user(host):
    from host.user import User

    user = User(host)
    yield user
    user.leave()


@pytest.fixture
def contours(user):
    """The small case in the scene, with few shots so that it plans quickly."""
    node = add_segmentation(small_case().structures, "Contours")
    user.wait()
    user.set(user.ui.maxShotsSpin, 3)
    return node
