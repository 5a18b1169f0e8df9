"""Searches the spanning forests of the core. Good designs are nearly a forest, with the cheapest pipe on each chord."""

import heapq

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.sizing.search import forest_kernel as kernels
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.heuristics.sizing.search.sized_forest import SizedForest, greatest, upwards_of
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import CLOSED, KIND, PUMP_CURVE, PUMP_POWER, SCALE
from wdnopt.hydraulics.newton.circuit import Layout
from wdnopt.hydraulics.topology import incidence
from wdnopt.runtime.run import Run

_SEARCH_CELLS, _COLD = 768, 0.003
_FINE_CELLS, _FINE_ENTRIES = 8192, 2e7
_GRID_ERROR = 0.005
_GREATEST_GAIN_M = 400.0
_PERIODS, _CHUNK = 4, 50
_SWAP_TRIES, _ANOTHER_SWAP = 50, 0.4
_SCOUT_SWAPS, _SCOUT_HEAT, _SCOUTING_SHARE = 40, 0.2, 0.025  # swaps are for each chord; the share is of the run


class Forests:
    """A forest is the link above each node, in the layout's numbers, and -1 at sources."""

    def __init__(self, layout: Layout, run: Run) -> None:
        self.layout, self.run = layout, run
        system, nodes, links = layout.system, layout.nodes, layout.links
        periods = system.critical_periods(_PERIODS)
        place = np.argsort(nodes)
        self.start, self.end = place[system.start[links]], place[system.end[links]]
        self._is_source = system.is_source[nodes]
        self._demand = np.ascontiguousarray(system.demand_m3_s[np.ix_(np.array(periods), nodes)].T)
        self._gathered = np.ascontiguousarray(layout.demand[periods].T)
        self._need, self.ceiling = system.min_head_m[periods[0], nodes], system.max_head_m[periods[0], nodes]
        self.speed = system.speed[periods[0], links]
        self.laws = system.laws[links]
        listed = np.arange(system.cost.shape[1]) < system.option_count[links, None]
        self.cheapest = np.where(listed, system.cost[links], np.inf).argmin(axis=1)
        self._usable = (self.laws[:, -1, KIND] != CLOSED) & (self.speed > 0)
        self.cost = np.where(listed, system.cost[links] - system.cost[links].min(axis=1, keepdims=True), np.inf)
        self.most_flow = system.greatest_flow_m3_s(periods[0])[links]
        self._most = self.cost[np.isfinite(self.cost)].mean() * len(self.cost) + 1  # a dear design's cost
        boost, top = 0.0, self.ceiling[self._is_source].max()
        for pump in np.flatnonzero((self.laws[:, 0, KIND] >= PUMP_CURVE) & self._usable):
            # Constant power has no greatest gain, so take that at a small share of the demand.
            flow = 0.3 * self._demand[:, 0].sum() / self._is_source.sum() * (self.laws[pump, 0, KIND] == PUMP_POWER)
            gain = min(max(-head_loss(self.laws[pump, 0], flow, self.speed[pump])[0], 0.0), _GREATEST_GAIN_M)
            if self._is_source[self.start[pump]]:
                top = max(top, self.ceiling[self.start[pump]] + gain)
            else:
                boost = max(boost, gain)
        self._bottom = min(self._need[np.isfinite(self._need)].min(), top - 1)
        self._span = top + boost - self._bottom
        self._cells, self._fine_cells = (
            _SEARCH_CELLS,
            int(np.clip(_FINE_ENTRIES / len(nodes), _SEARCH_CELLS, _FINE_CELLS)),
        )
        self._core = self._core_terrain(self._cells)
        self.chords = layout.core_links - layout.junctions

    def shortest_paths(self, noise: float) -> Ints:
        """The forest of least resistance, with each link's scaled by a random factor."""
        length = self.laws[:, -1, SCALE] / (np.median(self.laws[:, -1, SCALE]) or 1.0)
        length = np.where(self.laws[:, -1, KIND] >= PUMP_CURVE, 0.0, length.clip(1e-3, 1e3))
        return self._grown(length * np.exp(noise * self.run.rng.normal(size=len(length))), accumulate=True)

    def carrying(self, flow: Floats) -> Ints:
        """The forest that carries most of the water."""
        return self._grown(-np.abs(np.nan_to_num(flow)), accumulate=False)

    def scouted(self, count: int) -> Ints:
        """The best of up to `count` random forests, each briefly annealed.

        Annealing seldom changes how the sources share the demand, however long it lasts. A brief one shows
        whether a start shares it well.
        """
        run, until = self.run, self.run.progress + _SCOUTING_SHARE
        episode, tried = Episode(_SCOUT_SWAPS * max(self.chords, 1), _SCOUTING_SHARE), list[tuple[Ints, float]]()
        while not tried or (len(tried) < count and self.chords and run.progress < until and not run.done):
            tried.append(self._cooled(self.shortest_paths(run.rng.random()), _SCOUT_HEAT, episode))
        return min(tried, key=lambda pair: pair[1])[0]

    def anneal(self, via: Ints, heat: float, episode: Episode) -> Ints:
        """Cool from `heat` times the cost for each chord. Return the best forest met."""
        best, cost = self._cooled(via, heat, episode)
        # Where head is scarce, a coarse grid misprices it. Refine the grid until it agrees with the fine one.
        true_cost = self._solved(best, self._fine_cells, self._demand, self._need)[2]
        if abs(cost - true_cost) > _GRID_ERROR * true_cost and 2 * self._cells <= self._fine_cells / 2:
            self._cells *= 2
            self._core = self._core_terrain(self._cells)
        return best

    def swapped(self, via: Ints, temperature: float) -> Ints:
        """A forest an edge swap or a few away, of those that annealing would accept at this temperature."""
        run, core = self.run, self.layout.core_nodes
        forest = self._forest(via[:core], self._cells, self._demand.shape[1])
        costs = np.array([kernels.refresh_all(self._core, forest, upwards_of(forest.parent)), -np.inf])
        for _ in range(_SWAP_TRIES if self.chords else 0):
            kernels.anneal_forest(self._core, forest, via[:core], costs, 2, temperature, run.kernel_seed())
            if not np.array_equal(forest.via, via[:core]) and run.rng.random() > _ANOTHER_SWAP:
                break
        return np.concatenate([forest.via, via[core:]])

    def sized(self, via: Ints, option: Ints, loads: tuple[Floats, Floats] | None = None) -> SizedForest:
        """The grid's best sizes, with the chords left at `option`.

        `loads` are the demands, by node and period, and the least heads. By default the chords carry nothing.
        """
        terrain, forest, _ = self._solved(via, self._cells, *(loads or (self._demand, self._need)))
        head, option = terrain.source_head.copy(), option.copy()
        kernels.choose_sizes(terrain, forest, upwards_of(forest.parent), head, option)
        inflow = greatest(forest.figures[forest.live, kernels.FLOW :].T)
        may_fall, may_rise = (head - terrain.need) * terrain.cell_m, (terrain.ceiling - head) * terrain.cell_m
        return SizedForest(via, forest.parent, option, inflow, may_fall, may_rise)

    def parents(self, via: Ints) -> Ints:
        return np.where(via >= 0, self.start[via] + self.end[via] - np.arange(len(via)), -1)

    def _cooled(self, via: Ints, heat: float, episode: Episode) -> tuple[Ints, float]:
        run, core = self.run, self.layout.core_nodes
        forest = self._forest(via[:core], self._cells, self._demand.shape[1])
        costs, best = np.full(2, kernels.refresh_all(self._core, forest, upwards_of(forest.parent))), via.copy()
        for done in episode.chunks(run, _CHUNK) if self.chords else ():
            temperature = min(costs[1], self._most) / self.chords * heat * min(_COLD / heat, 0.3) ** done
            kernels.anneal_forest(self._core, forest, best[:core], costs, _CHUNK, temperature, run.kernel_seed())
        return best, float(costs[1])

    def _solved(
        self, via: Ints, cells: int, demand: Floats, need: Floats
    ) -> tuple[kernels.Terrain, kernels.Forest, float]:
        terrain, forest = self._terrain(cells, demand, need), self._forest(via, cells, demand.shape[1])
        return terrain, forest, kernels.refresh_all(terrain, forest, upwards_of(forest.parent))

    def _terrain(self, cells: int, demand: Floats, need: Floats, links: int | None = None) -> kernels.Terrain:
        cell = self._span / (cells - 1)
        start, end = self.start[:links], self.end[:links]
        offsets, adjacent, _ = incidence(len(demand), start, end)
        return kernels.Terrain(
            start=start,
            end=end,
            offsets=offsets,
            links=adjacent,
            laws=self.laws,
            cost=self.cost,
            most_flow=self.most_flow,
            one_way=self.layout.system.one_way[self.layout.links],
            speed=self.speed,
            demand=demand,
            source_head=np.where(self._is_source, (self.ceiling - self._bottom) / cell, np.nan),
            need=((need - self._bottom) / cell).clip(-1e6),
            ceiling=(self.ceiling - self._bottom) / cell,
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
            parent=self.parents(via),
            via=via.copy(),
            live=2 * np.arange(count),
            message=np.zeros((2 * count, cells), dtype=np.float32),
            figures=np.zeros((2 * count, kernels.FLOW + periods)),
            table=np.zeros(cells, dtype=np.float32),
            loss=np.zeros(self.cost.shape[1]),
            path=np.zeros(count, dtype=np.int64),
            mark=np.zeros(count + 1, dtype=np.int64),
        )

    def _grown(self, key: Floats, accumulate: bool) -> Ints:
        """Grow from the sources by least key: Dijkstra's rule if keys accumulate, and otherwise Prim's."""
        one_way = self.layout.system.one_way[self.layout.links].tolist()
        offsets, links, far = (part.tolist() for part in incidence(len(self._is_source), self.start, self.end))
        keys, ends = np.where(self._usable, key, 1e12).tolist(), self.end.tolist()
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
