"""The constants of `search`. Users set none of them, and none depends on the network's name or origin.

A comment says what a constant is for. "By trial" means that its value has no derivation: it worked on the
benchmark networks, and values near it may work as well. Changing any of them changes the designs that a seed gives.

Heats and allowances for sizes are in typical steps (see `Annealer.typical_step`). A "share of the run" is of its
time, or of its evaluations where those are the budget. Constants that are compiled into a kernel are at the top
of that kernel's module.
"""

from typing import NamedTuple


class Polish(NamedTuple):
    """One annealing of a whole design."""

    heat: float
    length: float  # in units of STEPS_A_DECISION, times the portfolio's effort
    is_ramp: bool = False  # see `Annealer.anneal`


# --- Taking turns (turns.py) ---

# The search reports a stall, so that the driver can give its core to the bound, after this many turns without a
# gain, once it has also run STALL_FACTOR times as long as its last gain took, plus STALL_SHARE of the run. By trial.
STALL_TURNS, STALL_FACTOR, STALL_SHARE = 20, 2, 0.15
# A hint is a rounded relaxation: near a good design, but seldom feasible. By trial.
HINT_POLISH = Polish(heat=0.15, length=1.0)

# --- Taking turns on a settled system (settled.py) ---

SETTLINGS = 4  # EPANET takes over once it has disputed the solver's designs under so many settings of the links
SETTLED_PATIENCE = 0.5  # or once this share of the run has brought no feasible design. Both are choices.
FORESTS_ABOVE = 0.5  # forests are searched where more than this share of the links must be built. A choice.

# --- Choosing moves (portfolio.py). All by trial, but for ROUNDING. ---

ROUNDING = 1e-9  # costs that differ by a smaller share are equal: they are sums taken in different orders
# From a heat that only trims the best design, to one that forgets most of it.
REHEATS = {
    "polish": Polish(heat=0.04, length=2.0),
    "warm": Polish(heat=0.15, length=2.0),
    "hot": Polish(heat=0.5, length=2.0),
    "very hot": Polish(heat=1.5, length=2.0),
    "ramp": Polish(heat=0.15, length=1.0, is_ramp=True),
}
# Each move's weight where chords carry little, and where they matter. Where the smallest pipe carries little,
# the forest decides the cost, and hot annealing only loses it.
PRIOR_WEIGHTS = {
    "new forest": (1, 1),
    "own forest": (1, 1),
    "polish": (0.3, 0.5),
    "warm": (0.3, 1),
    "hot": (0.2, 1),
    "very hot": (0.2, 1),
    "ramp": (0.3, 0.5),
    "rework": (2, 2),
    "refine": (1, 1),
}
CHORDS_MATTER_BELOW = 0.994  # they do if annealing brings a forest's design below this share of its cost
OPENING_TURNS, OPENING_SHARE = 3, 0.2  # new forests come first, since no other move changes so much
TURNS_BEFORE_REFINING = 4  # the MILP takes only one-size steps, so it waits for a good design
# A move's score is a running mean of its rewards: 1 for a clear gain, and SMALL_REWARD for a slight gain or a
# design that comes near the best. Its odds are its weight times (SCORE_FLOOR + score), so that none starves.
FIRST_SCORE, SCORE_RATE, SCORE_FLOOR, SMALL_REWARD = 0.5, 0.3, 0.1, 0.3
CLEAR_GAIN, NEAR_BEST = 1e-4, 1.002  # against the best design's cost
EFFORT_GROWTH, LONGEST_TURN = 1.4, 0.06  # without a clear gain, effort grows until a turn takes this share of the run
RIVAL_WITHIN, RIVAL_ODDS = 1.007, 0.5  # a loser within this factor of the best is reworked in its place, so often

# --- The length and heat of each move (portfolio.py). All by trial. ---

STEPS_A_DECISION, SWAPS_A_CHORD = 200, 100  # at an effort of 1, so that a turn grows with the network
ANNEALING_SHARE, FOREST_SHARE = 0.6, 0.4  # the most that one episode takes of what is left, so that it ends cold
REWORK_LENGTH = 2.0  # as in `Polish`
REFINED_POLISH = Polish(heat=0.02, length=0.3)  # mends the MILP's linearisation without undoing its steps
NEW_FOREST_HEAT, OWN_FOREST_HEAT = (0.1, 0.5), (0.02, 0.2)  # drawn between these; a design's own is already good
# After a forest search, the work goes to whichever decides the cost: the forest, or the flows in its chords.
FOREST_LENGTH, FOREST_POLISH = 1.5, Polish(heat=0.04, length=0.5)
LOOPED_FOREST_LENGTH, LOOPED_HEATS, LOOPED_POLISH_LENGTH = 0.5, (0.1, 0.3), 1.0
POLISH_RESIZINGS = 2
WORTH_MENDING = 0.996  # an infeasible design is repaired if it costs less than this share of the best. By trial.

# --- Annealing sizes (annealing.py) ---

