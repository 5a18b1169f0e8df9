"""The constants of this search. None depends on the network. All are by trial, unless a comment gives a reason.

Heats and prices are in typical steps. Work is in steps of the walk; see `walk_kernel`.
"""

# --- Choosing the rows (watch.py) ---

MOST_ENTRIES, FEWEST_ROWS = 30_000_000, 200  # links times rows, which is 240 MB
ROWS_A_CASE, ROWS_A_NODE = 100, 0.1  # the most in one case is the greater of the two
NEAR_CEILING_M = 3.0  # a greatest head with more room is not watched
BUSY_SHARE = 0.35  # nor is a pipe that carries less of its greatest flow, since it could be a size smaller
SHELTERED_M = 15.0  # a node that has a neighbour with less room is ranked as if it had so much more
LOSS_WEIGHT_M = 10.0  # the breach that twice a pipe's greatest loss counts as
HELPERS = 32
PROHIBITIVE = 1e4

# --- One cooling (annealer.py) ---

TOLERANCE_M = 2e-3  # of the solutions within a walk. A survey's are tight.
# A price starts high, so that a walk with little time stays feasible, and falls fast while its limit is calm.
FIRST_PRICE, USUAL_PRICE, CALM_CHUNKS, CALM_FALL = 30.0, 0.3, 15, 0.95
LEAST_PRICE, HIGHEST_PRICE = 0.04, 1e6
PRICE_RISE, BROKEN_SHARE = 0.07, 0.15  # a price is steady if its limit is broken so often; this falls to 0 at the end
LAST_HEAT = 0.02
NEGLIGIBLE = 0.3  # of the temperature, falling to 0 at the end: the price of a breach that may go unnoticed
# Prices and the temperature change between chunks of work.
CHUNKS, SHORTEST_CHUNK, LONGEST_CHUNK, CHUNK_A_DECISION = 250, 200, 4000, 8
WATCH_LIFE = 4  # the rows are chosen again after so many times the work of choosing them
PYTHON_WORK = 4000  # what that takes besides the solving, however small the network
MENDINGS, MENDING_CHUNKS, MENDING_RISE = 8, 40, 1.5  # surveys; chunks after each; the rise of a broken limit's price

# --- Taking turns (moves.py) ---

# Each move's prior weight, the range from which its heat is drawn, and its work for each decision at an effort of 1.
MOVES = {
    "fire forest": (1.0, (0.05, 0.2), 600),
    "cooling": (1.5, (0.1, 0.8), 1500),
    "districts": (1.5, (0.15, 1.0), 2000),
    "fresh start": (1.0, (0.1, 0.8), 1500),
    "new main": (0.5, (0.1, 0.4), 500),
}
FIRST_HEAT, FIRST_WORK = 0.05, 300
COOLING_SHARE = 0.6  # the most that one takes of what is left
EFFORT_GROWTH, LONGEST_TURN = 1.5, 0.08
DISTRICT_SHARE, SMALLEST_DISTRICT = (0.04, 0.25), 15  # of the decisions
MAIN_SIZES, MAIN_NOISE = 8, 0.5  # a new main is up to so many options larger; the spread of its pipes' false lengths
MAIN_ODDS, RUIN_ODDS, RIVAL_WITHIN = 0.7, 0.6, 1.01  # a result within this factor of the best is gone on from
FIRE_SHARES = (1.0, 0.7, 0.45)  # of a fire's flow that a forest's pipes are sized for, since chords carry the rest
OTHER_SHARE_ODDS = 0.25  # that a forest takes any of them, and not the one that has done best
FOREST_SWAPS, FOREST_HEAT, FOREST_SHARE = 150, (0.03, 0.4), 0.2
RESIZINGS = 2
OPENING = 0.3  # of the run: until then, each share is tried once before any other move
# With existing pipes, this share of the portfolio's turns are new forests, which are then cooled here.
RENEWAL_FOREST_ODDS, GUEST_HEAT, GUEST_WORK = 0.6, (0.15, 0.5), 2000
PORTFOLIO_FIRES = 100  # up to so many, the portfolio's moves take turns with these, with every fire as a period
