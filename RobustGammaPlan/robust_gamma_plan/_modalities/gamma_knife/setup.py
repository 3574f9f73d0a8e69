"""The machine as the user's settings have it on the day."""

from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._spec.gamma_knife import GammaKnifeSettings
from .dose import DoseEngine
from .machine import PERFEXION, read_machine


def dose_engine(settings: GammaKnifeSettings, fractions: int = 1, built_in: Path = PERFEXION) -> DoseEngine:
    machine = read_machine(settings.machine_file or built_in)
    if settings.gamma_angle_deg not in machine.gamma_angles_deg:
        angles = ", ".join(f"{angle:g}" for angle in machine.gamma_angles_deg)
        raise InputError(
            f"The machine has no gamma angle of {settings.gamma_angle_deg:g}; use one of {angles}."
        )
    calibrated = settings.dose_rate_gy_per_min or machine.dose_rate_gy_per_min
    decay = 0.5 ** (settings.years_of_decay / machine.half_life_years)
    frame = None if settings.lps_to_leksell is None else np.array(settings.lps_to_leksell)
    return DoseEngine(machine, calibrated * decay, settings.gamma_angle_deg, fractions, frame)