# A loose solution saves Newton steps. The limits are tightened a little against its error, and every design
# that is passed on is solved again with the tight tolerance.
ANNEALING_TOLERANCE_M, ANNEALING_MARGIN = 1e-4, 5e-5
ANNEALING_PERIODS = 2  # to begin with; a period that fails a check joins them
LAST_HEAT = 0.02  # a typical step up is then taken once in exp(50) tries: the walk is frozen
LEAST_COOLING = 0.3  # an episode that starts cold still ends at this share of its heat, or less. By trial.
# Temperature and price change between chunks. Many chunks make that smooth, and long ones spare calls from Python.
CHUNKS, SHORTEST_CHUNK, LONGEST_CHUNK = 200, 20, 400
# Cheap designs lie on the edge of feasibility, so the price of a metre of penalty is steered to keep this share of
# steps feasible. The share rises by LATE_FEASIBLE_SHARE times progress to the power LATENESS. By trial.
FEASIBLE_SHARE, LATE_FEASIBLE_SHARE, LATENESS = 0.15, 0.5, 4
FIRST_PRICE, PRICE_AGILITY = 5.0, 8.0  # the second is about the most that its logarithm moves in an episode. By trial.
LEAST_PRICE_PROGRESS = 1e-3  # credited to each chunk, so that the price moves in a very long episode too
LOWEST_PRICE, HIGHEST_PRICE = 1e-3, 1e7  # only so that it can come back after a long spell on one side
FROZEN_PRICE = 60.0  # above this, a ramp finds much that a steered walk does not. By trial.
# A ramp's price starts at the lesser of a figure and a share of the steered price, and rises by equal factors to a
# multiple of the steered price. By trial.
RAMP_FIRST_PRICE, RAMP_FIRST_SHARE, RAMP_LAST_FACTOR = 3.0, 0.1, 2.5
CHECK_EVERY = 0.05  # of an episode: checking the best design in all periods costs more than a step

# --- Searching forests (forests.py) ---

SEARCH_CELLS = 768  # a swap's time grows with the cells, and its error shrinks. By trial.
FINE_CELLS, FINE_ENTRIES = 8192, 2e7  # the grid that checks it; nodes times cells are capped at 160 MB of messages
GRID_ERROR = 0.005  # where the two disagree by more than this share, the search's cells are doubled. By trial.
GREATEST_GAIN_M = 400.0  # of a pump, so that an extreme curve cannot stretch the grid until it is useless
POWER_PUMP_SHARE = 0.3  # of a source's mean supply: the flow at which a constant-power pump's gain is taken. A guess.
BREACH_PRICE_DIVISOR = 10  # a breach as great as the whole grid costs a dear design's price over this. By trial.
FOREST_PERIODS = 4  # each pipe is sized for its greatest flow among so many critical periods. By trial.
FOREST_LAST_HEAT, FOREST_CHUNK = 0.003, 50  # like LAST_HEAT and LONGEST_CHUNK, for swaps. By trial.
RESISTANCE_RANGE = (1e-3, 1e3)  # around the median, so that no freak link decides a first forest
# A rewiring tries so many times, with so many swaps each, and goes on after a success with these odds. By trial.
SWAP_TRIES, SWAPS_A_TRY, ANOTHER_SWAP = 50, 2, 0.4
# Up to SCOUTS random forests get so many swaps for each chord, at this heat, in this share of the run. By trial.
SCOUTS, SCOUT_SWAPS, SCOUT_HEAT, SCOUTING_SHARE = 24, 40, 0.2, 0.025

# --- Resizing a forest (resizing.py, frontiers.py) ---

RESIZINGS = 6  # new sizes move the flows, so resizing repeats; it may cycle, so it is capped. By trial.
FRONTIER_REACH = 2  # sizes either way: the grid has already come close. By trial.
FRONTIER_GRAIN = 0.03  # of the typical cost of one size: a point that saves less is dropped. By trial.
FEWEST_POINTS, MOST_POINTS, ALL_POINTS = 64, 1024, 2_500_000  # for each node, and in all, which is 40 MB

# --- Reworking (reworking.py). All by trial. ---

REWORK_HEAT = 0.5  # of the walk from one reworked design to the next; it falls evenly to zero
REWIRED_SHARE = 0.7  # of the steps swap edges; the others reheat a district
SWAP_HEAT = (1.0, 10.0)  # drawn between these: hot, since resizing wins back much of what a swap seems to cost
# The most that each later stage is expected to save on a rewired design. A design that is dearer skips the stage.
RESIZING_ALLOWANCE, MENDING_ALLOWANCE = 9.0, 3.0
REWIRED_RESIZINGS, DISTRICT_RESIZINGS = 2, 1  # before annealing, and after it; few, since steps must be cheap
MENDING_HEAT, MENDING_STEPS = 0.08, 60  # around what a swap changed; steps are for each decision
DISTRICT_SIZE, DISTRICT_HEAT, DISTRICT_STEPS = (15, 100), (0.1, 1.0), 200  # the pairs are ranges to draw from

# --- Annealing on sensitivities (guided.py). All by trial. ---

GUIDED_DECISIONS, GUIDED_ROWS = 800, 96  # the most decisions in one model, and the tightest limits that it watches
GUIDED_HELPERS = 40  # for each limit, the decisions from which a swap draws its partner
GUIDED_ROUNDS, GUIDED_STEPS = 40, 4000  # the walks on one model, each checked by the solver, and the most steps in one
TRUST_M = 1.0  # a walk ends once its changes have moved heads by this much
GUIDED_LAST_HEAT = 0.03
GUIDED_LEAST_PRICE, GUIDED_PRICE_RISE = 0.5, 0.08  # in typical steps a metre; its growth after a breach
GUIDED_BROKEN_SHARE = 0.1  # a price is steady if its limit is broken about so often. This falls to 0 as a cooling ends.
GUIDED_HEAT, GUIDED_REHEAT = 0.5, (0.15, 0.6)  # of the first cooling, and the range from which later ones draw
GUIDED_LENGTH = 3  # walks for each decision, in the first cooling; it is brief, so that a design comes soon
GUIDED_GROWTH, GUIDED_LONGEST = 2, 20  # each cooling is so many times longer than the last, up to this length
GUIDED_RESTART_EVERY = 2  # coolings; reheating the best design seldom changes which mains are reinforced
GUIDED_SHARE, GUIDED_SHARE_BESIDE_FORESTS = 0.9, 0.25  # the most that one takes of what is left
