"""Lays a system out for the compiled solver: trees folded away, and the core ordered for sparse elimination."""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.newton.move_kernel import Choices, Move, solve_afresh, try_design, unfold
from wdnopt.hydraulics.newton.solver_kernel import Circuit, State
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.topology import hanging_trees
from wdnopt.problems.sizing import Design

NO_LIMIT = 1e30  # kernels that are vectorised take no infinities
_VELOCITY_WEIGHT = 10.0


def _elimination(count: int, pairs: list[list[int]]) -> tuple[list[int], list[set[int]]]:
    """Order nodes by least degree. Return the order, and each node's neighbours when its turn comes."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for u, v in pairs:
        neighbours[u].add(v)
        neighbours[v].add(u)
    queue = sorted((len(others), node) for node, others in enumerate(neighbours))
    order: dict[int, None] = {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node not in order and degree == len(neighbours[node]):
            order[node] = None
            for other in neighbours[node]:
                neighbours[other] |= neighbours[node]
                neighbours[other] -= {node, other}
                heapq.heappush(queue, (len(neighbours[other]), other))
    return list(order), neighbours


def _ints(values: object) -> Ints:
    return np.array(values, dtype=np.int64)


class Layout:
    """`nodes` and `links` list the system's numbers in the kernels' order."""

    def __init__(self, system: System) -> None:
        self.system = system
        trees = hanging_trees(system.start, system.end, system.is_source, ~system.one_way)
        core_links = np.flatnonzero(trees.is_core_link)
        junctions = np.flatnonzero((trees.parent < 0) & ~system.is_source)
        ends = np.column_stack([system.start, system.end])[core_links]
        inner = ~system.is_source[ends].any(axis=1)
        order, neighbours = _elimination(len(junctions), np.searchsorted(junctions, ends[inner]).tolist())
        self.nodes = np.concatenate([junctions[_ints(order)], np.flatnonzero(system.is_source), trees.order])
        self.links = np.concatenate([core_links, trees.link[trees.order]])
        self.core_nodes, self.core_links, self.junctions = (
            len(self.nodes) - len(trees.order),
            len(core_links),
            len(order),
        )
        # Tree links are taken to point away from the core.
        self.sign = np.concatenate(
            [
                np.ones(len(core_links)),
                np.where(system.end[trees.link] == np.arange(len(self.nodes)), 1.0, -1.0)[trees.order],
            ]
        )
        place = np.argsort(self.nodes)
        rank = place[junctions].tolist()
        columns = [sorted(rank[other] for other in neighbours[node]) for node in order]
        entry = {pair: at for at, pair in enumerate((c, row) for c, rows in enumerate(columns) for row in rows)}
        self._ends = place[ends]
        self._entry = _ints([entry.get(tuple(sorted(pair)), -1) for pair in self._ends.tolist()])
        self._column_start = _ints([0, *itertools.accumulate(map(len, columns))])
        self._row = _ints([row for _, row in entry])
        self._fill = _ints([entry[pair] for rows in columns for pair in itertools.combinations(rows, 2)])
        self.parent = np.where(trees.parent >= 0, place[trees.parent], -1)[self.nodes]
        self.demand = np.ascontiguousarray(trees.gathered(system.demand_m3_s)[:, self.nodes])

    def circuit(self, periods: list[int], tolerance_m: float, margin: float) -> Circuit:
        """`margin` tightens the limits, in m and m/s."""
        system, nodes, links = self.system, self.nodes, self.links
        children = np.argsort(self.parent, kind="stable")[self.core_nodes :]
        is_source = system.is_source[nodes]
        return Circuit(
            start=self._ends[:, 0].copy(),
            end=self._ends[:, 1].copy(),
            entry=self._entry,
            laws=system.laws[links],
            area=system.area_m2[links],
            one_way=system.one_way[links],
            column_start=self._column_start,
            row=self._row,
            fill=self._fill,
            parent=self.parent,
            child_start=np.searchsorted(self.parent[children], np.arange(len(nodes) + 1)),
            children=children,
            demand=self.demand[periods],
            min_head=np.where(
                is_source, -NO_LIMIT, (system.min_head_m[np.ix_(np.array(periods), nodes)] + margin).clip(-NO_LIMIT)
            ),
            max_head=np.where(
                is_source, NO_LIMIT, (system.max_head_m[np.ix_(np.array(periods), nodes)] - margin).clip(None, NO_LIMIT)
            ),
            max_velocity=np.ascontiguousarray(system.velocity_limit_m_s(system.max_flow_m3_s)[:, links] - margin),
            limit_set=np.where(
                np.isfinite(system.max_flow_m3_s).any(axis=(1, 2)), np.arange(len(system.max_flow_m3_s)), -1
            )[system.limit_set[periods]],
            speed=system.speed[np.ix_(np.array(periods), links)],
            velocity_weight=_VELOCITY_WEIGHT,
            tolerance=tolerance_m,
        )

    def tree_overspeed(self) -> Floats:
        """By tree link and option: the excess velocity in the worst period."""
        area, flow = self.system.area_m2[self.links[self.core_links :]], np.abs(self.demand[:, self.core_nodes :])
        worst = np.zeros_like(area)
        limit = self.system.velocity_limit_m_s(self.system.max_flow_m3_s)[:, self.links[self.core_links :]]
        for period, limit_set in enumerate(self.system.limit_set):
            worst = np.maximum(worst, flow[period, :, None] / area - limit[limit_set])
        return worst

    def choices(self) -> Choices:
        decision = self.system.decision[self.links]
        sized = np.argsort(decision, kind="stable")[np.count_nonzero(decision < 0) :]
        start = np.searchsorted(decision[sized], np.arange(decision.max() + 2))
        penalty = np.vstack([np.zeros((self.core_links, self.system.cost.shape[1])), self.tree_overspeed()])
        return Choices(
            link_start=start,
            links=sized,
            option_count=self.system.option_count[self.links[sized[start[:-1]]]],
            cost=np.add.reduceat(self.system.cost[self.links[sized]], start[:-1]),
            tree_penalty=_VELOCITY_WEIGHT * np.add.reduceat(penalty[sized], start[:-1]),
        )


@dataclass(frozen=True, eq=False)
class Unfolded:
    """By period, in the kernels' order of nodes and links."""

    head_m: Floats
    flow_m3_s: Floats
    broken: Floats  # the number of broken limits, and their sum


