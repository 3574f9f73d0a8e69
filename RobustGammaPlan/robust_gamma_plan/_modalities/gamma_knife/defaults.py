"""The Gamma Knife's tuned numbers.

Costs are in target volumes: 0.01 is a prescription isodose larger by 1 %.
"""

from ..._optimize.optimiser import SparingWeights

# The default goals
TARGET_MAXIMUM_PERCENT = 240  # clinics prescribe to the 40 % isodose or a higher one
CONFORMITY_PERCENT = 60  # good plans reach 85 to 95
TIME_PERCENT = 3000  # good plans take 800 to 1,500
LEAST_TIME_PERCENT = 400  # one shot takes about 250
SESSION_MIN = 180  # about the longest that a patient lies still

SCENARIOS = 300  # with fewer, the worst tenth is fitted and not learnt
OBJECTIVE_SCALE = 2.5  # the prescription's volume grows by about 2.5 % with each 1 % of dose
SOFTNESS = 0.04  # of a hinge under errors: what the dose falls by in about 0.2 mm

# The costs
HOMOGENEITY_WEIGHT = 10  # in the conventional style, of a target's distance from its prescription
TIME_WEIGHT = 0.012  # of the time in which the calibration dose rate gives one prescription
SHOT_WEIGHT = 2e-4  # a shot that saves less than this is not worth its place
# A shallow dose loses less under a shift. These factors bring fall-off and time back to a margin plan's.
ROBUST_FALL_OFF, ROBUST_TIME = 2.5, 3.0
SPARING = SparingWeights(weight=0.8, most_multiplier=0.08, start=1 / 3, allowances={"time": 1.15})

# The search
REPLANS = 2  # to learn what missed goals would cost
# Of moving and adding isocentres, for a new plan and for a replan; further ones gain under 1 %.
ROUNDS, WARM_ROUNDS = 6, 4
ROBUST_ROUNDS, WARM_ROBUST_ROUNDS = 4, 3  # errors blur the detail that the last ones would add
POLISHING_ROUNDS = 4  # of switching sectors, where the shot budget cuts deep
SEARCH_SHARE = 1 / 5  # of the scenarios, which is enough to choose isocentres and shots by
SITE_GAP_MM = 8.0  # targets closer than this share their isocentres

# Points for a target of 9 mm radius; a third as many for the smallest, and half again for the largest
TARGET_POINTS, SHELL_POINTS = 5500, 7000
GOAL_POINTS, MEAN_POINTS = 1500, 500  # in a structure with a goal or an objective
