"""The constants of the ascent. They change how soon the bound rises, never whether it holds.

Unless a reason is given, a value was chosen by trial on a few benchmark networks, and the bound is not sensitive to it.
A link unit is the cost above that of the cheapest options, shared among the links.
"""

# The step size is FIRST_STEP_SIZE / (1 + step / HALVING_STEPS) ** STEP_POWER, times ROOT_COOLING towards the end.
FIRST_STEP_SIZE, HALVING_STEPS, STEP_POWER = 0.3, 160, 1.2
ROOT_COOLING = 0.4
# An ascent that takes the whole run, and yet fewer than so many steps, keeps long steps longer and then cools harder.
HURRIED_STEPS, HURRIED_STEP_POWER, HURRIED_COOLING = 5000, 0.9, 0.2
HALVINGS, LEAST_HALVING_STEPS = 10, 15  # a short ascent has HALVING_STEPS cut to a tenth of its steps
STEPS_WITHOUT_HEADS = 100  # head prices begin once the tolls have found their scale
MEAN_SHARE = 6.0  # over the step's number: the mean of the multipliers is in effect over the last sixth of the steps

TOLL_STEP, WEIGHT_STEP, HEAD_STEP, WATER_STEP = 1.0, 0.6, 0.5, 0.5  # at a step size of 1
TOLL_UNIT = WEIGHT_UNIT = 0.1  # of what a commodity may be expected to pay: the step of a multiplier at zero
FIRST_WEIGHT = 4.0  # in such units
# A first toll is FIRST_TOLL times the commodity's share of the link's cost, and less where the link is out of its way.
FIRST_TOLL, DETOUR_DISCOUNT = 1.3, 2.5
# In link units, for all commodities together. With more, every link of a large network gains by being a trunk main.
MOST_TOLL_UNITS = 50
MOMENTUM = 0.9  # the share of a subgradient that is carried over to the next step: Adam's beta 1
SQUARE_SHARE = 0.01  # of a subgradient's square, in its running mean: Adam's 1 - beta 2
SMOOTHING_KNOTS = 2.0  # a step at one knot moves its neighbours too, fading over this many
FLOW_POWER = 0.5  # a pipe's cost grows about as the root of its flow
LEAST_THROUGHPUT = 0.1  # of the mean: it keeps the price of water at an idle node from leaping
# A link may plan a flow far above the usual. The step of the price of water then goes by a share of that, as it fades.
SURGE_SHARE, SURGE_DECAY = 0.5, 0.95
# A period's steps are scaled by the square of its tolls over those of the period that pays most.
FIRST_SCALING, LEAST_SCALING = 0.1, 1e-3
BALANCING = 3.5  # times the square of the step size: it is a little biased, so it must fade before the other steps
TOLL_DECAY = 0.003  # a toll that a link is sure to earn changes no bound, but would swell the steps without end

# The price of resilience is in units of the cost above that of the cheapest options, over the power that may be lost.
FIRST_RESILIENCE, RESILIENCE_UNIT, RESILIENCE_STEP = 0.3, 0.02, 0.3
SIZE_STEP, SMOOTHING_OPTIONS = 0.2, 1.5  # a step is in units of what a node's surplus is worth, for each of its pipes
LEAST_SURPLUS = 0.1  # of the mean: added to each node's, so that the size prices of a small consumer still move

# Among the means, energy is in units of the cost above that of the cheapest options, over the power that may be lost.
FIRST_ENERGY, ENERGY_UNIT, ENERGY_STEP = 0.03, 0.02, 0.6
MEAN_WATER_STEP = 0.02  # in units of what the energy in a cubic metre is worth
LEVEL_STEP = 2.0  # times that: for all the nodes of a pressure level together
USUAL_SURPLUS_M = 10.0  # over its highest consumer, in a level that only pumps feed

TREE_SHARE_STEP = 0.3
# Earnings from increments are worked out in turns: each step, about so many entries of the table times fires.
EARNINGS_A_STEP, LEAST_EARNING_TURNS, MOST_EARNING_TURNS = 3e5, 3, 20

PATIENCE = 0.3  # in link units: a state that is further behind the best is priced less often
# Each link is searched in full once in so many steps, to within this many link units.
REVIEW_STEPS, REVIEW_TOLERANCE = 150, 0.02
PROOF_TOLERANCE = 2e-5  # of the cost: what a proof may fall short of the Lagrangian by, over all links
# Young multipliers are rough, so their proof may fall short by ROUGH_STEPS / steps of the gap, or at most ROUGHEST.
ROUGH_STEPS, ROUGHEST = 2.0, 0.03
ROUGH_LINKS = 300  # with fewer, a full proof is quick

KNOTS, FINE_KNOTS = 16, 32  # the second where there is time: it closes a few more hundredths of the gap
FLOW_KNOTS = 33  # an odd number, so that one is at no flow
SMALL_FLOW = 2.0  # times a node's mean demand: below it, the knots of flow lie about evenly
# With prices of flow, the ascent has many steps, and its prices have further to go. So a link unit is this much larger.
FLOW_PRICED_UNIT, FLOW_STEP = 3.0, 0.4
KNOT_POWER = 1.5  # knots lie closer together near the least head, where cheap designs are

LEAST_STEPS_A_PROOF, PROOF_GROWTH = 120, 1.2  # a proof costs about as much as 40 steps
PROOF_RESERVE = 1.7  # times the last proof's time. The next is slower, and one that comes late counts for nothing
LEAST_ROOT_STEPS = 600  # before these, a slow rise says nothing
CHILD_STEPS = 300
# The root's children go on at its step size, within that of roots of these ages, and cool to this share of it.
# With longer steps, a child's own noise would cost it more than the split gains.
CHILD_AGES, CHILD_COOLING = (500, 4000), 0.15
# A split on a size changes one link's prices much and the others' little. So its children take few, long steps.
SIZE_CHILD_STEPS, SIZE_CHILD_AGE = 80, 100
AS_GOOD_A_SPLIT = 0.7  # of the best
AGEING, OLDEST_CHILD = 1.5, 20_000  # a leaf that gains nothing is made this many times as old, up to so many steps