class Solver:
    """Holds the solution of one design in the given periods, and moves it to others."""

    def __init__(self, layout: Layout, periods: list[int], tolerance_m: float = 1e-6, margin: float = 0.0) -> None:
        self.layout, self.periods = layout, periods
        self.circuit, self.choices = layout.circuit(periods, tolerance_m, margin), layout.choices()
        count, nodes, links = len(periods), len(layout.nodes), len(layout.links)
        self.move = Move(*np.zeros((2, links), dtype=np.int64))
        source_head = layout.system.max_head_m[np.ix_(np.array(periods), layout.nodes[: layout.core_nodes])]
        self.state = State(
            flow=np.zeros((2 * count, layout.core_links)),
            head=np.repeat(source_head, 2, axis=0),
            conductance=np.zeros((2 * count, layout.core_links)),
            pivot=np.zeros((2 * count, layout.junctions)),
            factor=np.zeros((2 * count, len(self.circuit.row))),
            live=2 * np.arange(count),
            option=layout.system.option_count[layout.links] - 1,
            tree_loss=np.zeros((count, nodes)),
            need=np.zeros((count, nodes)),
            ceiling=np.zeros((count, nodes)),
            penalty=np.zeros((2, count)),
            order=np.argsort(-layout.system.demand_m3_s[periods].sum(axis=1), kind="stable"),
            scratch=np.zeros((3, max(layout.core_links, layout.core_nodes))),
        )
        self._unfolded = Unfolded(np.zeros((count, nodes)), np.zeros((count, links)), np.zeros((count, 2)))
        solve_afresh(self.circuit, self.state)

    def go_to(self, design: Design, allowed: float = np.inf) -> float:
        """Return the design's penalty or, if that is over `allowed`, stay with the last design and return infinity."""
        return try_design(self.circuit, self.state, self.choices, self.move, design, allowed)

    def unfolded(self) -> Unfolded:
        """The arrays are overwritten by the next call."""
        unfold(self.circuit, self.state, self._unfolded.head_m, self._unfolded.flow_m3_s, self._unfolded.broken)
        return self._unfolded
