"""The public way to a plan from elsewhere."""

from pathlib import Path

from .._anatomy.case import Case
from .._evaluate.job import Progress
from .._planning.given_plan import audited_shots, replanned_shots
from .._planning.result import PlanResult
from .._spec.plan_spec import PlanSpec
from .places import PathLike
from .shot_sheet import read_shots


def evaluate_shots(
    case: Case, spec: PlanSpec, shots: PathLike, *, progress: Progress | None = None
) -> PlanResult:
    """Recompute the dose of a sheet of Gamma Knife shots, and judge it as `evaluate` does."""
    return audited_shots(case, spec, read_shots(Path(shots)), progress)


def plan_from_shots(
    case: Case, spec: PlanSpec, shots: PathLike, *, progress: Progress | None = None
) -> PlanResult:
    """Plan anew, setting out from a sheet of shots or an RTPLAN.

    A sheet's plan is in the table "comparison".
    """
    return replanned_shots(case, spec, read_shots(Path(shots)), progress)
