"""The frontier programme: takes the edges in turn, outwards from the target, remembering only what still matters.

A state says which frontier nodes the sources reach, which reach the target, and which of the others
reach each other. It is a row of bit masks, with one bit for each slot of the frontier.
"""

from typing import NamedTuple

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.jit import inner_kernel, kernel
from wdnopt.reliability.reduction_kernel import DOWN, SOURCE, UP, Graph, load, reduce, scale_by_edge

SLOTS = 60
_FED, _FEEDING, _ROWS = range(3)


class Frontier(NamedTuple):
    steps: Ints  # the edges in order
    later: Floats  # by step: the polynomial of the edges after it, and of those that do not matter
    slot: Ints  # by node
    keys: Ints  # two generations of states
    mass: Floats
    table: Ints  # a hash table of the new generation: its stamp and a state
    stamp: Ints


@inner_kernel
def _order(graph: Graph, target: int, steps: Ints) -> int:
    """Each time, take the waiting node that widens the frontier least. Return the number of edges reached."""
    waiting, left = graph.stack, graph.mark  # `left` counts a taken node's edges to come; -1 unseen, -2 waiting
    for node in range(len(left)):
        left[node] = -1
    waiting[0], size, count = target, 1, 0
    while size > 0:
        best, least = 0, 1 << 30
        for at in range(size):
            half, growth, stays = graph.first[waiting[at]], 0, 0
            while half >= 0:
                far = graph.ends[half ^ 1]
                if graph.alive[half >> 1] and far != SOURCE:
                    growth, stays = growth - (left[far] == 1), stays | (left[far] < 0)
                half = graph.following[half]
            if growth + stays < least:
                best, least = at, growth + stays
        node, size = waiting[best], size - 1
        for at in range(best, size):
            waiting[at] = waiting[at + 1]
        half, left[node] = graph.first[node], 0
        while half >= 0:
            far = graph.ends[half ^ 1]
            if graph.alive[half >> 1] and (far == SOURCE or left[far] >= 0):
                steps[count], count = half >> 1, count + 1
                left[far] -= far != SOURCE
            elif graph.alive[half >> 1]:
                left[node] += 1
                if left[far] == -1:
                    waiting[size], size, left[far] = far, size + 1, -2
            half = graph.following[half]
    return count


@inner_kernel
def _open_arc(key: Ints, tail: int, tip: int) -> None:
    """Slot -1 is the source."""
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
def _place_of(frontier: Frontier, keys: Ints, count: int, width: int, code: int) -> int:
    """Find the state that equals state `count`, or enter that one as new."""
    at = code & len(frontier.table) - 1
    while frontier.table[at, 0] == frontier.stamp[0]:
        same = True
        for word in range(width):
            same &= keys[frontier.table[at, 1], word] == keys[count, word]
        if same:
            return int(frontier.table[at, 1])
        at = at + 1 & len(frontier.table) - 1
    frontier.table[at, 0], frontier.table[at, 1] = frontier.stamp[0], count
    return count


@inner_kernel
def _total(mass: Floats, later: Floats) -> float:
    total = 0.0
    for term in range(len(mass)):
        for part in range(len(mass) - term):
            total += mass[term] * later[part]
    return total


@inner_kernel
def _advance(
    graph: Graph, frontier: Frontier, step: int, count: int, width: int, leaving: int, negligible: float
) -> tuple[int, float, float, float]:
    """Take one edge. Return the number of new states, and the chance that is cut off, dropped and still open."""
    edge, new_count = frontier.steps[step], 0
    tail, tip = frontier.slot[graph.ends[2 * edge]], frontier.slot[graph.ends[2 * edge + 1]]
    old_keys, keys = frontier.keys[step & 1], frontier.keys[1 - (step & 1)]
    old_mass, mass = frontier.mass[step & 1], frontier.mass[1 - (step & 1)]
    cut_off = dropped = still_open = 0.0
    frontier.stamp[0] += 1
    for state in range(count):
        for condition in (UP, DOWN):
            key, own = keys[new_count, :width], mass[new_count]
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
            chance = _total(own, frontier.later[step])
            if key[_FED] & key[_FEEDING] or chance == 0:
                continue
            code = _tidy(key, leaving)
            if key[_FEEDING] == 0:
                cut_off += chance
                continue
            is_spare = chance < negligible or new_count == len(keys) - 2
            at = _place_of(frontier, keys, new_count, width, code)
            if at < new_count:
                for term in range(len(own)):
                    mass[at, term] += own[term]
            elif is_spare:
                dropped += chance
                _forget_last(frontier, new_count, code)
                continue
            else:
                new_count += 1
            still_open += chance
    return new_count, cut_off, dropped, still_open


@inner_kernel
def _forget_last(frontier: Frontier, state: int, code: int) -> None:
    at = code & len(frontier.table) - 1
    while frontier.table[at, 1] != state:
        at = at + 1 & len(frontier.table) - 1
    frontier.table[at, 0] = 0


@kernel
def cut_off_chance(
    graph: Graph, frontier: Frontier, ends: Ints, chance: Floats, present: Bools, place: Ints, target: int,
    negligible: float, limit: float, most_work: int,
) -> tuple[float, float, int]:  # fmt: skip
    """Bracket the chance that the target is cut off. It stops once the bracket lies on one side of a limit above 0.

    States that are negligible or find no room are dropped, and count towards the upper bracket alone.
    """
    load(graph, ends, chance, present, place)
    reduce(graph, target)
    steps = _order(graph, target, frontier.steps)
    for edge in frontier.steps[:steps]:
        graph.alive[edge] = False
    for edge in range(len(present)):
        if graph.alive[edge]:
            scale_by_edge(graph.rest, graph.chance[edge])
    for step in range(steps - 1, -1, -1):
        for term in range(len(graph.rest)):
            frontier.later[step, term] = graph.rest[term]
        scale_by_edge(graph.rest, graph.chance[frontier.steps[step]])
    for node in range(len(frontier.slot)):
        frontier.slot[node] = -1
    for term in range(len(graph.rest)):
        frontier.mass[0, 0, term] = term == 0
    frontier.keys[0, 0, _FED], frontier.keys[0, 0, _FEEDING], frontier.keys[0, 0, _ROWS] = 0, 1, 0
    frontier.slot[target], in_use, width, count, work = 0, 1, _ROWS + 1, 1, len(present) // 8
    still_open = _total(frontier.mass[0, 0], graph.rest)
    low, dropped = (0.0, 0.0) if steps else (still_open, -still_open)
    for step in range(steps):
        leaving, edge = 0, frontier.steps[step]
        for node in graph.ends[2 * edge : 2 * edge + 2]:
            if node != SOURCE and frontier.slot[node] < 0:
                slot = 0
                while in_use >> slot & 1:
                    slot += 1
                frontier.slot[node], in_use = slot, in_use | 1 << slot
                if _ROWS + slot == width and slot < SLOTS:
                    for state in range(count):
                        frontier.keys[step & 1, state, width] = 0
                    width += 1
            graph.degree[node] -= 1
            if node != SOURCE and graph.degree[node] == 0:
                leaving |= 1 << frontier.slot[node]
        if in_use >> SLOTS or work > most_work:
            break
        count, cut_off, lost, still_open = _advance(graph, frontier, step, count, width, leaving, negligible)
        low, dropped, in_use, work = low + cut_off, dropped + lost, in_use & ~leaving, work + count
        if count == 0 or (limit > 0 and not low <= limit < low + dropped + still_open):
            break
        if count > frontier.keys.shape[1] // 2:
            negligible = max(3 * negligible, 1e-16)
    return low, low + dropped + still_open, work
