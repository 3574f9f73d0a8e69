"""Radiation plans that still work when the patient is a little out of place.

Research software, not a medical device. The names below are the whole public API.
"""

from ._anatomy.case import Case
from ._anatomy.grid import Grid, Volume
from ._anatomy.phantoms import demo_case
from ._anatomy.structure import Structure
from ._cohort.cluster import run_cohort
from ._errors import InputError, LimitsError
from ._evaluate.gamma import gamma_index
from ._fitting.machine_fit import fit_machine
from ._io.case_files import read_case, read_spec
from ._io.dose_files import read_dose
from ._io.given_plan import evaluate_shots, plan_from_shots
from ._io.goal_sheet import read_goals
from ._io.plan_file import recompute_dose
from ._io.prior_dose import with_prior_course
from ._output.results import write_result
from ._planning.audit import evaluate
from ._planning.pipeline import plan
from ._planning.protocol import with_protocol
from ._planning.result import DoseResult, PlanResult
from ._planning.trade_offs import TradeOffs, trade_offs
from ._spec.beams import BeamSettings, ConformalSettings, ImrtSettings, ProtonSettings
from ._spec.error_model import ErrorModel, Move, StructureErrors
from ._spec.gamma_knife import GammaKnifeSettings
from ._spec.objective import Analysis, Objective
from ._spec.plan_spec import DefaultGoals, PlanSpec, Priorities, Target
from ._version import VERSION as __version__

__all__ = [
    "Analysis",
    "BeamSettings",
    "Case",
    "ConformalSettings",
    "DefaultGoals",
    "DoseResult",
    "ErrorModel",
    "GammaKnifeSettings",
    "Grid",
    "ImrtSettings",
    "InputError",
    "LimitsError",
    "Move",
    "Objective",
    "PlanResult",
    "PlanSpec",
    "Priorities",
    "ProtonSettings",
    "Structure",
    "StructureErrors",
    "Target",
    "TradeOffs",
    "Volume",
    "__version__",
    "demo_case",
    "evaluate",
    "evaluate_shots",
    "fit_machine",
    "gamma_index",
    "plan",
    "plan_from_shots",
    "read_case",
    "read_dose",
    "read_goals",
    "read_spec",
    "recompute_dose",
    "run_cohort",
    "trade_offs",
    "with_prior_course",
    "with_protocol",
    "write_result",
]
