"""The constants of the search for a front. None depends on the network's name or origin.

All but the first are by trial: they worked on the benchmark networks, and values near them may work as well.
Heats and prices are in typical steps, the usual cost of one size in the design at hand.
"""

TOLERANCE_M = 1e-4  # of the solver. A loose one saves Newton steps, and EPANET has the last word on every point.

# --- The archive (points.py) ---

CAPACITY, LEAST_CAPACITY = 2.0, 2000  # the first is for each point that the result is to keep
THINNED_ABOVE, THINNED_TO = 0.9, 0.75  # of the capacity
GRAIN_DECAY = 0.98  # in each turn that finds the archive with room to spare

# --- Taking turns (annealing.py) ---

# Each kind of turn has a share of the work. At the end, new gains would come too late to be spread and filled.
SHARES = {"afresh": 0.33, "reheat": 0.15, "district": 0.17, "spread": 0.18, "fill": 0.17}
LATE, LATE_SHARES = 0.88, {"spread": 1.0, "fill": 3.0}
SOLUTION_WORK = 0.25  # a solution counts as so many steps for each link and period
FIRST_PERIODS, REJUDGED = 2, 300  # to begin with; and the points that are judged again when another period joins them
SAME_INDEX = 1e-4  # a period joins if its index is lower by more

# --- One turn (annealing.py). Steps are for each decision. Pairs are ranges, mostly to draw from by `between`. ---

STEPS, LENGTH = 200, (0.4, 1.5)
# Effort scales the annealing of a whole design. It grows until a turn takes LONGEST_TURN of the run.
FIRST_EFFORT, EFFORT_RANGE, EFFORT_GROWTH, LONGEST_TURN = 0.3, (0.3, 5.0), 1.15, 0.006
EPISODE_SHARE = 0.08  # the most that one annealing takes of what is left
LONGEST_SPREAD, LONGEST_FILL = 0.06, 0.02  # of the run
HEAT, LAST_HEAT = {"afresh": (0.6, 4.0), "reheat": (0.2, 2.5), "district": (0.5, 6.0)}, 0.05
# Temperature and price change between chunks of steps. Were all its steps solved, a chunk would be CHUNK_WORK at most.
CHUNKS, CHUNK_WORK, LEAST_SOLUTION_WORK, SHORTEST_CHUNK = 24, 3e5, 75, 20
ZONING_ODDS, GRAFTS_FROM = 0.7, 0.75  # a fresh start copies nothing from the archive until so far into its cooling
DISTRICT_SIZE = (12, 80)
# The price of a metre of penalty is steered so that about this share of the steps are feasible, and more at the end.
FIRST_PRICE, PRICE_RANGE, PRICE_RISE, PRICE_FALL, FEASIBLE_SHARE = (3.0, 50.0), (0.5, 1e6), 2.0, 0.8, 0.3

CHEAP_BIAS = 1.7  # the power of a uniform draw that gives a place: the cheap end, where limits bind, is hardest
WINDOW = (0.005, 0.1)  # of the front's length: its slope over this much gives the value of resilience
KINK = (1.01, 2.0)
FIRST_VALUE = (1.0, 100.0)  # of resilience, while the front has no slope, in what a size more in every pipe costs
BEYOND_ENDS, END_FACTOR = 0.04, (1.0, 30.0)  # a target this far out values resilience so many times more, or less
# Fresh starts from large pipes, which value a unit of resilience at so many times their cost.
FIRST_DEAR_STARTS, DEAR_START_ODDS, DEAR_VALUE, DEAR_SCALE = 2, 0.15, (5.0, 200.0), (1.0, 3.0)

# A new point is spread in strides of this share of the front's length, until so many in a row add no point.
SPREAD_STRIDE, SPREAD_PATIENCE, SPREAD_STEPS, MOST_UNSPREAD = (0.003, 0.015), 2, 12, 8
LEAST_GAIN = 1e-5  # of resilience, that is worth spreading
FILL_POINTS, FILL_STEPS, REVISIT_STEPS = 20, 8, 30
COOL_HEAT, COOL_WINDOW, COOL_KINK, COOL_PRICE = (0.05, 0.3), 0.03, 1.3, 10.0  # of the walks that spread and fill
BRIEF_CHUNKS = 4  # the most that one stride or visit takes

# --- Climbing under EPANET (climbing.py) ---

WAYS = {"up": 0.55, "down": 0.25, "both": 0.2}  # the odds that a step may only enlarge pipes, only shrink them, or both
END_ODDS, DISTRICT_ODDS = 0.3, 0.4  # that a step starts from the end that it leads past; that it keeps to a district
DOWN_VALUE = (0.2, 5.0)  # the most that uniformity is valued at in a step down, in the design's cost
# Boldness is the greatest share of the pipes that a step is meant to change.
FIRST_BOLDNESS, BOLDER, WARIER, LEAST_SHARE_OF_BOLDNESS = 0.3, 1.6, 0.7, 0.05
VALUE_NOISE, GAIN_NOISE = (0.7, 3.0), 0.3  # the second is the deviation of the logarithm of each pipe's effect
REACH, DESCENT_STEPS = 3, 30  # the most sizes that a pipe moves in a step; changes drawn for each decision
GREATEST_LOSS_RATIO = 30.0  # a pipe that would lose more gives its flow to others instead
REMEMBERED_STATES = 200
