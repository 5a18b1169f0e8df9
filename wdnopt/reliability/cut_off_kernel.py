"""The chance that a target node is cut off from the source, by dynamic programming over the edges.

The edges are taken in turn, outwards from the target. The frontier is the set of nodes that have both edges that
are taken and edges still to come. All that matters of the taken edges is who reaches whom along the frontier, so
their outcomes are merged into states that say just that, each with its chance. An edge turns each state into two,
for up and for down. A state ends as supplied once the source reaches the target, and as cut off once no frontier
node reaches the target. The work grows with the width of the frontier, and only linearly with the number of edges.

Each frontier node holds a slot, which is a bit position. A state's key is a row of bit masks over the slots:

- `key[_FED]`: the nodes that the source reaches;
- `key[_FEEDING]`: the nodes that reach the target;
- `key[_ROWS + slot]`: the nodes that this slot's node reaches, where neither is fed or feeding.

Chances are polynomials in the number of failed pipes, as `reduction_kernel.py` explains.
"""

from typing import NamedTuple

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.jit import inner_kernel, kernel
from wdnopt.reliability.reduction_kernel import DOWN, SOURCE, UP, Graph, load, reduce, scale_by_edge

SLOTS = 60  # the widest frontier, so that a mask fits in a signed 64-bit integer
_FED, _FEEDING, _ROWS = range(3)
_UNSEEN, _WAITING = -1, -2  # nodes that `_order` has not taken yet
_EDGES_PER_STATE = 8  # work is counted in states, and loading this many edges counts as one
# When the table is half full, the chance below which states are dropped grows by this factor, from at least this.
_DROP_GROWTH, _LEAST_DROPPED = 3, 1e-16


class StateTables(NamedTuple):
    """The programme's working space. There are two generations of states: before an edge, and after it."""

    steps: Ints  # by step: its edge
    later: Floats  # by step and term: the polynomial of the edges after it, and of those that do not matter
    slot: Ints  # by node; -1 for the source, and for a node that is not reached yet
    keys: Ints  # by generation, state and word
    mass: Floats  # by generation, state and term: the state's chance
    table: Ints  # a hash table of the new generation: by place, a stamp and a state
    stamp: Ints  # one number. A place with any other stamp is empty, so raising it clears the table.


@inner_kernel
def _order(graph: Graph, target: int, steps: Ints) -> int:
    """Fill `steps` with the edges that connect to the target, and return their number.

    To keep the frontier narrow, it always takes next the waiting node that widens the frontier least.
    """
    waiting, left = graph.stack, graph.mark  # `left` is by node: once it is taken, its edges still to come
    for node in range(len(left)):
        left[node] = _UNSEEN
    waiting[0] = target
    size = 1
    count = 0
    while size > 0:
        best = 0
        least = 1 << 30
        for at in range(size):
            half = graph.first[waiting[at]]
            growth = 0
            stays = 0
            while half >= 0:
                far = graph.ends[half ^ 1]
                if graph.alive[half >> 1] and far != SOURCE:
                    growth = growth - (left[far] == 1)
                    stays = stays | (left[far] < 0)
                half = graph.following[half]
            if growth + stays < least:
                best = at
                least = growth + stays
        node = waiting[best]
        size = size - 1
        for at in range(best, size):
            waiting[at] = waiting[at + 1]
        half = graph.first[node]
        left[node] = 0
        while half >= 0:
            far = graph.ends[half ^ 1]
            if graph.alive[half >> 1] and (far == SOURCE or left[far] >= 0):
                steps[count] = half >> 1
                count = count + 1
                left[far] -= far != SOURCE
            elif graph.alive[half >> 1]:
                left[node] += 1
                if left[far] == _UNSEEN:
                    waiting[size] = far
                    size = size + 1
                    left[far] = _WAITING
            half = graph.following[half]
    return count


@inner_kernel
def _open_arc(key: Ints, tail: int, tip: int) -> None:
    """Update a key for water that can now pass from slot `tail` to slot `tip`. Slot -1 is the source."""
    if tip < 0:
        return
    reach = key[_ROWS + tip] | 1 << tip
    if tail < 0 or key[_FED] >> tail & 1:
        key[_FED] |= reach
        return
    feeds = key[_FEEDING] >> tip & 1
    for slot in range(len(key) - _ROWS):
        if slot == tail or key[_ROWS + slot] >> tail & 1:
            key[_FEEDING] |= feeds << slot
            key[_ROWS + slot] |= reach & ~(1 << slot)


@inner_kernel
def _tidy(key: Ints, leaving: int) -> int:
    """Forget the nodes that leave, and paths through nodes whose fate is known. Return the state's hash."""
    settled = key[_FED] | key[_FEEDING] | leaving
    key[_FED], key[_FEEDING] = key[_FED] & ~leaving, key[_FEEDING] & ~leaving
    code = key[_FED] * 1000003 + key[_FEEDING]
    for slot in range(len(key) - _ROWS):
        key[_ROWS + slot] = 0 if settled >> slot & 1 else key[_ROWS + slot] & ~settled
        code = code * 31 + key[_ROWS + slot]
    return int(code * 0x2545F4914F6CDD1D >> 32)


@inner_kernel
def _place_of(tables: StateTables, keys: Ints, count: int, width: int, code: int) -> int:
    """Find the state that equals state `count`, or enter that one as new."""
    at = code & len(tables.table) - 1
    while tables.table[at, 0] == tables.stamp[0]:
        same = True
        for word in range(width):
            same &= keys[tables.table[at, 1], word] == keys[count, word]
        if same:
            return int(tables.table[at, 1])
        at = at + 1 & len(tables.table) - 1
    tables.table[at, 0] = tables.stamp[0]
    tables.table[at, 1] = count
    return count


