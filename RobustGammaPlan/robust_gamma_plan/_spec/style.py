"""The two styles of plan, and what a prescription may stand for."""

from .plan_spec import DefaultGoals, PlanSpec, Prescribe, Style

STEREOTACTIC_GY = (
    5,
    34,
)  # in a fraction. A higher dose is more likely that of a course with no fractions given
MOST_RADIOSURGERY_FRACTIONS = 5
# The share of a prescription that has to cover the target. ICRU 83 has the median's.
COVERING_SHARES: dict[Prescribe, float] = {"coverage": 1, "median": 0.95, "maximum": 0.5}


def style_of(spec: PlanSpec, *, is_peaked: bool) -> Style:
    """The spec's, or else the one that suits its prescription. `is_peaked` is of a machine's usual dose."""
    if spec.style:
        return spec.style
    if spec.prescribe != "coverage":
        return "conventional" if spec.prescribe == "median" else "stereotactic"
    each_gy = max((target.prescription_gy for target in spec.targets), default=0) / spec.fractions
    low, high = STEREOTACTIC_GY
    return "stereotactic" if is_peaked or low <= each_gy <= high else "conventional"


def usual_goals(style: Style, prescribe: Prescribe) -> DefaultGoals:
    cold_spot = 80  # the part that the coverage lets go is not abandoned
    if prescribe == "maximum":  # it bounds all hot spots, and a functional target has no cold ones
        return DefaultGoals()
    if style == "stereotactic":  # clinics prescribe to the 60 to 90 % isodose
        return DefaultGoals(cold_spot_percent=cold_spot, target_maximum_percent=150)
    if prescribe == "median":  # ICRU's 107 %
        return DefaultGoals(cold_spot_percent=cold_spot, evenness_percent=107, hot_spot_percent=110)
    return DefaultGoals(cold_spot_percent=cold_spot, evenness_percent=110, hot_spot_percent=112)
