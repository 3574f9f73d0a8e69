"""The keys of tables as titles in words."""

import re

_TITLES = {
    "shot": "Shot",
    "beam": "Beam",
    "plan": "Plan",
    "l_mm": "L (mm)",
    "p_mm": "P (mm)",
    "s_mm": "S (mm)",
    "gamma_angle_deg": "Gamma angle (°)",
    "minutes": "Time (min)",
    "minutes_per_fraction": "Each fraction (min)",
    "dose_rate_gy_per_min": "Dose rate (Gy/min)",
    "beam_on_min": "Beam-on time (min)",
    "energy_mev": "Energy (MeV)",
    "layers": "Energy layers",
    "gigaprotons": "Protons (10⁹)",
    "gigaprotons_per_fraction": "Each fraction (10⁹)",
    "mu": "Monitor units",
    "mu_per_fraction": "Each fraction (MU)",
    "coverage_probability": "Chance of coverage",
    "pass_probability": "Chance",
    "nominal": "As planned",
    "all_lesions_probability": "Chance of covering all",
    "normal_v12gy_cc": "Normal V12Gy (cc)",
    "paddick": "Paddick index",
    "v12gy_cc": "V12Gy (cc)",
}
_UNITS = {"mm": "mm", "deg": "°", "gy": "Gy", "cc": "cc", "percent": "%"}


def column_title(key: str) -> str:
    """Anything but a key, such as a structure's name, stays as it is."""
    if key in _TITLES or not re.fullmatch(r"[a-z][a-z0-9_]*", key):
        return _TITLES.get(key, key)
    *words, last = key.split("_")
    if last == "mm" and words[:1] == ["leksell"]:
        return f"Leksell {words[1].upper()} (mm)"
    if words and last in _UNITS:
        return f"{' '.join(words).capitalize()} ({_UNITS[last]})"
    return " ".join([*words, last]).capitalize()
