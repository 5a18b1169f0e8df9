"""Searches the spanning forests of the core. Good designs are nearly a forest, with the cheapest pipe on each chord."""

import heapq

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.sizing import forest_kernel as kernels
from wdnopt.heuristics.sizing.circuit import Layout, Solver
from wdnopt.heuristics.sizing.episode import Episode
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.system import CLOSED, KIND, PUMP_CURVE, PUMP_POWER, SCALE
from wdnopt.hydraulics.topology import incidence
from wdnopt.problems.sizing import Design
from wdnopt.run import Run

_SEARCH_CELLS, _COLD = 768, 0.003
_SIZING_CELLS, _SIZING_ENTRIES = 8192, 2e7
_GRID_ERROR = 0.005
_GREATEST_GAIN_M = 400.0
_PERIODS, _CHUNK = 4, 50


class Forests:
    """A forest is the link above each node, in the layout's numbers, and -1 at sources."""

    def __init__(self, layout: Layout, run: Run) -> None:
        self.layout, self.run = layout, run
        system, nodes, links = layout.system, layout.nodes, layout.links
        periods = system.critical_periods(_PERIODS)
        place = np.argsort(nodes)
        self._start, self._end = place[system.start[links]], place[system.end[links]]
        self._is_source = system.is_source[nodes]
        self._demand = np.ascontiguousarray(system.demand_m3_s[np.ix_(np.array(periods), nodes)].T)
        self._gathered = np.ascontiguousarray(layout.demand[periods].T)
        self._need, self._ceiling = system.min_head_m[periods[0], nodes], system.max_head_m[periods[0], nodes]
        self._speed = system.speed[periods[0], links]
        self._laws = system.laws[links]
        listed = np.arange(system.cost.shape[1]) < system.option_count[links, None]
        self._cheapest = np.where(listed, system.cost[links], np.inf).argmin(axis=1)
        self._usable = (self._laws[:, -1, KIND] != CLOSED) & (self._speed > 0)
        self._cost = np.where(listed, system.cost[links] - system.cost[links].min(axis=1, keepdims=True), np.inf)
        self._most_flow = system.max_velocity_m_s[periods[0]] * system.area_m2[links]
        self._most = self._cost[np.isfinite(self._cost)].mean() * len(self._cost) + 1  # a dear design's cost
        boost, top = 0.0, self._ceiling[self._is_source].max()
        for pump in np.flatnonzero((self._laws[:, 0, KIND] >= PUMP_CURVE) & self._usable):
            # Constant power has no greatest gain, so take that at a small share of the demand.
            flow = 0.3 * self._demand[:, 0].sum() / self._is_source.sum() * (self._laws[pump, 0, KIND] == PUMP_POWER)
            gain = min(max(-head_loss(self._laws[pump, 0], flow, self._speed[pump])[0], 0.0), _GREATEST_GAIN_M)
            if self._is_source[self._start[pump]]:
                top = max(top, self._ceiling[self._start[pump]] + gain)
            else:
                boost = max(boost, gain)
        self._bottom = min(self._need[np.isfinite(self._need)].min(), top - 1)
        self._span = top + boost - self._bottom
        self._sizing_cells = int(np.clip(_SIZING_ENTRIES / len(nodes), _SEARCH_CELLS, _SIZING_CELLS))
        self._core = self._core_terrain(_SEARCH_CELLS)
        self.chords = layout.core_links - layout.junctions

    def shortest_paths(self, noise: float) -> Ints:
        """The forest of least resistance, with each link's scaled by a random factor."""
        length = self._laws[:, -1, SCALE] / (np.median(self._laws[:, -1, SCALE]) or 1.0)
        length = np.where(self._laws[:, -1, KIND] >= PUMP_CURVE, 0.0, length.clip(1e-3, 1e3))
        return self._grown(length * np.exp(noise * self.run.rng.normal(size=len(length))), accumulate=True)

    def of_design(self, solver: Solver, design: Design) -> tuple[Ints, Floats]:
        """The forest that carries most of the design's water, and each link's greatest flow."""
        solver.go_to(design)
        flows = solver.unfolded().flow_m3_s * self.layout.sign
        flow = flows[np.abs(flows).argmax(axis=0), np.arange(flows.shape[1])]
        return self._grown(-np.abs(np.nan_to_num(flow)), accumulate=False), flow

    def anneal(self, via: Ints, heat: float, episode: Episode) -> Ints:
        """Cool from `heat` times the cost for each chord. Return the best forest met."""
        run, core = self.run, self.layout.core_nodes
        cells = self._core.own_table.shape[1]
        forest = self._forest(via[:core], cells, self._demand.shape[1])
        costs, best = np.full(2, kernels.refresh_all(self._core, forest, self._upwards(forest))), via.copy()
        for done in episode.chunks(run, _CHUNK) if self.chords else ():
            temperature = min(costs[1], self._most) / self.chords * heat * min(_COLD / heat, 0.3) ** done
            kernels.anneal_forest(self._core, forest, best[:core], costs, _CHUNK, temperature, run.kernel_seed())
        # Where head is scarce, a coarse grid misprices it. Refine the grid until it agrees with the fine one.
        true_cost = self._solved(best, self._demand, self._need)[2]
        if abs(costs[1] - true_cost) > _GRID_ERROR * true_cost and 2 * cells <= self._sizing_cells / 2:
            self._core = self._core_terrain(2 * cells)
        return best

    def sized(self, via: Ints) -> Design:
        """The best sizes if the chords carried nothing."""
        return self._sized(via, self._demand, self._need, self._cheapest.copy())

    def resized(self, solver: Solver, design: Design) -> Design:
        """The best sizes for the design's own forest, if every flow stayed as it is."""
        via, flow = self.of_design(solver, design)
        if not solver.state.penalty[0].max() < UNSOLVED:
            return design
        state, option = solver.unfolded(), solver.state.option.copy()
        forest = self._forest(via, 2, 1)
        inflow = np.where(self._end[via] == np.arange(len(via)), flow[via], -flow[via]) * (via >= 0)
        demand = inflow - np.bincount(forest.parent[via >= 0], inflow[via >= 0], len(via))
        # Each pipe's worst loss does not come in one period, so shift the needs until the design has its true margins.
        head = self._ceiling.copy()
        for node in self._upwards(forest)[::-1].tolist():
            loss = head_loss(self._laws[via[node], option[via[node]]], abs(inflow[node]), self._speed[via[node]])[0]
            head[node] = head[forest.parent[node]] - (loss if inflow[node] >= 0 else -loss)
        need = head - (state.head_m - solver.circuit.min_head).min(axis=0)
        return self._sized(via, demand[:, None].copy(), need, option)

    def _solved(self, via: Ints, demand: Floats, need: Floats) -> tuple[kernels.Terrain, kernels.Forest, float]:
        terrain = self._terrain(self._sizing_cells, demand, need)
        forest = self._forest(via, self._sizing_cells, demand.shape[1])
        return terrain, forest, kernels.refresh_all(terrain, forest, self._upwards(forest))

    def _sized(self, via: Ints, demand: Floats, need: Floats, option: Ints) -> Design:
        terrain, forest, _ = self._solved(via, demand, need)
        kernels.choose_sizes(terrain, forest, self._upwards(forest), terrain.source_head.copy(), option)
        decision = self.layout.system.decision[self.layout.links]
        design = np.zeros(decision.max() + 1, dtype=np.int64)
        np.maximum.at(design, decision[decision >= 0], option[decision >= 0])
        return design

    def _terrain(self, cells: int, demand: Floats, need: Floats, links: int | None = None) -> kernels.Terrain:
        cell = self._span / (cells - 1)
        start, end = self._start[:links], self._end[:links]
        offsets, adjacent, _ = incidence(len(demand), start, end)
        return kernels.Terrain(
            start=start,
            end=end,
            offsets=offsets,
            links=adjacent,
            laws=self._laws,
            cost=self._cost,
            most_flow=self._most_flow,
            one_way=self.layout.system.one_way[self.layout.links],
            speed=self._speed,
            demand=demand,
            source_head=np.where(self._is_source, (self._ceiling - self._bottom) / cell, np.nan),
            need=((need - self._bottom) / cell).clip(-1e6),
            ceiling=(self._ceiling - self._bottom) / cell,
            own_table=np.zeros((0, cells), dtype=np.float32),
            cell_m=cell,
            fine=self._most / cells / 10,
        )

    def _core_terrain(self, cells: int) -> kernels.Terrain:
        """Fold each hanging tree into the table and the need of its core node."""
        layout = self.layout
        whole = self._terrain(cells, self._demand, self._need)
        forest = self._forest(self.shortest_paths(0.0), cells, self._demand.shape[1])
        kernels.refresh_all(whole, forest, np.arange(layout.core_nodes, len(layout.nodes))[::-1].copy())
        table, need = np.zeros((layout.core_nodes, cells), dtype=np.float32), whole.need.copy()
        for node in np.flatnonzero((layout.parent >= 0) & (layout.parent < layout.junctions)):
            table[layout.parent[node]] += forest.message[forest.live[node]]
            need[layout.parent[node]] = max(need[layout.parent[node]], forest.figures[forest.live[node], kernels.FLOOR])
        core = self._terrain(cells, self._gathered[: layout.core_nodes], self._need, layout.core_links)
        return core._replace(own_table=table, need=need)

    def _forest(self, via: Ints, cells: int, periods: int) -> kernels.Forest:
        count = len(via)
        return kernels.Forest(
            parent=np.where(via >= 0, self._start[via] + self._end[via] - np.arange(count), -1),
            via=via.copy(),
            live=2 * np.arange(count),
            message=np.zeros((2 * count, cells), dtype=np.float32),
            figures=np.zeros((2 * count, kernels.FLOW + periods)),
            table=np.zeros(cells, dtype=np.float32),
            loss=np.zeros(self._cost.shape[1]),
            path=np.zeros(count, dtype=np.int64),
            mark=np.zeros(count + 1, dtype=np.int64),
        )

    @staticmethod
    def _upwards(forest: kernels.Forest) -> Ints:
        """The junctions, each before its parent."""
        depth, above = (forest.parent >= 0).astype(np.int64), forest.parent.copy()
        while (climbing := above >= 0).any():
            depth[climbing] += depth[above[climbing]]
            above[climbing] = above[above[climbing]]
        return np.argsort(-depth, kind="stable")[: np.count_nonzero(depth)]

    def _grown(self, key: Floats, accumulate: bool) -> Ints:
        """Grow from the sources by least key: Dijkstra's rule if keys accumulate, and otherwise Prim's."""
        one_way = self.layout.system.one_way[self.layout.links].tolist()
        offsets, links, far = (part.tolist() for part in incidence(len(self._is_source), self._start, self._end))
        keys, ends = np.where(self._usable, key, 1e12).tolist(), self._end.tolist()
        via: dict[int, int] = {}
        queue = [(-np.inf, source, -1) for source in np.flatnonzero(self._is_source).tolist()]
        while queue:
            reached, node, link = heapq.heappop(queue)
            if node not in via:
                via[node] = link
                for at in range(offsets[node], offsets[node + 1]):
                    step = 1e12 if one_way[links[at]] and ends[links[at]] == node else keys[links[at]]
                    heapq.heappush(queue, (step + (max(reached, 0.0) if accumulate else 0.0), far[at], links[at]))
        return np.array([via[node] for node in range(len(via))])
