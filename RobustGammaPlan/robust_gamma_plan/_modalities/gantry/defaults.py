"""The tuned numbers of protons and photons.

A weight is the cost of a miss as large as the prescription, all over a volume as large as the targets.
"""

from ..._optimize.optimiser import SparingWeights

BUILD_UP_MM = 5.0  # the depth at which clinics crop a target from the skin
# By style: about what the costs rise by if all dose doubles, and the softness of a hinge under errors.
# In an even dose, a softer one would lift the whole plateau against the bound on hot spots.
EVEN, PEAKED = (1.0, 0.02), (4.0, 0.04)

# The costs
HOMOGENEITY_WEIGHT = 10  # of a target's distance from its prescription
NORMAL_TISSUE_WEIGHT = 3  # of normal tissue above the level that a good plan has fallen to
FALL_OFF = 1.5  # in the stereotactic style, on the usual weight of the half-prescription volume
INTEGRAL_WEIGHT = 0.01  # of any dose in normal tissue; it keeps beams out of where nothing else counts
FALL_OFF_MM, FAR_LEVEL = 12, 0.5  # that level falls over this distance, toward this share of the prescription
SPARING = SparingWeights(weight=2.0, most_multiplier=3.0, start=0.5, allowances={"Paddick": 0.95})
BODY_SPARING = 3  # the integral dose weighs so many times more for each unit of sparing

# The search
ROUNDS, STEPS = 6, 40  # L-BFGS gains little after some 300 steps
EXACT_STEPS = 80  # where the user's own program is the whole cost, and its optimum the point
TARGET_VOXELS, ORGAN_VOXELS, TISSUE_POINTS = 2500, 2000, 15_000
COARSEST_MM = (
    4.0  # of a target's voxels as planned: wider apart than beamlets, they would be fitted one by one
)
