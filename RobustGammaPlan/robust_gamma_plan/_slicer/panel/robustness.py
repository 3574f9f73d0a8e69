"""What the plan is to withstand, in one sentence, since its settings are folded away."""

import numpy as np
from slicer.i18n import tr as _

from ..._modalities.registry import errors_of
from ..._spec.plan_spec import PlanSpec
from .section import Section


class RobustnessSentence(Section):
    def refresh(self) -> None:
        has_moves = self.session.node("moves") is not None
        self.ui.robustnessLabel.text = sentence(self.session.settings.spec, has_moves=has_moves)


def sentence(spec: PlanSpec, *, has_moves: bool = False) -> str:
    errors = _errors_in_words(spec, has_moves=has_moves)
    if not errors:
        text = _("Cover {coverage:g} % of each target, with no errors simulated.")
    elif spec.robustness == "none":
        text = _("Cover {coverage:g} % of each target as if there were no errors, then judge under {errors}.")
    elif spec.robustness == "margin":
        text = _("Cover {coverage:g} % of each target by a margin, then judge under {errors}.")
    else:
        text = _("Cover {coverage:g} % of each target in {confidence:g} % of treatments, under {errors}.")
    return text.format(coverage=spec.coverage_percent, confidence=spec.confidence_percent, errors=errors)


def _errors_in_words(spec: PlanSpec, *, has_moves: bool) -> str:
    errors = errors_of(spec)
    sizes = (
        ("{} mm", errors.setup_sd_mm),
        ("{}°", errors.rotation_sd_deg),
        (_("{} mm in each fraction"), errors.random_sd_mm),
        (_("{} % of the range"), errors.range_sd_percent or 0),
    )
    stated = [words.format(_by_axis(np.ravel(size).tolist())) for words, size in sizes if np.any(size)]
    parts = [_("errors (SD) of {}").format(_listed(stated))] if stated else []
    if has_moves or errors.moves or errors.random_moves or errors.landmarks:
        parts.append(_("listed moves"))
    if errors.structures:
        parts.append(_("the structures' own errors"))
    return _(", and ").join(parts)


def _by_axis(sizes: list[float]) -> str:
    return "/".join(f"{size:g}" for size in (sizes if len(set(sizes)) > 1 else sizes[:1]))


def _listed(parts: list[str]) -> str:
    return _(" and ").join(filter(None, (", ".join(parts[:-1]), parts[-1])))
