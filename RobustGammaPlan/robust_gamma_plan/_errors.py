"""Errors that are the user's to mend. Each is one sentence: the cause, then the remedy."""

import math


class InputError(ValueError):
    """The case, the spec or a file cannot be used as it is."""


class LimitsError(RuntimeError):
    """No plan that treats the targets keeps all the hard limits."""


def require_within(what: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not (math.isfinite(value) and low <= value <= high):
        unit = f" {unit}" if unit else ""
        raise InputError(f"{what} is {value:g}{unit}; give a value from {low:g} to {high:g}{unit}.")
