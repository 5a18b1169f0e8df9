"""Sizes a spanning forest by dynamic programming over a grid of heads, and anneals over its edge swaps.

If chords carry nothing, a forest's flows follow from its demands, and its best sizes can be found from the leaves up.
A node's *table* gives the least cost of all below it, by its head: the sum of its children's messages. Its *message*
is the same for the head at the top of its link: the least, over the link's options, of the option's cost plus the
table shifted by the option's loss. Both are interpolated between grid points, and kept from an exact *floor* upwards:
the least head that serves all below. An edge swap changes the messages on two paths to the sources, and no others.

`tree_sizing_kernel` solves the same recurrence, but shares no code with this. Annealing must cost every forest, so here
a broken limit has a penalty where a frontier has no point. It must also cost them fast, which takes tables of one
length that add up in vector instructions. The costs found are estimates, neither attainable nor a bound.

Brackets in comments give an array's shape. Heads are in cells of the grid, above the lowest head that matters.
Costs are above each link's cheapest option.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.draws_kernel import allowed_rise, below
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import KIND, MINOR, POWER_LAW, SCALE, SHAPE
from wdnopt.hydraulics.newton.equations_kernel import copy_into
from wdnopt.jit import inner_kernel, kernel, vector_kernel

Table = NDArray[np.float32]
FLOOR, VALUE, FIRE, FLOW = range(4)  # the columns of `Forest.summary`; a flow for each period begins at the last
COST, BEST_COST = range(2)

_UNREACHED = 1e30  # stands for an infinite cost, which vectorised kernels do not take
_GREATEST_LOSS = 1e7  # cells: far beyond any grid, yet safe to round to an integer
_NEGLIGIBLE_LOSS = 1e-4  # of the grid's height: larger sizes then have nothing left to save
# The next three are in cells of violation, and by trial. A shortfall of head must cost more than the head could ever
# save, or the search would accept one: so it counts many times, and as at least a share of the grid's height.
_SHORTFALL_WEIGHT, _LEAST_SHORTFALL = 300, 0.01
_OVERFLOW_WEIGHT = 10  # for a flow of twice the greatest that the link may carry
_RISE_SAMPLES = 32  # heads at which two messages are compared; more would cost what stopping early saves
_CHORD_DRAWS = 51  # links drawn in search of a chord, before the step is given up
_NEAR_CUT_ODDS, _NEAR_CUT_LINKS = 0.7, 2  # most cuts are near the chord, about so many links up; by trial


class GridProblem(NamedTuple):
    """All that does not depend on the forest: for the whole network, or for its core alone."""

    start: Ints  # [link] node
    end: Ints  # [link] node
    offsets: Ints  # [node + 1] where each node's links begin
    links: Ints  # [2 x link] grouped by node
    laws: Floats  # [link, option, field] see `hydraulics/laws.py`
    cost: Floats  # [link, option] infinite beyond the link's options
    most_flow: Floats  # [link, option] m3/s
    most_fire_flow: Floats  # [link, option] m3/s, during a fire
    one_way: Bools  # [link]
    speed: Floats  # [link] a pump's relative speed
    demand: Floats  # [node, period] m3/s
    fire: Floats  # [node] m3/s, of which a link carries the greatest below it, on top of the demands
    source_head: Floats  # [node] cells; NaN at junctions
    least_head: Floats  # [node] cells
    greatest_head: Floats  # [node] cells
    own_table: Table  # [node, cell] the cost of the node's hanging trees; no rows unless those are folded away
    cell_m: float
    penalty_weight: float  # of each cell of head beyond a limit


class Forest(NamedTuple):
    """A forest and its messages. Node n owns rows 2n and 2n + 1, so that a swap can be taken back."""

    parent: Ints  # [node] -1 at a source
    via: Ints  # [node] the link above it; -1 at a source
    live: Ints  # [node] its row that is in force; the other is `live ^ 1`
    message: Table  # [row, cell] cost
    # [row, column] the message's FLOOR in cells; the VALUE that the node adds to the forest's cost, which is its link's
    # penalty and, just below a source, the cost of its whole subtree; and its link's FIRE and FLOW in m3/s
    summary: Floats
    # Working space:
    table: Table  # [cell] of the node at hand
    loss: Floats  # [option] cells, in that node's link
    path: Ints  # [node] working space for the nodes above a swap
    mark: Ints  # [node] the stamp of the last climb that passed it
    last_stamp: Ints  # [1]


@vector_kernel
def _add(total: Table, part: Table) -> None:
    for at in range(len(total)):
        total[at] += part[at]


@vector_kernel
def _take_cheaper(message: Table, upper: Table, lower: Table, fraction: np.float32, cost: np.float32) -> None:
    """Lower the message to one option's: its cost, plus the table at a `fraction` of the way from upper to lower."""
    for at in range(len(message)):
        message[at] = min(message[at], upper[at] + fraction * (lower[at] - upper[at]) + cost)


