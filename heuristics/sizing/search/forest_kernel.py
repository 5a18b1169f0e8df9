"""Sizes a spanning forest by dynamic programming over a grid of heads, and anneals over its edge swaps.

A node's table gives the least cost of all below it, by its head. Its message is the same for the head
at the top of its link. Both are interpolated between grid points, and kept from an exact floor upwards.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import KIND, MINOR, POWER_LAW, SCALE, SHAPE
from wdnopt.jit import inner_kernel, kernel, vector_kernel

Table = NDArray[np.float32]
FLOOR, VALUE, FLOW = range(3)


class Terrain(NamedTuple):
    """Heads are in grid cells above the lowest that matters. Link costs are above the link's cheapest option."""

    start: Ints
    end: Ints
    offsets: Ints
    links: Ints
    laws: Floats
    cost: Floats  # infinite for options that cannot carry water
    most_flow: Floats
    one_way: Bools
    speed: Floats
    demand: Floats  # by node and period
    source_head: Floats  # NaN at junctions
    need: Floats
    ceiling: Floats
    own_table: Table  # the node's hanging trees; no rows if there are none
    cell_m: float
    fine: float  # the price of each cell of head, or each tenth of velocity, beyond a limit


class Forest(NamedTuple):
    """Messages and figures have two rows for each node, so that a swap can be taken back."""

    parent: Ints
    via: Ints
    live: Ints
    message: Table
    figures: Floats  # by the names above, with a flow for each period
    table: Table
    loss: Floats  # by option
    path: Ints
    mark: Ints


@vector_kernel
def _add(total: Table, part: Table) -> None:
    for at in range(len(total)):
        total[at] += part[at]


@vector_kernel
def _take_cheaper(message: Table, upper: Table, lower: Table, fraction: np.float32, cost: np.float32) -> None:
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
def _gather(terrain: Terrain, forest: Forest, node: int, flow: Floats) -> float:
    """Sum the node's table and flow from its children's. Return its floor."""
    floor, table = terrain.need[node], forest.table
    for period in range(len(flow)):
        flow[period] = terrain.demand[node, period]
    links = terrain.links[terrain.offsets[node] : terrain.offsets[node + 1]]
    for link in links:
        child = terrain.start[link] + terrain.end[link] - node
        if forest.via[child] == link:
            floor = max(floor, forest.figures[forest.live[child], FLOOR])
            for period in range(len(flow)):
                flow[period] += forest.figures[forest.live[child], FLOW + period]
    first = _cell(floor, len(table))
    used = table[first:]
    for at in range(len(used)):
        used[at] = 0
    if len(terrain.own_table):
        _add(used, terrain.own_table[node, first:])
    for at in range(max(first, int(min(terrain.ceiling[node], len(table))) + 1), len(table)):
        table[at] += terrain.fine * (at - terrain.ceiling[node])
    for link in links:
        child = terrain.start[link] + terrain.end[link] - node
        if forest.via[child] == link:
            _add(used, forest.message[forest.live[child], first:])
    return floor


@inner_kernel
def _options(terrain: Terrain, forest: Forest, node: int, flows: Floats) -> tuple[int, int, float]:
    """Fill in the loss of each option worth having. Return their range, and the fine for what no option can mend."""
    link, flow = forest.via[node], flows[0]
    for other in flows[1:]:
        flow = other if abs(other) > abs(flow) else flow
    backwards = terrain.one_way[link] and (terrain.end[link] == node) != (flow >= 0)
    sign, flow, law = math.copysign(1 / terrain.cell_m, flow), abs(flow), terrain.laws[link, -1]
    powered = flow ** law[SHAPE] if law[KIND] == POWER_LAW else 0.0
    first, last, top = -1, -1, len(forest.loss) - 1
    while top > 0 and terrain.cost[link, top] == math.inf:
        top -= 1
    for option in range(top + 1):
        forest.loss[option], law = math.inf, terrain.laws[link, option]
        if option < top and (terrain.cost[link, option] == math.inf or flow > terrain.most_flow[link, option]):
            continue
        if law[KIND] == POWER_LAW:
            loss = sign * (law[SCALE] * powered + law[MINOR] * flow * flow)
        else:
            loss = sign * head_loss(law, flow, terrain.speed[link])[0]
        if loss < len(forest.table) or option == top:
            forest.loss[option], first, last = min(loss, 1e7), option if first < 0 else first, option
            if abs(loss) < 1e-4 * len(forest.table):
                break  # larger sizes have nothing left to save
    fine = terrain.fine * (10 * max(flow / terrain.most_flow[link, last] - 1, 0.0) + len(forest.table) * backwards)
    return first, last + 1, fine


@inner_kernel
def _best_option(
    terrain: Terrain, forest: Forest, node: int, head: float, floor: float, first: int, stop: int
) -> tuple[int, float]:
    """The best option of the node's link, and the cost from there down, given the head at its top."""
    best, least = first, math.inf
    for option in range(first, stop):
        below = head - forest.loss[option]
        if below > -math.inf:
            value = terrain.cost[forest.via[node], option] + _value_at(forest.table, below, floor)
            # A shortfall must cost more than the head could ever save, or the search would settle for one.
            value += 300 * terrain.fine * (floor - below + 0.01 * len(forest.table)) if below < floor else 0.0
            if value < least:
                best, least = option, value
    return best, least


