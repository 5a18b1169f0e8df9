"""Valves that regulate, within a step of Newton's method.

A valve that holds a head does not feel the node on its other side, which would make the system unsymmetric. So it
enters the matrix as a *tie* from the held node to a fixed head. What the tie supplies is then drawn from the other
node by further substitutions, with the same factors.

`equations_kernel` gives the numbering of nodes and links.
"""

from wdnopt.arrays import Floats
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE, TRICKLE_M3_S
from wdnopt.hydraulics.newton.equations_kernel import LEAST_SLOPE, Balance, Equations, signed_loss, substitute
from wdnopt.hydraulics.newton.valves import BREAKING, FLOW_CONTROL, MODE, REDUCING, SETTING, SUSTAINING
from wdnopt.jit import inner_kernel

# Passes that bring the ties' flows to the other sides of their valves: valves in series take one each. They end when
# less than so many m3/s are left.
_TIE_PASSES, _TIE_TOLERANCE_M3_S = 8, 1e-8
_LONGEST_STRIDE = 1e3  # if all that a valve draws comes back round, no flow can hold its head
_SHUTTING_M = 1e-3  # a head against a valve that is more than rounding

# A tie's fields: its conductance in m2/s, which is 0 while the valve holds no head; the change of head that it asks of
# the held node, in m; and, in m3/s, how much of its flow has been drawn from the other node, and how much is left.
CONDUCTANCE, PULL, _SUPPLY, _LEFT, TIE_FIELDS = range(5)


@inner_kernel
def tie_ends(equations: Equations, period: int, valve: int) -> tuple[int, int, int, float]:
    """The valve's link, the node that it can hold, its other node, and the sign of a flow towards the held one."""
    link = len(equations.start) - equations.valves.shape[1] + valve
    if equations.valves[period, valve, MODE] == SUSTAINING:
        return link, equations.start[link], equations.end[link], -1.0
    return link, equations.end[link], equations.start[link], 1.0


@inner_kernel
def linearise_valve(equations: Equations, balance: Balance, period: int, row: int, valve: int) -> float:
    """Set the valve's tangent, excess and tie, for the state that its flow and heads put it in. Return its error."""
    link, held, other, sign = tie_ends(equations, period, valve)
    mode, setting = equations.valves[period, valve, MODE], equations.valves[period, valve, SETTING]
    flow = balance.flow[row, link]
    head = balance.head[row]
    tie = balance.ties[row, valve]
    loss, slope = signed_loss(equations, period, link, 0, flow)
    drop = sign * (head[other] - head[held])
    tie[CONDUCTANCE] = 0.0
    if equations.speed[period, link] == 0:
        pass
    elif mode == FLOW_CONTROL and flow > setting:
        loss = loss + CLOSED_RESISTANCE * (flow - setting)
        slope = CLOSED_RESISTANCE
    elif mode == BREAKING and abs(loss) < setting:
        loss, slope = setting, LEAST_SLOPE
    elif mode in (REDUCING, SUSTAINING):
        allowed = sign * (setting - head[held])  # how far the held head is on the right side of the setting
        # A trickle has the sign of the last step's heads, so the present ones decide whether the valve opens.
        if flow < 0 or (flow < TRICKLE_M3_S and min(drop, allowed) < -_SHUTTING_M):
            drop = min(drop, allowed)
            loss = CLOSED_RESISTANCE * flow
            slope = CLOSED_RESISTANCE
        elif allowed < drop - loss:
            tie[CONDUCTANCE] = 1 / LEAST_SLOPE
            tie[PULL] = setting - head[held]
            # The link itself is as good as closed, which keeps a node that has no other link in the matrix.
            balance.tangent[link] = 1 / CLOSED_RESISTANCE
            balance.excess[link] = 0.0
            return abs(allowed)
    balance.tangent[link] = 1 / slope
    balance.excess[link] = drop - loss
    return abs(drop - loss)


@inner_kernel
def draw_for_ties(
    equations: Equations, balance: Balance, period: int, row: int, change: Floats, tolerance: float
) -> bool:
    """Correct a solved `change` of heads for what the ties take from their valves' other sides.

    Return whether that came within the tolerance. Where a valve lies in a loop, much of what it draws comes back round
    and is left to draw again. The passes then form a geometric series, and one long `stride` sums it.
    """
    ties = balance.ties[row]
    correction = balance.correction
    junctions = balance.pivot.shape[1]
    for valve in range(len(ties)):
        ties[valve, _SUPPLY] = ties[valve, _LEFT] = 0.0
    stride = 1.0
    for _ in range(_TIE_PASSES):
        left = before = gained = 0.0
        for valve in range(len(ties)):
            tie = ties[valve]
            held = tie_ends(equations, period, valve)[1]
            own = tie[CONDUCTANCE] * (tie[PULL] - change[held]) - tie[_SUPPLY]
            left += abs(own)
            before += tie[_LEFT] ** 2
            gained += tie[_LEFT] * (tie[_LEFT] - own)
            tie[_LEFT] = own
        if left < tolerance:
            return True
        stride = min(stride * before / gained, _LONGEST_STRIDE) if gained > 0 else 1.0
        correction[:] = 0.0
        for valve in range(len(ties)):
            correction[tie_ends(equations, period, valve)[2]] -= stride * ties[valve, _LEFT]
            ties[valve, _SUPPLY] += stride * ties[valve, _LEFT]
        substitute(equations, balance.pivot[row], balance.factor[row], correction)
        for node in range(junctions):
            change[node] += correction[node]
    return False


@inner_kernel
def add_ties(equations: Equations, balance: Balance, period: int, row: int) -> None:
    """Add the ties to the matrix and the right-hand side. EPANET lets no valve hold the head of a source."""
    for valve in range(equations.valves.shape[1]):
        tie = balance.ties[row, valve]
        held = tie_ends(equations, period, valve)[1]
        if tie[CONDUCTANCE] > 0:
            balance.pivot[row, held] += tie[CONDUCTANCE]
            balance.head_change[held] += tie[CONDUCTANCE] * tie[PULL]


@inner_kernel
def pass_through_ties(equations: Equations, balance: Balance, period: int, row: int) -> bool:
    """Finish solving for `head_change`, and add each tie's flow to its valve's. Return whether the flows balance."""
    is_balanced = draw_for_ties(equations, balance, period, row, balance.head_change, _TIE_TOLERANCE_M3_S)
    for valve in range(equations.valves.shape[1]):
        tie = balance.ties[row, valve]
        link, held, _, sign = tie_ends(equations, period, valve)
        balance.flow[row, link] += sign * tie[CONDUCTANCE] * (tie[PULL] - balance.head_change[held])
    return is_balanced
