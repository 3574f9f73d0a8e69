"""The machine as the user's settings have it on the day."""

import numpy as np

from ..._errors import InputError
from ..._spec.gamma_knife import GammaKnifeSettings
from ..._spec.plan_spec import Modality
from .dose import DoseEngine
from .machine import BUILT_IN, read_machine


def dose_engine(
    settings: GammaKnifeSettings, modality: Modality = "gamma-knife", fractions: int = 1
) -> DoseEngine:
    has_helmets = modality == "gamma-knife-4c"
    machine = read_machine(
        settings.machine_file or BUILT_IN / ("4c.json" if has_helmets else "perfexion.json")
    )
    if has_helmets and machine.sectors > 1:
        raise InputError(
            f"The machine {machine.name!r} has sectors, not helmets; use the modality gamma-knife."
        )
    if settings.gamma_angle_deg not in machine.gamma_angles_deg:
        angles = ", ".join(f"{angle:g}" for angle in machine.gamma_angles_deg)
        raise InputError(
            f"The machine has no gamma angle of {settings.gamma_angle_deg:g}; use one of {angles}."
        )
    calibrated = settings.dose_rate_gy_per_min or machine.dose_rate_gy_per_min
    decay = 0.5 ** (settings.years_of_decay / machine.half_life_years)
    frame = None if settings.lps_to_leksell is None else np.array(settings.lps_to_leksell)
    return DoseEngine(machine, calibrated * decay, settings.gamma_angle_deg, fractions, frame)