@inner_kernel
def refresh(terrain: Terrain, forest: Forest, node: int) -> float:
    """Recompute the node's message, into its other row. Return the change in the forest's cost."""
    old, row = forest.live[node], forest.live[node] ^ 1
    figures, message, table = forest.figures[row], forest.message[row], forest.table
    floor = _gather(terrain, forest, node, figures[FLOW:])
    first, stop, figures[VALUE] = _options(terrain, forest, node, figures[FLOW:])
    forest.live[node], cells, link = row, len(table), forest.via[node]
    if not math.isnan(terrain.source_head[forest.parent[node]]):
        figures[VALUE] += _best_option(
            terrain, forest, node, terrain.source_head[forest.parent[node]], floor, first, stop
        )[1]
        return float(figures[VALUE] - forest.figures[old, VALUE])
    figures[FLOOR] = floor + min(forest.loss[first], forest.loss[stop - 1])
    lowest = _cell(figures[FLOOR], cells)
    largest = terrain.cost[link, stop - 1]
    message[lowest] = largest + _value_at(table, floor, floor)
    rest = message[lowest + 1 :]
    for at in range(len(rest)):
        rest[at] = 1e30
    message[-1] = largest + _value_at(table, cells - 1 - forest.loss[stop - 1], floor)
    for option in range(first, stop):
        loss = forest.loss[option]
        if loss < cells:
            shift = math.floor(loss)
            begin, end = max(int(min(max(floor, 0.0) + loss, cells)), lowest, shift) + 1, min(cells + shift, cells)
            cost = np.float32(terrain.cost[link, option])
            if begin < end:
                _take_cheaper(
                    message[begin:end],
                    table[begin - shift :],
                    table[begin - shift - 1 :],
                    np.float32(loss - shift),
                    cost,
                )
            for at in range(max(end, lowest + 1), cells):  # a pump lifts these above the grid
                message[at] = min(message[at], cost + table[-1])
    for at in range(lowest + 1, cells):
        if message[at] < 1e29:
            break
        message[at] = message[lowest]
    return float(figures[VALUE] - forest.figures[old, VALUE])


@kernel
def refresh_all(terrain: Terrain, forest: Forest, upwards: Ints) -> float:
    total = 0.0
    for node in upwards:
        refresh(terrain, forest, node)
        total += forest.figures[forest.live[node], VALUE]
    return total


@kernel
def choose_sizes(terrain: Terrain, forest: Forest, upwards: Ints, head: Floats, option: Ints) -> None:
    """Walk down from the sources, whose heads `head` holds, taking each link's best option."""
    for node in upwards[::-1]:
        flow = forest.figures[forest.live[node], FLOW:]
        floor = _gather(terrain, forest, node, flow)
        first, stop, _ = _options(terrain, forest, node, flow)
        best, _ = _best_option(terrain, forest, node, head[forest.parent[node]], floor, first, stop)
        option[forest.via[node]], head[node] = best, head[forest.parent[node]] - forest.loss[best]


@inner_kernel
def _climb(forest: Forest, node: int, stamp: int, at: int) -> int:
    """List and mark the junctions from `node` up, until a source or a marked one."""
    while forest.parent[node] >= 0 and forest.mark[node] != stamp:
        forest.path[at], forest.mark[node], at, node = node, stamp, at + 1, forest.parent[node]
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
    new, old, cells = forest.live[node], forest.live[node] ^ 1, forest.message.shape[1]
    least = math.inf
    first = _cell(max(forest.figures[new, FLOOR], forest.figures[old, FLOOR]), cells) + 1
    for at in range(first, cells, max((cells - first) // 32, 1)):
        least = min(least, forest.message[new, at] - forest.message[old, at])
    return least


@kernel
def anneal_forest(
    terrain: Terrain, forest: Forest, best: Ints, costs: Floats, steps: int, temperature: float, seed: int
) -> None:
    """`costs` holds the forest's cost and the least met, and `best` the links above the nodes in that one."""
    np.random.seed(seed)
    for _ in range(steps):
        link = int(np.random.random() * len(terrain.start))
        for _ in range(50):
            if forest.via[terrain.start[link]] != link and forest.via[terrain.end[link]] != link:
                break
            link = int(np.random.random() * len(terrain.start))
        above, node = terrain.start[link], terrain.end[link]
        if forest.via[above] == link or forest.via[node] == link:
            continue
        if np.random.random() < 0.5 and not terrain.one_way[link]:
            above, node = node, above
        forest.mark[-1] += 2
        stamp = forest.mark[-1]
        shared = _climb(forest, above, stamp, 0)
        length = _climb(forest, node, stamp, shared) - shared
        if length == 0:
            continue
        # Mostly cut close by. A cut far up moves a whole zone, perhaps to another source.
        reach = (
            int(-2 * math.log(1 - np.random.random())) if np.random.random() < 0.7 else int(np.random.random() * length)
        )
        cut = forest.path[shared + reach % length]
        old_above, old_link = forest.parent[cut], forest.via[cut]
        if terrain.one_way[old_link]:
            continue  # a pump runs whether or not the forest uses it
        _rehang(forest, node, above, link, cut)
        joined = _climb(forest, cut, stamp + 1, 0)
        count = _climb(forest, old_above, stamp + 1, joined)
        fork = forest.parent[forest.path[count - 1]] if count > joined else old_above
        rise, done, allowed = 0.0, 0, -temperature * math.log(1 - np.random.random())
        while done < count and rise < math.inf:
            changed = forest.path[(joined + done) % count]
            rise, done = rise + refresh(terrain, forest, changed), done + 1
            # Above the fork no flow changes, so a message that is dearer at every head settles the matter.
            if changed == fork and done < count and rise + _least_rise(forest, fork) > allowed:
                rise = math.inf
        if rise < allowed:
            costs[0] += rise
            if costs[0] < costs[1]:
                costs[1] = costs[0]
                for at in range(len(best)):
                    best[at] = forest.via[at]
        else:
            for at in range(done):
                forest.live[forest.path[(joined + at) % count]] ^= 1
            _rehang(forest, cut, old_above, old_link, node)
