"""What has changed since a plan was made."""

import json
import zlib
from typing import Any

import numpy as np
import slicer

from ..._errors import InputError
from ..._spec.plan_spec import spec_from_plain
from ..scene.geometry import FLIP, ijk_to_ras
from ..scene.scene_in import read_volume
from ..scene.scene_out import PlanNodes
from .settings import digest, settings_digest

AUDITED_ROLES = ("auditedDose", "auditedWideDose")


def dose_digest(nodes: tuple[Any, ...]) -> str:
    """Of the doses, and of where their transforms put them."""
    try:
        volumes = [read_volume(node) for node in nodes if node]
    except InputError:
        return ""
    return digest(
        [
            (
                np.round(ijk_to_ras(one.grid) + 1e-6, 4) + 0.0,
                zlib.crc32(np.ascontiguousarray(one.values.T).data),
            )
            for one in volumes
        ]
    )


def changes_since(plan: PlanNodes, now: dict[str, str] | None) -> list[str]:
    """What differs from when the plan was made. `now` is None while the inputs are unsound."""
    then = json.loads(plan.record.GetParameter("inputs") or "{}")
    if now is None:
        return ["inputs"] if then else []
    changed = [part for part in then if then[part] != now.get(part, then[part])]
    changed += ["priors"] if then and "priors" not in then and now["priors"] != digest([]) else []
    if "dose" in then and then["dose"] != dose_digest(tuple(map(plan.node, AUDITED_ROLES))):
        changed.append("dose")
    # A later release may have further settings, whose defaults are no change.
    if "settings" in changed:
        planned = spec_from_plain(plan.stored("plan")["spec"])
        if settings_digest(planned) == now["settings"]:
            changed.remove("settings")
    return [*changed, "isocentres"] if have_isocentres_moved(plan) else changed


def have_isocentres_moved(plan: PlanNodes) -> bool:
    if plan.node("isocentres") is None:
        return False
    planned = {tuple(one["position_mm"]) for one in plan.stored("plan")["delivery"]["isocentres"]}
    shown = FLIP * np.reshape(
        slicer.util.arrayFromMarkupsControlPoints(plan.node("isocentres"), True), (-1, 3)
    )
    gaps = np.abs(shown[:, None] - np.array(list(planned))).max(axis=2)
    return bool(len(shown) != len(planned) or gaps.min(axis=0).max() > 0.01)