@inner_kernel
def _cell(head: float, cells: int) -> int:
    return int(min(max(head, 0.0), cells - 2.0))


@inner_kernel
def _value_at(table: Table, head: float, floor: float) -> float:
    head = min(max(head, floor, 0.0), len(table) - 1.0)
    at = _cell(head, len(table))
    return float(table[at] + (head - at) * (table[at + 1] - table[at]))


@inner_kernel
def _gather(grid: GridProblem, forest: Forest, node: int, summary: Floats) -> float:
    """Sum the node's table and flow from its children's. Return its floor."""
    floor = grid.least_head[node]
    table = forest.table
    flow = summary[FLOW:]
    summary[FIRE] = grid.fire[node]
    for period in range(len(flow)):
        flow[period] = grid.demand[node, period]
    links = grid.links[grid.offsets[node] : grid.offsets[node + 1]]
    for link in links:
        child = grid.start[link] + grid.end[link] - node
        if forest.via[child] == link:
            floor = max(floor, forest.summary[forest.live[child], FLOOR])
            summary[FIRE] = max(summary[FIRE], forest.summary[forest.live[child], FIRE])
            for period in range(len(flow)):
                flow[period] += forest.summary[forest.live[child], FLOW + period]
    first = _cell(floor, len(table))
    used = table[first:]
    used[:] = 0
    if len(grid.own_table):
        _add(used, grid.own_table[node, first:])
    for at in range(max(first, int(min(grid.greatest_head[node], len(table))) + 1), len(table)):
        table[at] += grid.penalty_weight * (at - grid.greatest_head[node])
    for link in links:
        child = grid.start[link] + grid.end[link] - node
        if forest.via[child] == link:
            _add(used, forest.message[forest.live[child], first:])
    return floor


@inner_kernel
def _options(grid: GridProblem, forest: Forest, node: int, summary: Floats) -> tuple[int, int, float]:
    """Fill in the loss of each option worth having. Return their range, and the penalty that none can avoid."""
    link = forest.via[node]
    usual, fire = summary[FLOW], summary[FIRE]  # the flow that is furthest from zero, and what a fire adds to it
    for other in summary[FLOW + 1 :]:
        usual = other if abs(other) > abs(usual) else usual
    flow = usual + fire if abs(usual + fire) > abs(usual) else usual
    usual = abs(usual)
    backwards = grid.one_way[link] and (grid.end[link] == node) != (flow >= 0)
    sign = math.copysign(1 / grid.cell_m, flow)
    flow = abs(flow)
    law = grid.laws[link, -1]
    powered = flow ** law[SHAPE] if law[KIND] == POWER_LAW else 0.0  # slow, and the same for every option
    first = last = -1
    top = len(forest.loss) - 1
    while top > 0 and grid.cost[link, top] == math.inf:
        top -= 1
    for option in range(top + 1):
        forest.loss[option] = math.inf
        law = grid.laws[link, option]
        too_fast = usual > grid.most_flow[link, option] or (fire > 0 and flow > grid.most_fire_flow[link, option])
        if option < top and (grid.cost[link, option] == math.inf or too_fast):
            continue
        if law[KIND] == POWER_LAW:
            loss = sign * (law[SCALE] * powered + law[MINOR] * flow * flow)
        else:
            loss = sign * head_loss(law, flow, grid.speed[link])[0]
        if loss < len(forest.table) or option == top:
            forest.loss[option] = min(loss, _GREATEST_LOSS)
            first = option if first < 0 else first
            last = option
            if abs(loss) < _NEGLIGIBLE_LOSS * len(forest.table):
                break
    violation = _OVERFLOW_WEIGHT * max(usual / grid.most_flow[link, last] - 1, 0.0)
    if backwards:
        violation += len(forest.table)
    return first, last + 1, grid.penalty_weight * violation


