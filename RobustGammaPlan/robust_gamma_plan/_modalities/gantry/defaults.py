"""The tuned numbers of protons and photons.

A weight is the cost of a miss as large as the prescription, all over a volume as large as the targets.
"""

from ..._optimize.optimiser import SparingWeights
from ..._spec.plan_spec import DefaultGoals

GOALS = DefaultGoals(
    cold_spot_percent=80,  # the part that coverage lets go is not abandoned
    evenness_percent=110,  # the usual bound where the prescription is a least dose, and not the median
    hot_spot_percent=112,
)
BUILD_UP_MM = 5.0  # the depth at which clinics crop a target from the skin
OBJECTIVE_SCALE = 1.0  # about what the costs below rise by if all dose doubles
SOFTNESS = 0.02  # of a hinge under errors; a softer one would lift the whole plateau against the guard

# The costs
HOMOGENEITY_WEIGHT = 10  # of a target's distance from its prescription
NORMAL_TISSUE_WEIGHT = 3  # of normal tissue above the level that a good plan has fallen to
INTEGRAL_WEIGHT = 0.01  # of any dose in normal tissue; it keeps beams out of where nothing else counts
FALL_OFF_MM, FAR_LEVEL = 12, 0.5  # that level falls over this distance, toward this share of the prescription
SPARING = SparingWeights(weight=2.0, most_pull=3.0, start=0.5)
BODY_SPARING = 3  # the integral dose weighs so many times more for each unit of sparing

# The search
ROUNDS, STEPS = 6, 40  # L-BFGS gains little after some 300 steps
EXACT_STEPS = 80  # where the user's own program is the whole cost, and its optimum the point
TARGET_VOXELS, ORGAN_VOXELS, TISSUE_POINTS = 2500, 2000, 15_000
COARSEST_MM = (
    4.0  # of a target's voxels as planned: wider apart than beamlets, they would be fitted one by one
)