@inner_kernel
def _total(mass: Floats, later: Floats) -> float:
    """The sum of the terms of the product of two polynomials, as far as those terms count."""
    total = 0.0
    for term in range(len(mass)):
        for part in range(len(mass) - term):
            total += mass[term] * later[part]
    return total


@inner_kernel
def _advance(
    graph: Graph, tables: StateTables, step: int, count: int, width: int, leaving: int, negligible: float
) -> tuple[int, float, float, float]:
    """Take one edge, for `count` states whose keys have `width` words. `leaving` masks the slots that it frees.

    Return the number of new states, and the chances that are cut off, dropped and still open.
    """
    edge = tables.steps[step]
    new_count = 0
    tail = tables.slot[graph.ends[2 * edge]]
    tip = tables.slot[graph.ends[2 * edge + 1]]
    old_keys = tables.keys[step & 1]
    keys = tables.keys[1 - (step & 1)]
    old_mass = tables.mass[step & 1]
    mass = tables.mass[1 - (step & 1)]
    cut_off = dropped = still_open = 0.0
    tables.stamp[0] += 1
    for state in range(count):
        for condition in (UP, DOWN):
            key = keys[new_count, :width]
            own = mass[new_count]
            for term in range(len(own)):
                own[term] = 0.0
                for part in range(term + 1):
                    own[term] += old_mass[state, part] * graph.chance[edge, condition, term - part]
            for word in range(width):
                key[word] = old_keys[state, word]
            if condition == UP:
                _open_arc(key, tail, tip)
                if not graph.one_way[edge]:
                    _open_arc(key, tip, tail)
            chance = _total(own, tables.later[step])
            if key[_FED] & key[_FEEDING] or chance == 0:
                continue
            code = _tidy(key, leaving)
            if key[_FEEDING] == 0:
                cut_off += chance
                continue
            is_spare = chance < negligible or new_count == len(keys) - 2
            at = _place_of(tables, keys, new_count, width, code)
            if at < new_count:
                for term in range(len(own)):
                    mass[at, term] += own[term]
            elif is_spare:
                dropped += chance
                _forget_last(tables, new_count, code)
                continue
            else:
                new_count += 1
            still_open += chance
    return new_count, cut_off, dropped, still_open


@inner_kernel
def _forget_last(tables: StateTables, state: int, code: int) -> None:
    """Take the state that was entered last out of the hash table again."""
    at = code & len(tables.table) - 1
    while tables.table[at, 1] != state:
        at = at + 1 & len(tables.table) - 1
    tables.table[at, 0] = 0


@kernel
def cut_off_chance(
    graph: Graph, tables: StateTables, ends: Ints, chance: Floats, present: Bools, place: Ints, target: int,
    negligible: float, limit: float, most_work: int,
) -> tuple[float, float, int]:  # fmt: skip
    """Return a lower and an upper bracket on the chance that the target is cut off, and the work done.

    `ends`, `chance`, `present` and `place` are as for `load`. States that are `negligible` or find no room are dropped,
    and count towards the upper bracket alone. So do those that are open when it stops early: after `most_work`, or
    once both brackets lie on one side of `limit`. A limit of 0 asks for the chance itself.
    """
    load(graph, ends, chance, present, place)
    reduce(graph, target)
    steps = _order(graph, target, tables.steps)
    # The edges that were not reached do not matter. Then, backwards, find what follows each step.
    for edge in tables.steps[:steps]:
        graph.alive[edge] = False
    for edge in range(len(present)):
        if graph.alive[edge]:
            scale_by_edge(graph.rest, graph.chance[edge])
    for step in range(steps - 1, -1, -1):
        for term in range(len(graph.rest)):
            tables.later[step, term] = graph.rest[term]
        scale_by_edge(graph.rest, graph.chance[tables.steps[step]])
    # There is one state at first: the target holds slot 0, and reaches itself.
    for node in range(len(tables.slot)):
        tables.slot[node] = -1
    for term in range(len(graph.rest)):
        tables.mass[0, 0, term] = term == 0
    tables.keys[0, 0, _FED] = 0
    tables.keys[0, 0, _FEEDING] = 1
    tables.keys[0, 0, _ROWS] = 0
    tables.slot[target] = 0
    in_use = 1
    width = _ROWS + 1
    count = 1
    work = len(present) // _EDGES_PER_STATE
    still_open = _total(tables.mass[0, 0], graph.rest)
    low, dropped = (0.0, 0.0) if steps else (still_open, -still_open)
    for step in range(steps):
        # The edge's ends get slots if they have none, and leave the frontier if this is their last edge.
        leaving = 0
        edge = tables.steps[step]
        for node in graph.ends[2 * edge : 2 * edge + 2]:
            if node != SOURCE and tables.slot[node] < 0:
                slot = 0
                while in_use >> slot & 1:
                    slot += 1
                tables.slot[node] = slot
                in_use = in_use | 1 << slot
                if _ROWS + slot == width and slot < SLOTS:
                    for state in range(count):
                        tables.keys[step & 1, state, width] = 0
                    width += 1
            graph.degree[node] -= 1
            if node != SOURCE and graph.degree[node] == 0:
                leaving |= 1 << tables.slot[node]
        if in_use >> SLOTS or work > most_work:
            break
        count, cut_off, lost, still_open = _advance(graph, tables, step, count, width, leaving, negligible)
        low = low + cut_off
        dropped = dropped + lost
        in_use = in_use & ~leaving
        work = work + count
        if count == 0 or (limit > 0 and not low <= limit < low + dropped + still_open):
            break
        if count > tables.keys.shape[1] // 2:
            negligible = max(_DROP_GROWTH * negligible, _LEAST_DROPPED)
    return low, low + dropped + still_open, work