@inner_kernel
def _best_option(
    grid: GridProblem, forest: Forest, node: int, head: float, floor: float, first: int, stop: int
) -> tuple[int, float]:
    """The best option of the node's link, and the cost from there down, given the head at its top."""
    best = first
    least = math.inf
    for option in range(first, stop):
        head_below = head - forest.loss[option]
        if head_below > -math.inf:
            value = grid.cost[forest.via[node], option] + _value_at(forest.table, head_below, floor)
            if head_below < floor:
                shortfall = floor - head_below + _LEAST_SHORTFALL * len(forest.table)
                value += _SHORTFALL_WEIGHT * grid.penalty_weight * shortfall
            if value < least:
                best, least = option, value
    return best, least


@inner_kernel
def _fill_message(message: Table, table: Table, loss: Floats, cost: Floats, floor: float, lowest: int) -> None:
    """From cell `lowest` up, the least over some options of `cost` [option] plus the table, `loss` [option] lower."""
    cells = len(table)
    message[lowest] = cost[-1] + _value_at(table, floor, floor)
    message[lowest + 1 :] = _UNREACHED
    message[-1] = cost[-1] + _value_at(table, cells - 1 - loss[-1], floor)
    for option in range(len(loss)):
        if loss[option] < cells:
            shift = math.floor(loss[option])
            fraction = np.float32(loss[option] - shift)
            own_cost = np.float32(cost[option])
            begin = max(int(min(max(floor, 0.0) + loss[option], cells)), lowest, shift) + 1
            end = min(cells + shift, cells)
            if begin < end:
                upper, lower = table[begin - shift :], table[begin - shift - 1 :]
                _take_cheaper(message[begin:end], upper, lower, fraction, own_cost)
            for at in range(max(end, lowest + 1), cells):  # a pump lifts these above the grid
                message[at] = min(message[at], own_cost + table[-1])
    for at in range(lowest + 1, cells):  # rounding can leave a few cells above the floor that no option has reached
        if message[at] < _UNREACHED / 10:
            break
        message[at] = message[lowest]


@inner_kernel
def _refresh(grid: GridProblem, forest: Forest, node: int) -> float:
    """Recompute the node's message, into its other row. Return the change in the forest's cost."""
    old = forest.live[node]
    summary = forest.summary[old ^ 1]
    floor = _gather(grid, forest, node, summary)
    first, stop, summary[VALUE] = _options(grid, forest, node, summary)
    forest.live[node] = old ^ 1
    source_head = grid.source_head[forest.parent[node]]
    if math.isnan(source_head):
        loss, cost = forest.loss[first:stop], grid.cost[forest.via[node], first:stop]
        summary[FLOOR] = floor + min(loss[0], loss[-1])
        lowest = _cell(summary[FLOOR], len(forest.table))
        _fill_message(forest.message[old ^ 1], forest.table, loss, cost, floor, lowest)
    else:  # just below a source the head is known, so one value serves for a message
        summary[VALUE] += _best_option(grid, forest, node, source_head, floor, first, stop)[1]
    return float(summary[VALUE] - forest.summary[old, VALUE])


@kernel
def refresh_all(grid: GridProblem, forest: Forest, upwards: Ints) -> float:
    """Compute the messages of the nodes in `upwards`, where each is before its parent. Return the forest's cost."""
    total = 0.0
    for node in upwards:
        _refresh(grid, forest, node)
        total += forest.summary[forest.live[node], VALUE]
    return total


@kernel
def choose_sizes(grid: GridProblem, forest: Forest, upwards: Ints, head: Floats, option: Ints) -> None:
    """Walk down from the sources, whose heads `head` holds, taking each link's best option."""
    for node in upwards[::-1]:
        summary = forest.summary[forest.live[node]]
        floor = _gather(grid, forest, node, summary)
        first, stop, _ = _options(grid, forest, node, summary)
        best, _ = _best_option(grid, forest, node, head[forest.parent[node]], floor, first, stop)
        option[forest.via[node]] = best
        head[node] = head[forest.parent[node]] - forest.loss[best]


