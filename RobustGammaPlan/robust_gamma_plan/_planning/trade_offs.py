"""Several plans of one case to choose from, each started from its neighbour."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

from .._anatomy.case import Case
from .._compute import single_threaded_blas
from .._errors import InputError
from .._evaluate.indices import Isodoses
from .._evaluate.job import Job, Progress, part_of
from .._modalities.registry import modality_of
from .._records import suggestion
from .._spec.plan_spec import PlanSpec
from .drafting import Draft, drafted
from .navigation.anchors import reweighted
from .navigation.navigator import Navigator, why_not_navigable
from .pipeline import judged
from .preparation import prepare
from .result import PlanResult

TradeOff = Literal["speed", "robustness", "margin", "navigate"]
TIME_PRIORITIES = {"fastest": 16, "fast": 4, "balanced": 1, "conformal": 0.3, "most conformal": 0.08}
CONFIDENCES = (50, 80, 95, 99)
MOST_MARGINS = 7


@dataclass(frozen=True, eq=False)
class TradeOffs:
    """Plans in order, and a short label for each. Made by `trade_offs`."""

    kind: TradeOff
    labels: tuple[str, ...]
    plans: tuple[PlanResult, ...]
    _navigator: Navigator | None = field(default=None, repr=False)

    def plan_at(self, goals: Sequence[str] = (), *, confidence_percent: float | None = None) -> PlanResult:
        """The mixture of "navigate"'s plans that keeps these goals, made deliverable and judged.

        Raises InputError if the goals lie beyond what these plans reach.
        """
        if self._navigator is None:
            raise InputError(f"The plans of the trade-off {self.kind!r} cannot be mixed; use 'navigate'.")
        with single_threaded_blas():
            return judged(self._navigator.draft_at(goals, confidence_percent), part_of(None, 0, 1))


def trade_offs(case: Case, spec: PlanSpec, kind: TradeOff, *, progress: Progress | None = None) -> TradeOffs:
    """Plans that differ from the spec in one respect.

    "speed": from the fastest to the most conformal. "robustness": from conventional to 99 % confidence.
    "margin": the robust plan, and the margin plan of least prescription volume at the same confidence.
    "navigate": the plan itself, and one that favours each organ, the conformity and the time; see `plan_at`.
    """
    if kind not in get_args(TradeOff):
        raise InputError(f"There is no trade-off {kind!r}; {suggestion(str(kind), get_args(TradeOff))}")
    with single_threaded_blas():
        job = prepare(case, spec)
        navigator = navigator_of(job, part_of(progress, 0, 0.85)) if kind == "navigate" else None
        drafts = navigator.anchors if navigator else _DRAFTERS[kind](job, part_of(progress, 0, 0.85))
        step = 0.15 / len(drafts)
        plans = [
            judged(d, part_of(progress, 0.85 + i * step, 0.85 + (i + 1) * step))
            for i, d in enumerate(drafts.values())
        ]
    return TradeOffs(kind, tuple(drafts), tuple(plans), navigator)


def navigated_plan(case: Case, spec: PlanSpec, goals: Sequence[str], progress: Progress) -> PlanResult:
    """As `plan_at`, without judging the plans that it is mixed from."""
    with single_threaded_blas():
        navigator = navigator_of(prepare(case, spec), part_of(progress, 0, 0.85))
        return judged(navigator.draft_at(goals, None), part_of(progress, 0.85, 1))


def navigator_of(job: Job, progress: Progress) -> Navigator:
    if why := why_not_navigable(job):
        raise InputError(why)
    return Navigator(drafted(job, part_of(progress, 0, 0.3)), part_of(progress, 0.3, 1))


def by_speed(job: Job, progress: Progress) -> dict[str, Draft]:
    if "priorities.beam_on_time" not in modality_of(job.spec).settings:
        raise InputError("Only Gamma Knife plans have a beam-on time to trade; choose another trade-off.")
    jobs = {
        label: varied(job, priorities=reweighted(job, beam_on_time=factor))
        for label, factor in TIME_PRIORITIES.items()
    }
    return _outward_from("balanced", jobs, progress)


def by_robustness(job: Job, progress: Progress) -> dict[str, Draft]:
    robust = job if job.spec.robustness != "none" else varied(job, robustness="cvar")
    jobs = {"conventional": varied(job, robustness="none", margin_mm=None, probability_bounds=None)}
    jobs |= {f"{percent} % sure": varied(robust, confidence_percent=percent) for percent in CONFIDENCES}
    return _outward_from("80 % sure", jobs, progress)


def against_margin(job: Job, progress: Progress) -> dict[str, Draft]:
    robust = varied(job) if job.spec.uses_scenarios else varied(job, robustness="cvar", margin_mm=None)
    first = drafted(robust, part_of(progress, 0, 0.3))
    margin = best_margin(job, part_of(progress, 0.3, 1))
    return {"robust": first, f"{margin.job.spec.margin_mm:g} mm margin": margin}


def best_margin(job: Job, progress: Progress) -> Draft:
    """Step from the usual margin until the prescription volume grows on both sides of the best.

    A margin that does not reach the confidence is worse than any that does, and than any wider one.
    """
    usual_mm = max(map(job.usual_margin_mm, job.targets))
    step_mm, tried = max(round(usual_mm / 5, 2), 0.05), dict[int, Draft]()
    costs: dict[int, tuple[bool, float]] = {}
    waiting = [5 if usual_mm > 0.1 else 0]
    while waiting and len(tried) < MOST_MARGINS:
        steps, share = waiting[0], len(tried) / MOST_MARGINS
        margin = varied(
            job, robustness="margin", margin_mm=round(steps * step_mm, 2), probability_bounds=None
        )
        # Each starts afresh, so that the margin plan is as good as one that a user would get.
        tried[steps] = drafted(margin, part_of(progress, share, share + 1 / MOST_MARGINS))
        costs[steps] = (
            (False, prescription_volume_cc(tried[steps])) if tried[steps].covers else (True, -steps)
        )
        best = min(costs, key=costs.__getitem__)
        waiting = [n for n in (best - 1, best + 1) if n >= 0 and n not in tried]
    return tried[best]


def prescription_volume_cc(draft: Draft) -> float:
    doses_gy = list(draft.job.prescription.doses_gy.values())
    isodoses = Isodoses(draft.field, draft.job.targets, draft.job.in_tissue)
    return sum(isodoses.of(target, dose_gy).volume_cc or 0 for target, dose_gy in enumerate(doses_gy))


def varied(job: Job, **changes: Any) -> Job:
    return prepare(job.case, replace(job.spec, **changes), job)


def _outward_from(middle: str, jobs: dict[str, Job], progress: Progress) -> dict[str, Draft]:
    labels, drafts = list(jobs), dict[str, Draft]()
    centre = labels.index(middle)
    for done, index in enumerate(sorted(range(len(labels)), key=lambda index: abs(index - centre))):
        neighbour = drafts.get(labels[index + (index < centre) - (index > centre)])
        part = part_of(progress, done / len(labels), (done + 1) / len(labels))
        drafts[labels[index]] = drafted(jobs[labels[index]], part, neighbour.delivery if neighbour else None)
    return {label: drafts[label] for label in labels}


_DRAFTERS: dict[TradeOff, Callable[[Job, Progress], dict[str, Draft]]] = {
    "speed": by_speed,
    "robustness": by_robustness,
    "margin": against_margin,
}
