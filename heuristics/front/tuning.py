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

# Each kind of turn has a share of the work. Filling gets more at the end, when the front no longer moves.
SHARES = {"fill": 0.15, "district": 0.35, "reheat": 0.3, "afresh": 0.2}
LATE, LATE_FILL_SHARE = 0.9, 3.0
SOLUTION_WORK = 0.25  # a solution counts as so many steps for each link and period
FIRST_PERIODS, REJUDGED = 2, 300  # to begin with; and the points that are judged again when another period joins them
SAME_INDEX = 1e-4  # a period joins if its index is lower by more

# --- One turn (annealing.py). Pairs are ranges to draw from, evenly on a logarithmic scale. ---

FILL_POINTS, FILL_STEPS = 20, 8  # the steps are for each decision, as are those below
STEPS, FIRST_EFFORT, LONGEST_TURN = 200, 0.1, 0.01  # effort grows until a turn takes that share of the run
EFFORT_GROWTH = 1.15
DISTRICT_SIZE, DISTRICT_STEPS = (12, 80), 200
HEAT = {"district": (0.15, 1.5), "reheat": (0.05, 0.6), "afresh": (0.3, 1.5)}
LAST_HEAT, CHUNKS = 0.02, 24
BEYOND_ENDS = 0.04  # of the front's length: aims that fall there try to extend it
END_FACTOR = (1.0, 30.0)  # by which resilience is then valued more, or less
WINDOW = (0.005, 0.1)  # of the front's length: its slope over this much gives the value of resilience
KINK = (1.01, 2.0)  # resilience is worth so many times more below the level, and less above it
# The price of a metre of penalty is steered so that about this share of the steps are feasible.
FIRST_PRICE, PRICE_RANGE, PRICE_STEP, FEASIBLE_SHARE = 5.0, (0.3, 1e6), 1.5, 0.3

# --- Climbing under EPANET (climbing.py) ---

WAYS = {"up": 0.55, "down": 0.25, "both": 0.2}  # the odds that a step may only enlarge pipes, only shrink them, or both
TOP_ODDS, DISTRICT_ODDS = 0.3, 0.4  # that a step up starts from the dearest point; that a step keeps to one district
# Boldness is the greatest share of the pipes that a step is meant to change.
FIRST_BOLDNESS, BOLDER, WARIER, LEAST_SHARE_OF_BOLDNESS = 0.3, 1.6, 0.7, 0.05
VALUE_NOISE, GAIN_NOISE = (0.7, 3.0), 0.3  # the second is the deviation of the logarithm of each pipe's effect
REACH, DESCENT_STEPS = 3, 30  # the most sizes that a pipe moves in a step; changes drawn for each decision
GREATEST_LOSS_RATIO = 30.0  # a pipe that would lose more gives its flow to others instead
REMEMBERED_STATES = 200