@inner_kernel
def _climb(forest: Forest, node: int, stamp: int, at: int) -> int:
    """List and mark the junctions from `node` up, until a source or a marked one."""
    while forest.parent[node] >= 0 and forest.mark[node] != stamp:
        forest.path[at] = node
        forest.mark[node] = stamp
        node = forest.parent[node]
        at += 1
    return at


@inner_kernel
def _rehang(forest: Forest, node: int, above: int, link: int, cut: int) -> None:
    """Hang `node` from `above`, turning the path from it up to `cut` upside down."""
    while above != cut:
        parent, via = forest.parent[node], forest.via[node]
        forest.parent[node], forest.via[node] = above, link
        node, above, link = parent, node, via


@inner_kernel
def _least_rise(forest: Forest, node: int) -> float:
    """Roughly, the least by which the node's message has just risen, sampled where both versions hold."""
    new, old = forest.live[node], forest.live[node] ^ 1
    cells = forest.message.shape[1]
    least = math.inf
    first = _cell(max(forest.summary[new, FLOOR], forest.summary[old, FLOOR]), cells) + 1
    for at in range(first, cells, max((cells - first) // _RISE_SAMPLES, 1)):
        least = min(least, forest.message[new, at] - forest.message[old, at])
    return least


@inner_kernel
def _random_chord(grid: GridProblem, forest: Forest) -> int:
    """A link that is not in the forest, or -1."""
    for _ in range(_CHORD_DRAWS):
        link = below(len(grid.start))
        if forest.via[grid.start[link]] != link and forest.via[grid.end[link]] != link:
            return link
    return -1


@kernel
def anneal_forest(
    grid: GridProblem, forest: Forest, best: Ints, costs: Floats, steps: int, temperature: float, seed: int
) -> None:
    """Try `steps` edge swaps at one temperature.

    A swap hangs one end of a random chord from its other end, and cuts a link above the first, so that the forest
    still spans. `costs` [COST or BEST_COST] holds the forest's cost and the least met, and `best` [node] the `via`
    of the forest that had it.
    """
    np.random.seed(seed)
    for _ in range(steps):
        link = _random_chord(grid, forest)
        if link < 0:
            continue
        above, node = grid.start[link], grid.end[link]
        if np.random.random() < 0.5 and not grid.one_way[link]:
            above, node = node, above

        # Cut a link on the loop that the chord closes, mostly close by. A cut far up moves a whole zone.
        forest.last_stamp[0] += 2
        stamp = forest.last_stamp[0]
        shared = _climb(forest, above, stamp, 0)
        length = _climb(forest, node, stamp, shared) - shared
        if length == 0:
            continue
        is_near = np.random.random() < _NEAR_CUT_ODDS
        links_up = int(-_NEAR_CUT_LINKS * math.log(1 - np.random.random())) if is_near else below(length)
        cut = forest.path[shared + links_up % length]
        old_above, old_link = forest.parent[cut], forest.via[cut]
        if grid.one_way[old_link]:
            continue  # a pump runs whether or not the forest uses it
        _rehang(forest, node, above, link, cut)

        # The messages that change are those above the cut's two ends. The two paths meet at the fork.
        joined = _climb(forest, cut, stamp + 1, 0)
        count = _climb(forest, old_above, stamp + 1, joined)
        fork = forest.parent[forest.path[count - 1]] if count > joined else old_above
        rise = 0.0
        done = 0
        allowed = allowed_rise(temperature)
        while done < count and rise < math.inf:
            changed = forest.path[(joined + done) % count]
            rise += _refresh(grid, forest, changed)
            done += 1
            # Above the fork no flow changes, so a message that is dearer at every head decides the matter.
            if changed == fork and done < count and rise + _least_rise(forest, fork) > allowed:
                rise = math.inf

        if rise < allowed:
            costs[COST] += rise
            if costs[COST] < costs[BEST_COST]:
                costs[BEST_COST] = costs[COST]
                copy_into(best, forest.via)
        else:
            for at in range(done):
                forest.live[forest.path[(joined + at) % count]] ^= 1
            _rehang(forest, cut, old_above, old_link, node)
