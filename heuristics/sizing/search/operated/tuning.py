"""The constants of this search. None depends on the network. "By trial" means that values near it may do as well."""

# --- The linear response (response.py) ---

IDLE_M3_S = 1e-7  # a pipe that never carries more has no effect to speak of
NEAR_M = 1.0  # a limit with less room is watched first, and is a row of the knapsack from the start. By trial.
WATCHED_STEPS = 32  # each costs a factorisation, and a solve for each prediction. By trial.
RESILIENCE_STEPS = 4  # those with the least index are watched too, and each is a row of the knapsack. A choice.
# A level keeps within its tank, whatever its derivative says. Before the last period, its response to pushes of one
# in every pipe is capped at so many heights of the tank. By trial.
LEVEL_SWING = 2.0

# --- The fires that bind (binding_fires.py) ---

FIRST_FIRES = 40  # are run at each step, and one more for each that fails a run of all. By trial.
MOST_FIRE_FLOWS = 2_000_000  # fires times links: a response then takes about 300 MB
SHELTERED_M = 1e3  # a junction that has a neighbour with less room ranks after all that have none

# --- Proposals (proposal.py). All by trial. ---

ROUNDS, NEW_ROWS = 4, 300  # of solving and then adding the rows that broke; the most that a round adds
# The penalty for a breach of a metre, in mean costs of a decision, at each sweep. A harder one would buy any pipe,
# however dear, for the least help with a row that is stuck. A softer one would narrow too much to come back from.
SWEEPS, SOFTEST, HARDEST = 24, 3.0, 1000.0
PRICE_STEP = 0.3  # of the usual update of a price: one sweep is far from a minimum, and whole steps diverge
RETREAT_SWEEPS, RETREAT_HARDEST = 8, 1e6  # when options can only go back towards the recorded design
STEEPEST_M = 5.0  # a row on which one pipe can have more effect is scaled down, or it would hold all others fast
MARGIN_M, OVERSHOOT = 5e-3, 0.3  # a broken limit is mended by so much more, and by this share more
FILLING_M = 10.0  # what the loss of all of a tank's filling would weigh
KEPT_WATER, KEPT_ROOM_M = 0.3, 0.05  # a tank keeps this share of what it holds in each step, less so many metres

# --- The walk (walk.py). All by trial. ---

# Boldness scales a step's reach and the filling that tanks may lose. It grows after a gain and shrinks after a failure.
FIRST_BOLDNESS, BOLDER, WARIER, BOLDNESS_RANGE = 1.0, 1.3, 0.6, (0.05, 2.0)
REACH, FILLING = 24.0, 0.2  # at a boldness of 1
LEAST_REACH = 3.0  # about one size of a coarse catalogue
DOUBT = (0.12, 0.4)  # drawn between these; with less, changes that cancel each other jam the knapsack
STIFFNESS, LOOSE_SHARE = 4.0, 0.3  # of the way round a pipe; at most this share of pipes is taken to be changed alone
MENDINGS, MENDING_DOUBT, MENDING_CUT_PRICE = (
    5,
    0.3,
    0.2,
)  # a cut that mends nothing is priced at this share of its saving
STALE_GAIN, STALE_STEPS = 1e-3, 3  # so many steps that each save a smaller share end a descent
DISTRICT_SIZE, PRICE_NOISE = (8, 150), (0.2, 1.0)  # of a shake; drawn between these
DISTRICT_SCALE = 500  # decisions, beyond which districts grow with the network, since its runs are few
LEAP_ODDS, LEAP_FILLING, LEAP_DOUBT = 0.2, (0.05, 1.0), (0.02, 0.3)  # of a shake that ignores end levels
KICK_ODDS, KICKS = 0.4, 6  # that a shake forces a size instead; it does so up to so many times, until the design is new
KICK_SPREAD = 0.15  # the likeliest difference between the old price and the new, over their sum
LEAST_ODDS = 0.2  # of a pipe that can save nothing, against the mean
DEAREST_SHAKE = 1.0  # mending a shake is given up above this share more, over the root of the number of decisions
# The walk starts again after so many shakes for each decision without a gain, and late in the run from its best design.
PATIENCE, LEAST_PATIENCE, RESTARTS_UNTIL = 0.4, 10, 0.7
HEAT = 0.003  # a descent that ends dearer by about this share is still followed, at first
MERGED_BELOW = 0.3  # two workers' changes are merged if the other has changed less than this share of the decisions
SKETCH_WORK = 0.6  # runs are sketched where that takes less than this share of a checked run's work
# Work is counted in trials of one link. Python's work for a step is about as much as so many, checked and sketched.
CHECKED_STEP_WORK, SKETCHED_STEP_WORK = 2500, 250
CHECKING_SHARE = 0.2  # of the work, at most, goes to checking sketched designs, until the run is near its end
LATE, LAST_CHECKS = 0.9, 3  # that is past this share of it, or with time left for so few checks
FIRST_SIZE = 2 / 3  # with no start, this far up the catalogue: large, since the largest is often infeasible
FIRST_MENDINGS, STARTS_A_REPAIR = 20, 3  # repair by plain trials takes many runs, so most starts go without
