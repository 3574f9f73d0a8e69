import json

import pytest

from robust_gamma_plan._slicer.panel.settings import fingerprints
from robust_gamma_plan._slicer.scene.importing import add_segmentation
from robust_gamma_plan._slicer.scene.scene_out import write_plan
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


@pytest.fixture
def shown_plan(user, contours, small_data):
    """The session's small plan, as if the panel had just made it."""
    plan = write_plan(small_data, contours, None, None)
    plan.record.SetParameter("inputs", json.dumps(fingerprints(*user.session.request())))
    user.wait()
    user.pick(user.ui.planCombo, "Plan 1")
    return plan
