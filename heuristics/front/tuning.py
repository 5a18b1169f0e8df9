"""The constants of the search for a front. None depends on the network's name or origin.

All but the first are by trial: they worked on the benchmark networks, and values near them may work as well.
Temperatures and penalty weights are in typical steps, the usual cost of one size in the design at hand.
Counts of steps are for each decision. Pairs are ranges, mostly to draw from by `between`.
"""

TOLERANCE_M = 1e-4  # of the solver. A loose one saves Newton steps, and EPANET has the last word on every point.

# The archive (points.py).
CAPACITY, LEAST_CAPACITY = 2.0, 2000  # the first is for each point that the result is to keep
THINNED_ABOVE, THINNED_TO = 0.9, 0.75  # of the capacity
GRAIN_DECAY = 0.98  # in each iteration that finds the archive far from full

# Each kind of iteration has a share of the work. At the end, new gains would come too late to be spread and filled.
SHARES = {"afresh": 0.33, "reheat": 0.15, "district": 0.17, "spread": 0.18, "fill": 0.17}
LATE, LATE_SHARES = 0.88, {"spread": 1.0, "fill": 3.0}
SOLUTION_WORK = 0.25  # a solution counts as so many steps for each link and period
FIRST_PERIODS = 2
SAME_INDEX = 1e-4  # another period joins them if its index is lower by more
REJUDGED = 300  # the points that are then judged again

# The length of one annealing. Effort scales that of a whole design, and grows until it takes LONGEST_ITERATION.
STEPS, LENGTH = 200, (0.4, 1.5)
FIRST_EFFORT, EFFORT_RANGE, EFFORT_GROWTH = 0.3, (0.3, 5.0), 1.15
LONGEST_ITERATION, LONGEST_SPREAD, LONGEST_FILL = 0.006, 0.06, 0.02  # of the run
EPISODE_SHARE = 0.08  # the most that one annealing takes of what is left
DISTRICT_SIZE = (12, 80)

# Its schedule. Temperature and weight change between chunks of steps.
CHUNKS, SHORTEST_CHUNK = 24, 20
CHUNK_WORK, LEAST_SOLUTION_WORK = 3e5, 75  # were all its steps solved, a chunk would be CHUNK_WORK at most
TEMPERATURE = {"afresh": (0.6, 4.0), "reheat": (0.2, 2.5), "district": (0.5, 6.0)}
LAST_TEMPERATURE = 0.05
GRAFTS_FROM = 0.75  # a fresh start copies nothing from the archive until so far into its cooling
FEASIBLE_SHARE = 0.3  # the weight is steered so that about this share of the steps are feasible, and more at the end
FIRST_WEIGHT, WEIGHT_RANGE = (3.0, 50.0), (0.5, 1e6)
WEIGHT_RISE, WEIGHT_FALL = 2.0, 0.8

# Its target (targets.py).
CHEAP_BIAS = 1.7  # the power of a uniform draw that gives a place: the cheap end, where limits bind, is hardest
WINDOW = (0.005, 0.1)  # of the front's length: its slope over this much gives the value of resilience
KINK = (1.01, 2.0)
FIRST_VALUE = (1.0, 100.0)  # of resilience, while the front has no slope, in what a size more in every pipe costs
BEYOND_ENDS, END_FACTOR = 0.04, (1.0, 30.0)  # a target this far out values resilience so many times more, or less
ZONING_ODDS = 0.7  # that a fresh start has the smallest pipes between the sources' zones
FIRST_DEAR_STARTS, DEAR_ODDS = 2, 0.15  # how many fresh starts are from large pipes at first, and how often later
DEAR_VALUE, DEAR_SCALE = (5.0, 200.0), (1.0, 3.0)  # these value a unit of resilience at so many times their cost

# Spreading and filling.
LEAST_GAIN = 1e-5  # of resilience, that is worth spreading
MOST_UNSPREAD = 8  # new points that wait to be spread
SPREAD_STRIDE = (0.003, 0.015)  # of the front's length
SPREAD_PATIENCE = 2  # so many strides in a row that add no point end it
FILL_POINTS = 20
SPREAD_STEPS, FILL_STEPS, REVISIT_STEPS = 12, 8, 30
BRIEF_CHUNKS = 4  # the most that one stride or visit takes
COOL_TEMPERATURE, COOL_WEIGHT = (0.05, 0.3), 10.0
COOL_WINDOW, COOL_KINK = 0.03, 1.3

# Climbing under EPANET (climbing.py). The trust region is the greatest share of the pipes that a step should change.
WAYS = {"up": 0.55, "down": 0.25, "both": 0.2}  # the odds that a step may only enlarge pipes, only shrink them, or both
END_ODDS, DISTRICT_ODDS = 0.3, 0.4  # that a step starts from the end that it leads past; that it keeps to a district
DOWN_VALUE = (0.2, 5.0)  # the most that uniformity is valued at in a step down, in the design's cost
FIRST_TRUST, TRUST_RISE, TRUST_FALL = 0.3, 1.6, 0.7
SHARE_OF_TRUST = (0.05, 1.0)  # that one step uses
VALUE_NOISE, GAIN_NOISE = (0.7, 3.0), 0.3  # the second is the deviation of the logarithm of each pipe's effect
MOST_SIZES = 3  # that a pipe moves in a step
DESCENT_STEPS = 30
GREATEST_LOSS_RATIO = 30.0  # a pipe that would lose more gives its flow to others instead
KEPT_ESTIMATES = 200
