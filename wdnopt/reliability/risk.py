"""The risk of each critical node under a plan: exact where that is in reach, and otherwise rigorous brackets."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdnopt.arrays import Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.reliability.cut_off_kernel import SLOTS, StateTables, cut_off_chance
from wdnopt.reliability.reduction_kernel import DOWN, SOURCE, UP, Graph

_STATES = 2**15  # the most in one generation; a power of two, as the hash table needs
_ROUNDING = 1e-12  # limits are widened by this share, so that a risk equal to its limit meets it
_CLOSED = 1e-9  # brackets that differ by less than this share are the exact risk
_MOST_VERDICTS = 10**6  # kept for reuse; past this they are forgotten, to hold the memory

_COARSE, _FINE, _FINEST = 1e-4, 1e-7, 1e-11  # states less likely than this share of the limit are dropped
_CANDIDATE_LENGTH = 30.0  # in links, when that path is sought: a candidate may well stay unbuilt

# The report's list of the pipes that add most to a risk.
_CONTRIBUTION_WORK = 3_000_000
_MOST_CONTRIBUTORS = 5
_CONTRIBUTION_NEGLIGIBLE = 1e-9  # of the limit: fine, since a contribution is the difference of two risks
_LEAST_CONTRIBUTION = 1e-6  # of the risk


class Bracket(NamedTuple):
    low: float
    high: float


class Effort(NamedTuple):
    """A bracket is tried in ever dearer ways. Work is counted in states visited, so that results repeat exactly."""

    quick_work: int = 100_000
    corridor_work: int = 500_000
    most_work: int = 4_000_000
    corridors: tuple[int, ...] = (150, 400)  # the number of nodes that are kept beside the shortest supply path


class Risk:
    """Edges are the network's usable links, then the candidates. Critical nodes are known by their position."""

    def __init__(self, problem: ExpansionProblem, effort: Effort | None = None) -> None:
        self.problem = problem
        self._effort = effort or Effort()
        network = problem.network
        self.work = 0
        number = np.where(network.is_junction, np.arange(len(network.node_ids)) + 1, SOURCE)
        ends = number[np.column_stack([np.append(network.start, problem.start), np.append(network.end, problem.end)])]
        one_way = np.append(network.is_one_way, np.zeros(len(problem.start), dtype=bool))
        self.links = np.flatnonzero(problem.is_usable)
        edges = np.append(self.links, len(network.link_ids) + np.arange(len(problem.start)))
        self.ends, one_way = ends[edges], one_way[edges]
        self.ends[one_way & (self.ends[:, 1] == SOURCE)] = SOURCE  # a way into a source only is no way at all
        self.one_way = one_way & (self.ends[:, 0] != SOURCE)  # no path leads back to the source anyway
        self.failure = np.append(problem.link_failure, problem.failure)[edges]
        self.targets = number[problem.critical]
        self.limits = problem.max_probability * (1 + _ROUNDING)
        terms = 1 if problem.max_failures is None else problem.max_failures + 1
        self._chance = np.zeros((len(edges), 2, terms))
        self._chance[:, UP, 0] = 1 - self.failure
        if problem.max_failures != 0:
            self._chance[:, DOWN, min(terms - 1, 1)] = self.failure
        self._everywhere = np.arange(len(number) + 2)  # the last is spare, for all that lies outside a corridor
        self._present = np.ones(len(edges), dtype=bool)
        self._graph, self._tables = _workspace(len(self._everywhere), self.one_way, terms)
        self._verdicts: dict[tuple[int, bytes], bool | None] = {}
        self._order = list(range(len(self.targets)))
        self._surroundings, self._all_brackets = cache(self._find_surroundings), cache(self._find_brackets)

    def meets(self, plan: Plan, node: int) -> bool | None:
        """True only if the upper bracket is within the limit, False only if the lower is not, and otherwise None."""
        key = (node, np.packbits(plan).tobytes())
        if key not in self._verdicts:
            if len(self._verdicts) > _MOST_VERDICTS:
                self._verdicts.clear()
            low, high = self._bracket(plan, node, self.limits[node])
            is_decided = high <= self.limits[node] or low > self.limits[node]
            self._verdicts[key] = bool(high <= self.limits[node]) if is_decided else None
        return self._verdicts[key]

    def meets_all(self, plan: Plan) -> bool:
        """Whether the plan is proven to meet every limit. The node that failed last is tried first."""
        for node in self._order:
            if not self.meets(plan, node):
                self._order.remove(node)
                self._order.insert(0, node)
                return False
        return True

    def brackets(self, plan: Plan) -> list[Bracket]:
        """Exact where that is in reach, and never looser than those that decide the limits."""
        return self._all_brackets(plan.tobytes())

    def _find_brackets(self, packed: bytes) -> list[Bracket]:
        plan = np.frombuffer(packed, dtype=bool)
        found = []
        for node, limit in enumerate(self.limits):
            exact = self._bracket(plan, node, 0.0)
            deciding = self._bracket(plan, node, limit)
            # Their intersection, which rounding must not leave empty.
            found.append(Bracket(*(min(max(end, exact.low), exact.high) for end in deciding)))
        return found

    def left_out(self, plan: Plan) -> float:
        """The probability of more failures at once than the model counts."""
        if self.problem.max_failures is None:
            return 0.0
        counts = np.eye(1, self.problem.max_failures + 1)[0]
        for failure in self.failure[np.append(np.ones(len(self.links), dtype=bool), plan)]:
            counts = counts * (1 - failure) + np.append(0.0, counts[:-1]) * failure
        return max(1 - float(counts.sum()), 0.0)

    def contributors(self, plan: Plan, node: int) -> dict[int, float]:
        """The edges whose never failing would lower the risk most, with that fall. The nearest are examined first."""
        rank = np.argsort(self.nearest_first(node))
        present = np.flatnonzero(np.append(np.ones(len(self.links), dtype=bool), plan) & (self.failure > 0))
        negligible = _CONTRIBUTION_NEGLIGIBLE * self.limits[node]
        places = [self._everywhere, self._corridor(node, self._effort.corridors[0], False)]
        brackets = [self._run(plan, node, place, negligible, 0.0, self._effort.quick_work) for place in places]
        place = places[chosen := int(brackets[1].high < brackets[0].high)]
        whole = brackets[chosen].low
        until = self.work + _CONTRIBUTION_WORK / len(self.targets)
        falls = {}
        for edge in present[np.argsort(rank[self.ends[present]].max(axis=1), kind="stable")].tolist():
            kept = self._chance[edge].copy()
            self._chance[edge] = 0.0
            self._chance[edge, UP, 0] = 1.0
            falls[edge] = whole - self._run(plan, node, place, negligible, 0.0, self._effort.quick_work).low
            self._chance[edge] = kept
            if self.work > until:
                break
        ranked = sorted(falls, key=lambda edge: -falls[edge])[:_MOST_CONTRIBUTORS]
        return {edge: falls[edge] for edge in ranked if falls[edge] > _LEAST_CONTRIBUTION * whole}

    def _run(self, plan: Plan, node: int, place: Ints, negligible: float, limit: float, most_work: int) -> Bracket:
        self._present[len(self.links) :] = plan
        arguments = (self.ends, self._chance, self._present, place, self.targets[node], negligible, limit, most_work)
        low, high, work = cut_off_chance(self._graph, self._tables, *arguments)
        self.work += work
        return Bracket(low, min(high, 1.0))

    def _bracket(self, plan: Plan, node: int, limit: float) -> Bracket:
        """Try ever dearer ways until the bracket clears the limit or, for limit 0, is closed."""
        low = 0.0
        high = 1.0
        scale = self.limits[node]
        quick_work, corridor_work, most_work, corridors = self._effort
        attempts = [(0, _COARSE * limit, quick_work), (0, _FINE * scale, quick_work)]
        attempts += [(size, _FINE * scale, corridor_work) for size in corridors if size < len(self._everywhere)]
        # A verdict on a limit decides the plan, so it gets more work than a figure for the report.
        last_work = most_work if limit else most_work // (4 * len(self.targets))
        for size, negligible, work in [*attempts, (0, _FINEST * scale, last_work)]:
            # Deleting all outside a corridor can only raise the risk; making it one perfect node can only lower it.
            above = self._run(plan, node, self._corridor(node, size, False), negligible, limit, work)
            below = self._run(plan, node, self._corridor(node, size, True), negligible, limit, work) if size else above
            low = max(low, below.low)
            high = min(high, above.high)
            if high - low <= _CLOSED * high or (limit > 0 and not low <= limit < high):
                break
        return Bracket(min(low, high), high)

    def _corridor(self, node: int, size: int, join_outside: bool) -> Ints:
        """By node, its place when only `size` nodes beside the supply path are kept. A size of 0 keeps all.

        The others are joined into one node, or deleted.
        """
        if not size:
            return self._everywhere
        place = self._everywhere.copy()
        nearest, on_the_way = self._surroundings(node)
        place[nearest[on_the_way + size :]] = len(place) - 1 if join_outside else -1
        place[SOURCE] = SOURCE
        place[self.targets[node]] = self.targets[node]
        return place

    def nearest_first(self, node: int) -> Ints:
        """Nodes by their distance in links from the shortest way between a source and the critical node."""
        return self._surroundings(node)[0]

    def _find_surroundings(self, node: int) -> tuple[Ints, int]:
        """The nodes in the order of `nearest_first`, and the number of them that are on the way itself."""
        lengths = np.where(np.arange(len(self.ends)) < len(self.links), 1.0, _CANDIDATE_LENGTH)
        size = len(self._everywhere)
        graph = link_graph(self.ends[:, 0], self.ends[:, 1], size, lengths)
        # The lengths of parallel edges were summed. Take the shorter kind again.
        graph.data = np.where(graph.data % _CANDIDATE_LENGTH == 0, _CANDIDATE_LENGTH, 1.0)
        from_target, previous = dijkstra(graph, directed=False, indices=self.targets[node], return_predecessors=True)
        way = [SOURCE]
        while previous[way[-1]] >= 0:
            way.append(int(previous[way[-1]]))
        # The source stands for many places, so what is near it need not be near the way.
        from_way: Floats = dijkstra(graph, directed=False, indices=way[1:] or [self.targets[node]], min_only=True)
        return np.lexsort((from_target, from_way)), len(way)


def _workspace(nodes: int, one_way: np.ndarray, terms: int) -> tuple[Graph, StateTables]:
    def ints(*shape: int) -> Ints:
        return np.zeros(shape, dtype=np.int64)

    edges = len(one_way)
    lists = (ints(nodes), ints(2 * edges), ints(nodes), ints(nodes), ints(nodes + edges))
    graph = Graph(
        ints(2 * edges), one_way, np.zeros(edges, dtype=bool), np.zeros((edges, 2, terms)), np.zeros(terms), *lists
    )
    states = (ints(2, _STATES, SLOTS + 2), np.zeros((2, _STATES, terms)), ints(2 * _STATES, 2), ints(1))
    return graph, StateTables(ints(edges), np.zeros((edges, terms)), ints(nodes), *states)
