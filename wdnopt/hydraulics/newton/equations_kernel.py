"""The arrays that the compiled solver's kernels share, and the steps that all take: a link's law, and the factors.

Continuity at the junctions, with each law replaced by its tangent, is a sparse, symmetric, positive definite system.
It is factorised as L D L' in a pattern that is worked out once.

Nodes are numbered core junctions first, in elimination order, then sources, then tree nodes, each after its parent.
Links are numbered core first, and the core ends with the valves that regulate. Tree links follow in their nodes' order.
Brackets in comments give an array's shape. `hydraulics/elimination.py` says what an entry is.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.jit import inner_kernel

LEAST_SLOPE = 1e-5  # s/m2. A pipe's law is flat at zero flow, where its conductance would be infinite.
SERVED, OTHER = range(2)


class Ends(NamedTuple):
    """The pipes that meet at each node, from which its uniformity follows. Under Todini's index there are none."""

    start: Ints  # [node + 1] where each node's ends begin
    owner: Ints  # [end] the link or decision that has the pipe's option; any, if the pipe is kept
    diameter: Floats  # [end, option] m; 0 where the pipe is not built


class ResilienceTerms(NamedTuple):
    """What the index of resilience is made of. Without a limit on it, the arrays are empty."""

    at_least: float
    demand: Floats  # [period, node, SERVED or OTHER] m3/s at the node itself; a source draws minus what its trees do
    power_sign: Floats  # [core link, end] see `System.power_signs`
    ends: Ends  # owned by links
    head: Floats  # [node] working space


class Equations(NamedTuple):
    """All that does not depend on the design."""

    start: Ints  # [core link] node
    end: Ints  # [core link] node
    entry: Ints  # [core link] its entry, or -1 if it ends at a source
    laws: Floats  # [link, option, field] see `laws.py`
    area: Floats  # [link, option] m2; infinite where the link is not an open pipe
    direction: Floats  # [period, link] 1 where water may pass only forwards, -1 only backwards, and 0 both ways
    column_start: Ints  # [core junction + 1] where each column's entries begin
    row: Ints  # [entry] core junction
    fill: Ints  # [pair of entries in one column] the entry that eliminating the column changes
    parent: Ints  # [node] -1 in the core
    child_start: Ints  # [node + 1] where each node's children begin
    children: Ints  # [tree node] grouped by parent
    demand: Floats  # [period, node] m3/s, with that of all that hangs from the node
    min_head: Floats  # [period, node] m
    max_head: Floats  # [period, node] m
    max_velocity: Floats  # [set of limits, link, option] m/s: the greatest flow over the area
    limit_set: Ints  # [period] -1 where no pipe has a limit
    speed: Floats  # [period, link] a pump's relative speed; 0 where the link is off
    valves: Floats  # [period, valve, MODE or SETTING] see `valves.py`
    velocity_weight: float  # metres of head that count as much as one metre a second
    tolerance: float  # m, between each link's loss and the difference of its heads
    resilience: ResilienceTerms


class Balance(NamedTuple):
    """The heads and flows of one design, and the space to try another.

    Period p owns rows 2p and 2p + 1 of the first six arrays. The live row holds the accepted design, and the spare
    one, `live ^ 1`, a trial. Accepting a trial swaps their roles, and dropping it costs nothing.
    """

    flow: Floats  # [row, core link] m3/s, from start to end
    head: Floats  # [row, core node] m
    conductance: Floats  # [row, core link] m2/s, as it was factorised
    pivot: Floats  # [row, core junction] s/m2: the inverse of D
    factor: Floats  # [row, entry] L
    ties: Floats  # [row, valve, field] as they were factorised
    live: Ints  # [period] row
    option: Ints  # [link]
    tree_loss: Floats  # [period, node] m, in the link above a tree node
    folded_min_head: Floats  # [period, node] m: the least head that serves the node and all that hangs from it
    folded_max_head: Floats  # [period, node] m: likewise the greatest
    penalty: Floats  # [period] m; see `penalty_of`
    trial_penalty: Floats  # [period] m
    order: Ints  # [period] the periods, with the one that failed last first
    # Working space, which means nothing between calls:
    tangent: Floats  # [core link] m2/s: the conductance at the present flow
    excess: Floats  # [core link] m: the difference of heads, less the loss
    head_change: Floats  # [core node] a right-hand side in m3/s, and then its solution in m
    correction: Floats  # [core node] likewise, for what the ties draw


@inner_kernel
def signed_loss(equations: Equations, period: int, link: int, option: int, flow: float) -> tuple[float, float]:
    """The loss from start to end, and its slope. Against its direction, a one-way link is as good as closed."""
    loss, slope = head_loss(equations.laws[link, option], abs(flow), equations.speed[period, link])
    if equations.direction[period, link] * flow < 0:
        shut_off = head_loss(equations.laws[link, option], 0.0, equations.speed[period, link])[0]
        return shut_off + CLOSED_RESISTANCE * flow, CLOSED_RESISTANCE
    return (loss if flow >= 0 else -loss), max(slope, LEAST_SLOPE)


@inner_kernel
def link_above(balance: Balance, tree_node: int) -> int:
    return int(tree_node - balance.head.shape[1] + balance.flow.shape[1])


@inner_kernel
def node_below(balance: Balance, tree_link: int) -> int:
    return int(tree_link - balance.flow.shape[1] + balance.head.shape[1])


@inner_kernel
def copy_into(target: NDArray[Any], source: NDArray[Any]) -> None:
    """Assigning to a slice would allocate, which kernels cannot."""
    for at in range(len(source)):
        target[at] = source[at]


@inner_kernel
def factorise(equations: Equations, pivot: Floats, factor: Floats) -> None:
    """L D L' in place. The pivots end up inverted."""
    pair = 0
    for column in range(len(pivot)):
        inverse = 1 / pivot[column]
        stop = equations.column_start[column + 1]
        pivot[column] = inverse
        for entry in range(equations.column_start[column], stop):
            ratio = factor[entry] * inverse
            pivot[equations.row[entry]] -= ratio * factor[entry]
            for other in range(entry + 1, stop):
                factor[equations.fill[pair]] -= ratio * factor[other]
                pair += 1
            factor[entry] = ratio


@inner_kernel
def substitute(equations: Equations, pivot: Floats, factor: Floats, values: Floats) -> None:
    """Solve L D L' x = `values` in place, forwards and then backwards."""
    for column in range(len(pivot)):
        value = values[column]
        if value != 0:
            for entry in range(equations.column_start[column], equations.column_start[column + 1]):
                values[equations.row[entry]] -= factor[entry] * value
    for column in range(len(pivot) - 1, -1, -1):
        value = values[column] * pivot[column]
        for entry in range(equations.column_start[column], equations.column_start[column + 1]):
            value -= factor[entry] * values[equations.row[entry]]
        values[column] = value
